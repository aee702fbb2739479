"""The return map of a run: whether its laps have closed a stable cycle."""
