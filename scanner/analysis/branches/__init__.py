"""Equilibria and cycles along one parameter, and the bifurcations between them."""
