"""The first stage: the equilibria, their stability and traps, and the starts that they suggest."""
