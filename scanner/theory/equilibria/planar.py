"""The planar built-in models: their equilibria, and where they can have no cycle."""

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.columns import record_rows
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.general_form import DegreeClasses, GeneralForm
from scanner.theory.equilibria.roots import LOWEST, polynomial_roots


def planar_levels(form: GeneralForm, classes: DegreeClasses) -> Floats:
    """Above the kink, the roots of the cubic (b + I)(1 + y I + a I²) G. Below it G has one root at most."""
    y, a, b = classes.crowding(form)[0], form.a, form.b
    removal, relief, kink, excess = form.removal, form.relief, form.kink, form.excess
    cubic = [
        b * excess - relief * kink,
        excess + relief - y * (removal * b + relief * kink),
        (relief - removal) * y - a * (removal * b + relief * kink),
        (relief - removal) * a,
    ]
    above = polynomial_roots(cubic, np.maximum(kink, LOWEST), np.maximum(form.ceiling, kink))
    below = np.where((kink > 0) & (excess > 0), np.minimum(excess / (removal * y), kink), np.nan)
    # An invasion that succeeds leaves an odd count, whichever way rounding falls at the kink.
    return np.column_stack([np.where(np.isfinite(above).sum(axis=1) % 2 == 0, below, np.nan), above])


def lienard_excludes_cycles(form: GeneralForm, equilibria: Equilibria) -> Mask:
    """With u = ln I and time divided by D, a planar model is Liénard's equation u'' + F(u)' = (positive)·G.

    There is no cycle if F rises wherever one could lie (Bendixson). Nor is there one round a sole focus
    or node if F is lower everywhere below it and higher everywhere above, for then energy only falls.
    """
    found = equilibria.found
    excluded = found == 0
    (index,) = np.nonzero(equilibria.is_stable.sum(axis=1) == (found + 1) // 2)
    index = index[found[index] > 0]
    form, level, found = record_rows(form, index), equilibria.level[index], found[index]
    low = np.where(found == 2, level[:, 0], LOWEST)
    turns = polynomial_roots(_friction_slope(form), np.maximum(low, form.kink), form.ceiling)
    kink = np.where((form.kink > low) & (form.kink < form.ceiling), form.kink, np.nan)
    stations = np.column_stack([low, kink, turns, form.ceiling]).T
    friction = _friction(form, stations)
    rises = ~(friction < np.fmax.accumulate(friction, axis=0)).any(axis=0)
    focus = level[np.arange(len(level)), found - 1]
    drains = ~((stations - focus) * (friction - _friction(form, focus)) < 0).any(axis=0)
    excluded[index] = rises | (drains & (found < 3))
    return excluded


def _friction(form: GeneralForm, level: Floats) -> Floats:
    """F = ∫ (d D + beta I) du + g D."""
    depletion = form.d * (np.log(level) + level * (form.c + form.a * level / 2)) + form.beta * level
    return depletion + form.loss(level) * form.inhibition(level)


def _friction_slope(form: GeneralForm) -> list[Floats]:
    """The quartic (b + I)² dF/du above the kink, where g = least + treated/(b + I)."""
    b, c, a, d = form.b, form.c, form.a, form.d
    least, treated = form.removal - form.relief, form.relief * (b + form.kink)
    linear, square = (d + least) * c + form.beta, (d + 2 * least) * a
    return [
        d * b * b,
        2 * d * b + linear * b * b + treated * (c * b - 1),
        d + 2 * linear * b + square * b * b + 2 * treated * a * b,
        linear + 2 * square * b + treated * a,
        square,
    ]
