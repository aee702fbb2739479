"""What is simulated: the contract and the form that all models share, and the built-in ones."""

BUILT_IN = ("saturated", "nonmonotone", "verhulst", "capacity", "network")

# What their model files cannot say.
BEDS_RULES = {"mu1 >= mu0": lambda p: p.mu1 >= p.mu0}
RULES = {
    "saturated": BEDS_RULES,
    "network": BEDS_RULES,
    "nonmonotone": BEDS_RULES | {"c >= 0 or c > -2*sqrt(a)": lambda p: (p.c >= 0) | (p.c * p.c < 4 * p.a)},
}
ALIASES = {
    "capacity": {"a": "A", "lambda": "beta"},
    "network": {"gamma0": "mu0", "gamma1": "mu1", "Lambda": "mu"},
}
