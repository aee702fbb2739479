"""Equilibria and their stability, in closed form or from samples, found apart from the scan's."""
