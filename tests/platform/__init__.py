"""How JAX starts, and all of the GPU's path that a CPU can show."""
