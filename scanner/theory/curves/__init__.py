"""Bifurcation curves in a slice: by continuation, or by bisection where a curve has no equations."""
