"""The bifurcation diagram along one parameter."""
