"""The table of closed forms: all that sets one built-in model apart from another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.general_form import DegreeClasses, GeneralForm
from scanner.theory.equilibria.network import network_classes, network_levels, volterra_excludes_cycles
from scanner.theory.equilibria.planar import lienard_excludes_cycles, planar_levels


def one_class(model: Model) -> DegreeClasses:
    return DegreeClasses(np.ones(1), np.ones(1))


class ClosedForm(NamedTuple):
    """The defaults are those of a smooth planar model.

    Attributes:
        coefficients: The model's parameters in the general form, but for the transmission rate.
        levels: Of the endemic equilibria, with a row for each point and NaN for none.
    """

    coefficients: Callable[[Values], GeneralForm]
    has_kink: bool = False
    classes: Callable[[Model], DegreeClasses] = one_class
    levels: Callable[[GeneralForm, DegreeClasses], Floats] = planar_levels
    excludes_cycles: Callable[[GeneralForm, Equilibria], Mask] = lienard_excludes_cycles


CLOSED_FORMS = {
    "saturated": ClosedForm(
        lambda p: GeneralForm(p.A, p.d, p.d + p.epsilon + p.mu1, p.mu1 - p.mu0, b=p.b, c=p.alpha)
    ),
    "nonmonotone": ClosedForm(
        lambda p: GeneralForm(p.A, p.d, p.d + p.alpha + p.mu1, p.mu1 - p.mu0, b=p.b, c=p.c, a=p.a)
    ),
    "verhulst": ClosedForm(lambda p: GeneralForm(p.A, p.d, p.d + p.nu + p.c / p.b, p.c / p.b, b=p.b)),
    "capacity": ClosedForm(
        lambda p: GeneralForm(p.A, p.d, p.d + p.m + p.epsilon + p.r, p.r, kink=p.I0, c=p.alpha), has_kink=True
    ),
    "network": ClosedForm(
        lambda p: GeneralForm(p.mu, p.mu + p.eta, p.mu + p.mu1, p.mu1 - p.mu0, b=p.b, c=p.alpha),
        classes=network_classes,
        levels=network_levels,
        excludes_cycles=volterra_excludes_cycles,
    ),
}
