"""The third stage: from the endings of all runs at a point to its distinct attractors."""
