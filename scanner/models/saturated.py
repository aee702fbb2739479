"""Saturating incidence, and recovery limited by hospital beds."""

from scanner.models.beds import BEDS_EQUATION, BEDS_RULES, beds
from scanner.models.contract import BuiltInModel, Parameter
from scanner.models.values import Amounts, Values


def field(y: Amounts, p: Values) -> Amounts:
    S, I, R = y
    incidence = p.beta * S * I / (1 + p.alpha * I)
    recovery = beds(I, p) * I
    return p.A - p.d * S - incidence, incidence - (p.d + p.epsilon) * I - recovery, recovery - p.d * R


MODEL = BuiltInModel(
    name="saturated",
    compartments=("S", "I", "R"),
    infected=("I",),
    parameters={
        "A": Parameter(20.0, "recruitment of susceptibles", "positive"),
        "beta": Parameter(0.2, "transmission rate", "non-negative"),
        "d": Parameter(0.1, "natural death rate", "positive"),
        "alpha": Parameter(1.0, "saturation of the incidence", "non-negative"),
        "epsilon": Parameter(1.0, "death rate from the disease", "non-negative"),
        "mu0": Parameter(10.0, "recovery rate when beds are full", "non-negative"),
        "mu1": Parameter(36.0, "recovery rate when beds are free", "non-negative"),
        "b": Parameter(0.615, "hospital beds", "non-negative"),
    },
    field=field,
    rules=BEDS_RULES,
    equations=(
        "S' = A - d*S - beta*S*I/(1 + alpha*I)",
        "I' = beta*S*I/(1 + alpha*I) - (d + epsilon + beds(I))*I",
        "R' = beds(I)*I - d*R",
        BEDS_EQUATION,
    ),
    source="Cui, Qiu, Liu and Hu 2017",
)
