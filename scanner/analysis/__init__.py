"""Results as data: the account of one point, orbits, basins and branches. Nothing here draws."""
