"""The planar built-in models are the model files in this folder. Here is what such a file cannot say."""

BEDS_RULES = {"mu1 >= mu0": lambda p: p.mu1 >= p.mu0}
RULES = {
    "saturated": BEDS_RULES,
    "nonmonotone": BEDS_RULES | {"c >= 0 or c > -2*sqrt(a)": lambda p: (p.c >= 0) | (p.c * p.c < 4 * p.a)},
}
ALIASES = {"capacity": {"a": "A", "lambda": "beta"}}
