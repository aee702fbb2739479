"""Cycles: seeing that a run recurs, getting there sooner, and telling what attracts from what is chaotic."""
