"""Saturating incidence, and treatment that is proportional up to a capacity and constant beyond it."""

import jax.numpy as jnp

from scanner.models.contract import BuiltInModel, Parameter
from scanner.models.values import Amounts, Values


def field(y: Amounts, p: Values) -> Amounts:
    S, I, R = y
    incidence = p.beta * S * I / (1 + p.alpha * I)
    recovery = p.m * I + p.r * jnp.minimum(I, p.I0)
    return p.A - p.d * S - incidence, incidence - (p.d + p.epsilon) * I - recovery, recovery - p.d * R


MODEL = BuiltInModel(
    name="capacity",
    compartments=("S", "I", "R"),
    infected=("I",),
    parameters={
        "A": Parameter(260.0, "recruitment of susceptibles", "positive"),
        "beta": Parameter(0.01, "transmission rate", "non-negative"),
        "d": Parameter(0.8, "natural death rate", "positive"),
        "m": Parameter(0.01, "natural recovery rate", "non-negative"),
        "epsilon": Parameter(0.01, "death rate from the disease", "non-negative"),
        "r": Parameter(1.5, "treatment rate", "non-negative"),
        "I0": Parameter(40.0, "infected level at which treatment is at capacity", "non-negative"),
        "alpha": Parameter(0.0, "saturation of the incidence", "non-negative"),
    },
    field=field,
    aliases={"a": "A", "lambda": "beta"},
    equations=(
        "S' = A - d*S - beta*S*I/(1 + alpha*I)",
        "I' = beta*S*I/(1 + alpha*I) - (d + m + epsilon)*I - r*min(I, I0)",
        "R' = m*I + r*min(I, I0) - d*R",
    ),
    source="Jasmine and Amirtharaj",
)
