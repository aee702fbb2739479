"""What all figures share: fonts, colours, labels, axes and legends."""
