"""The engine under `vmap`, compiled by XLA for a CPU or a GPU."""
