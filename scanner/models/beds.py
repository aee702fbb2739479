"""Recovery that slows as hospital beds fill (Shan and Zhu 2014), shared by three models."""

from scanner.models.values import Amount, Values

BEDS_EQUATION = "beds(I) = mu0 + (mu1 - mu0)*b/(b + I)"
BEDS_RULES = {"mu1 >= mu0": lambda p: p.mu1 >= p.mu0}


def beds(infected: Amount, p: Values) -> Amount:
    """The recovery rate: mu1 while beds are free, falling to mu0 once the infected outnumber them."""
    return p.mu0 + (p.mu1 - p.mu0) * p.b / (p.b + infected)
