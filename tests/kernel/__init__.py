"""Compiled passes of a few shared models, and the compiler itself."""
