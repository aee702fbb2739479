"""Adaptive steps of a diffrax solver, which equilibria on the section and on kinks."""
