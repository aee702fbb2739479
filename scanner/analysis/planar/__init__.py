"""What only the plane allows: separatrices, unstable cycles and the basins that they bound."""
