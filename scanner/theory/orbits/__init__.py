"""Cycles, by theory's own integration. From the scan it takes a model's vector field and coordinates."""
