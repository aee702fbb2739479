"""Folds of relaxation cycles, which are too stiff for their equations to be solved.

Such a cycle reaches its fold through a family of canards, all within rounding of one parameter value. So
the fold lies where shooting ceases to close the stable cycle.
"""

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.curves.bisection import CurveBisection
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.polylines import TracedCurve, distances
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.closing import closed
from scanner.theory.orbits.flows import Flows, moved

LAPS, APART = 6, 2e-4


def canard_fold(
    theory: EquilibriumTheory, plane: Plane, flows: Flows, z: Floats, edge: Floats, guides: list[TracedCurve]
) -> Floats | None:
    """`z` lies on the cycle, which ends between the two points of `edge`. `flows` has one row."""

    def has_cycle(points: Floats) -> Integers:
        index = np.arange(len(points))
        there = moved(theory, flows, 0 * index, plane.values(points))
        later = there.follow(index, np.tile(z, (len(index), 1)), LAPS).z
        orbits, which = closed(there, index, later, np.ones(len(index)))
        return np.isin(index, which[orbits.is_stable]).astype(int)

    def has_no_other_cause(zeros: Floats, ones: Floats) -> Mask:
        gaps = [distances(zeros, each.points) for each in guides]
        return np.asarray(np.min([np.ones(len(ones)), *gaps], axis=0) > APART)

    return CurveBisection(has_cycle, has_no_other_cause).between(edge[1], edge[0])
