"""Experiment files, and the same things given in Python."""
