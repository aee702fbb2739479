"""An independent judge of verdicts, in SciPy, and random models for it to judge."""
