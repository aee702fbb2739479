"""Following a model through time: the integrator, and the coordinates in which it is used."""
