"""The three stages for a model of any structure, with every compartment in logarithms."""
