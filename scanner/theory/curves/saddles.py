"""The saddles from which orbits are shot: at each place the lowest with one unstable direction."""

from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import Parameters, record_rows, rows
from scanner.theory.derivatives import jacobians
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.searched import RestPoints, SearchedTheory
from scanner.theory.orbits.flows import PULL, LogVelocity, coordinates
from scanner.theory.orbits.trajectory import Dynamics


class Saddles(NamedTuple):
    """`found` has the number of equilibria at each place. The rest have a row for each saddle.

    Attributes:
        gaps: In the logarithm of the level, to the equilibria below and above; NaN for none.
        leaving: The unstable direction, in which that logarithm grows by 1.
        rate: The fastest.
    """

    dynamics: Dynamics
    identity: str | None
    found: Integers
    point: Integers
    level: Floats
    gaps: Floats
    z: Floats
    leaving: Floats
    values: PyTree[Floats]
    scale: Floats
    rate: Floats


def closed_form_saddles(theory: ClosedFormTheory, values: Parameters) -> Saddles:
    found = theory.equilibria(values)
    point, slot = np.nonzero(np.isfinite(found.level))
    chosen, gaps = _lowest(point, found.level[point, slot], found.is_saddle[point, slot])
    field = theory.field_at(rows(values, point[chosen]), found.level[point, slot][chosen])
    direction, rate = _leaving(jacobians(field))
    leaving = direction / direction[:, -1:] * field.scale
    head = Dynamics(field.velocity), field.identity, found.found, point[chosen], np.exp(field.state[:, -1])
    return Saddles(*head, gaps, field.state, leaving, field.values, field.scale, rate)


def searched_saddles(theory: SearchedTheory, own: Parameters, found: RestPoints) -> Saddles:
    """Among equilibria with the same compartments filled."""
    logs, found = theory.logs, record_rows(found, found.level > 0)
    is_filled = found.y > 0
    within = np.linalg.eigvals(found.matrix * (is_filled[:, None] & is_filled[:, :, None]))
    chosen, gaps = _lowest(found.point, found.level, (within.real > 0).sum(axis=1) == 1)
    is_alone = (found.eigenvalues.real > 0).sum(axis=1)[chosen] == 1  # nothing can invade it
    chosen, gaps = chosen[is_alone], gaps[is_alone]
    saddles = record_rows(found, chosen)
    (direction, rate), y = _leaving(saddles.matrix), saddles.y
    is_free = (y > 0) & ~(logs.bounded & (y > 1 - 1e-9))
    growth = (direction @ logs.level_weights / saddles.level)[:, None]
    leaving = np.where(is_free, direction / (y * (1 - y * logs.bounded)) / growth, 0)
    z, values = coordinates(logs, np.log(y)), rows(own, saddles.point) | {PULL: rate / 10}
    count = np.bincount(found.point, minlength=len(next(iter(own.values()))))
    head = Dynamics(LogVelocity(logs), logs), theory.system.identity, count, saddles.point, saddles.level
    return Saddles(*head, gaps, z, leaving, values, np.where(is_free, 1, np.inf), rate)


def _lowest(point: Integers, level: Floats, is_saddle: Mask) -> tuple[Integers, Floats]:
    """Of equilibria that are ordered by point and level: each point's first saddle, and its `gaps`."""
    (saddles,) = np.nonzero(is_saddle)
    chosen = saddles[np.unique(point[saddles], return_index=True)[1]]
    steps = np.r_[np.nan, np.where(np.diff(point) == 0, np.diff(np.log(level)), np.nan), np.nan]
    return chosen, np.column_stack([steps[chosen], steps[chosen + 1]])


def _leaving(matrices: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eig(np.nan_to_num(matrices))
    return vectors[np.arange(len(values)), :, values.real.argmax(axis=1)].real, np.abs(values).max(axis=1)
