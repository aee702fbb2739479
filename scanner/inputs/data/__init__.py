"""Reading [data]: lists and matrices, as people type or download them."""
