"""Incidence that can rise and fall with the infected level, and recovery limited by hospital beds."""

from scanner.models.beds import BEDS_EQUATION, BEDS_RULES, beds
from scanner.models.contract import BuiltInModel, Parameter
from scanner.models.values import Amounts, Values


def field(y: Amounts, p: Values) -> Amounts:
    S, I, R = y
    incidence = p.beta * S * I / (1 + p.c * I + p.a * I * I)
    recovery = beds(I, p) * I
    return p.A - p.d * S - incidence, incidence - (p.d + p.alpha) * I - recovery, recovery - p.d * R


MODEL = BuiltInModel(
    name="nonmonotone",
    compartments=("S", "I", "R"),
    infected=("I",),
    parameters={
        "A": Parameter(3.0, "recruitment of susceptibles", "positive"),
        "beta": Parameter(0.3815, "transmission rate", "non-negative"),
        "d": Parameter(0.3, "natural death rate", "positive"),
        "alpha": Parameter(0.5, "death rate from the disease", "non-negative"),
        "mu0": Parameter(1.5, "recovery rate when beds are full", "non-negative"),
        "mu1": Parameter(3.0, "recovery rate when beds are free", "non-negative"),
        "b": Parameter(0.21, "hospital beds", "non-negative"),
        "a": Parameter(0.0, "quadratic inhibition of the incidence", "non-negative"),
        "c": Parameter(0.0, "linear inhibition of the incidence", "real"),
    },
    field=field,
    rules={**BEDS_RULES, "c >= 0 or c > -2*sqrt(a)": lambda p: (p.c >= 0) | (p.c * p.c < 4 * p.a)},
    equations=(
        "S' = A - d*S - beta*S*I/(1 + c*I + a*I^2)",
        "I' = beta*S*I/(1 + c*I + a*I^2) - (d + alpha + beds(I))*I",
        "R' = beds(I)*I - d*R",
        BEDS_EQUATION,
    ),
    source="Li and Zhang 2017",
)
