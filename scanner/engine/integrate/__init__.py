"""Adaptive steps of a diffrax solver, which land on the section and on kinks."""
