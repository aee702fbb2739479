"""The bifurcations of equilibria of any model, by continuation of their defining systems."""
