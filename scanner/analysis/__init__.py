"""Results as data: one point's account, orbits, basins, branches and sensitivities. Nothing here draws."""
