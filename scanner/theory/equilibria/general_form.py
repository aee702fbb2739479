"""The five built-in models as cases of one form, with a class of susceptibles for each degree k:

    S_k' = A - d S_k - k beta S_k I/D(I),      D(I) = 1 + c I + a I²,
    I'/I = beta Σ w_k S_k/D(I) - g(I),         g(I) = removal - relief max(I - kink, 0)/(b + I).

The planar models have one class, with k = w = 1.

In each model G is positive at a cycle's trough and negative at its peak. So a cycle needs an endemic
equilibrium, and stays above the lowest one if the disease-free state is stable.
"""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.models.values import Amount
from scanner.theory.columns import Parameters


class GeneralForm(NamedTuple):
    """Its entries are columns on the host, and scalars where JAX traces the vector field.

    Attributes:
        removal: The per-capita rate at which the first few infected leave.
        relief: How much of that rate is lost once treatment is overwhelmed.
        excess: removal·(R0 - 1). Formulas are written around it, so that R0 = 1 suffers no cancellation.
    """

    A: Amount
    d: Amount
    removal: Amount
    relief: Amount
    b: Amount = 0.0
    kink: Amount = 0.0
    c: Amount = 0.0
    a: Amount = 0.0
    beta: Amount = 0.0
    excess: Amount = 0.0

    def inhibition(self, level: Amount) -> Amount:
        return 1 + level * (self.c + self.a * level)

    def loss(self, level: Floats) -> Floats:
        return self.removal - self.relief * np.maximum(level - self.kink, 0) / (self.b + level)

    @property
    def invasion(self) -> Floats:
        """With no beds, or no capacity, treatment is overwhelmed from the first case."""
        return self.excess + self.relief * ((self.b == 0) & (self.kink == 0))

    @property
    def ceiling(self) -> Floats:
        """A level that no attractor of a planar model reaches, nor any equilibrium of the network."""
        return 2 * self.A / np.minimum(self.d.real, (self.removal - self.relief).real)


class DegreeClasses(NamedTuple):
    """The k and w of each class, and the `EquilibriumTheory.accuracy` with which a scan represents them."""

    degree: Floats
    weight: Floats
    accuracy: float = 1e-10

    def crowding(self, form: GeneralForm) -> Floats:
        """y_k, such that class k rests at A D/(d (1 + y_k I + a I²)). Classes lie along the first axis."""
        return form.c + self.degree[:, None] * (form.beta / form.d)


def with_transmission(form: GeneralForm, values: Parameters, total_weight: float) -> GeneralForm:
    """With `beta` and `excess` from whichever of beta and R0 is given, and every entry a column."""
    r0_per_beta = form.A * total_weight / (form.d * form.removal)
    r0 = values["R0"] if "R0" in values else values["beta"] * r0_per_beta
    beta = r0 / r0_per_beta if "R0" in values else values["beta"]
    zero = np.zeros_like(beta)
    form = form._replace(beta=beta, excess=form.removal * (r0 - 1))
    return GeneralForm(*(zero + entry if isinstance(entry, float) else entry for entry in form))
