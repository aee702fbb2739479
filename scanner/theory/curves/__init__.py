"""Bifurcation curves in a slice: of equilibria by continuation, and of cycles by bisection."""
