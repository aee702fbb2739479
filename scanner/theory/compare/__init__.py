"""A map held against theory: each point against the equilibria, and each boundary against the curves."""
