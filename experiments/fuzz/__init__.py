"""Damaged and random input for every reader. Each must give a result, or one clear message."""
