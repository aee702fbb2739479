"""Degree distributions, from a power law, a table or a list of edges."""
