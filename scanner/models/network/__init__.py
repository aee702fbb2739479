"""All that is particular to models on a degree network."""
