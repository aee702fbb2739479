"""Pictures of a map: slices, sheets of slices, and tables of points."""
