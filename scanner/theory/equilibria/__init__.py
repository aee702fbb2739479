"""Equilibria and their stability, in closed form, from samples or from many starts, apart from the scan's."""
