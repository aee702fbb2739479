"""Mass-action incidence, and treatment that saturates."""

from scanner.models.contract import BuiltInModel, Parameter
from scanner.models.values import Amounts, Values


def field(y: Amounts, p: Values) -> Amounts:
    S, I, R = y
    incidence = p.beta * S * I
    treatment = p.c * I / (p.b + I)
    return p.A - p.d * S - incidence, incidence - (p.d + p.nu) * I - treatment, treatment - p.d * R


MODEL = BuiltInModel(
    name="verhulst",
    compartments=("S", "I", "R"),
    infected=("I",),
    parameters={
        "A": Parameter(15000.0, "recruitment of susceptibles", "positive"),
        "beta": Parameter(0.0005, "transmission rate", "non-negative"),
        "d": Parameter(0.02, "natural death rate", "positive"),
        "nu": Parameter(34.0, "death rate from the disease", "non-negative"),
        "b": Parameter(1.0, "infected level at which treatment runs at half its most", "positive"),
        "c": Parameter(30.0, "most cases treated in a unit of time", "non-negative"),
    },
    field=field,
    equations=(
        "S' = A - d*S - beta*S*I",
        "I' = beta*S*I - (d + nu)*I - c*I/(b + I)",
        "R' = c*I/(b + I) - d*R",
    ),
    source="Wan and Cui 2013",
)
