"""A model in the coordinates in which it is integrated. The engine and the theory share these."""
