"""The bifurcations of equilibria between pairs of points that differ in one parameter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Columns, Floats, Integers
from scanner.coordinates.special_cases import special_cases
from scanner.errors import working_on
from scanner.models.contract import Model
from scanner.theory.columns import rows, stacked
from scanner.theory.curves.general.atlas import Atlas
from scanner.theory.curves.general.branches import Branches, Lines
from scanner.theory.curves.plane import midline
from scanner.theory.equilibria.searched import SearchedTheory

STARTS, CHORD = np.array([0.031, 0.973]), 0.25  # along a pair
DRAWS = 2  # of starts, since no fold may lead to an equilibrium that they miss
AT_ONCE = 2000  # pairs
NEUTRAL = 1e-7  # of the fastest rate


class Events(NamedTuple):
    """Those at which an attractor can change: no other eigenvalue has a positive real part."""

    pair: Integers
    kind: NDArray[np.str_]
    value: Floats


def events_between(model: Model, others: Columns, along: str, low: Floats, high: Floats) -> Events:
    found = [Events(np.zeros(0, int), np.zeros(0, str), np.zeros(0))]
    is_critical = np.equal(others.get("R0", 0 * low), 1) & model.derives_r0 & (along != "R0")
    for case, index in special_cases(model, others | {along: (low + high) / 2}).items():
        for own in (index[is_critical[index]], index[~is_critical[index]]):
            for part in np.split(own, range(AT_ONCE, len(own), AT_ONCE)) if len(own) else ():
                working_on(f"Solving for bifurcations, from pair {part[0] + 1:,} of {len(low):,}")
                events = _events(case, rows(others, part), along, low[part], high[part], is_critical[part[0]])
                found.append(events._replace(pair=part[events.pair]))
    return stacked(found)


def _events(
    model: Model, others: Columns, along: str, low: Floats, high: Floats, is_critical: bool
) -> Events:
    def given(places: Floats, pair: Integers) -> Columns:
        return rows(others, pair) | {along: low[pair] + places[:, 0] * (high - low)[pair]}

    pairs, atlas = (
        np.arange(len(low)).repeat(len(STARTS)),
        Atlas(SearchedTheory(model), given, True, len(low)),
    )
    branches = Branches(
        atlas, Lines(midline(np.tile(STARTS, len(low))), pairs, 0 * pairs + 1), CHORD, DRAWS, is_critical
    )
    steady, found = branches.steady, [Events(pairs[:0], np.zeros(0, str), low[:0])]

    def growth(points: Floats) -> Floats:
        linear = steady.linear(points)
        return linear.eigenvalues(~linear.is_held).real.max(axis=1)

    for kind in branches.systems:
        if (solutions := branches.solutions(kind)) is not None:
            points = solutions.points
            points = points[(steady.in_columns(growth, points)[:, 0] < NEUTRAL) | (kind == "border")]
            pair = points[:, steady.square].astype(int)
            found.append(Events(pair, np.full(len(pair), kind), given(points, pair)[along]))
    return stacked(found)
