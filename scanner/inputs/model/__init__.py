"""Model files: parameters, flows and their formulas."""
