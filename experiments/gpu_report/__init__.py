"""What XLA's CUDA compiler makes of each pass, found without a GPU."""
