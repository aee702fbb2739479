"""R0 and the direction of its bifurcation as formulas. sympy works in a process of its own."""
