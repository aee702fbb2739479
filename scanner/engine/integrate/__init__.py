"""Adaptive steps of a diffrax solver, which land on a section and on kinks."""
