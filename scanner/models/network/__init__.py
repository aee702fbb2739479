"""All that is particular to the degree network model."""
