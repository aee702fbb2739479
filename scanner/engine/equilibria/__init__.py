"""The first stage: the invariant sets that algebra can find, their stability and traps, and the starts."""
