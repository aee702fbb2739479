"""The bifurcations of cycles in a plane. They have no closed form, and are found by integration."""

from functools import partial

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.experiment import Solver
from scanner.theory.curves.bisection import CurveBisection
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.polylines import TracedCurve, TracedPoint, joined
from scanner.theory.curves.shooting import UNKNOWN, crossings
from scanner.theory.equilibria.contract import Theory

# The side on which an orbit leaves the saddle, and the crossings of its level that it then makes or misses.
# With one it goes round the equilibrium on that side; with two, round those on both sides.
LOOPS = ((1, 1), (-1, 1), (1, 2), (-1, 2))
MARGIN = 1e-4  # a cycle that ends this near to another bifurcation is taken to end in it
# Curves meet their end points at a tangent, so the sliver between them is lost some way before.
TAKENS_REACH, BAUTIN_REACH = 0.02, 0.08
SOLVER = Solver(max_steps=5000)


def homoclinics(
    theory: Theory, plane: Plane, lines: list[TracedCurve], marks: list[TracedPoint]
) -> list[TracedCurve]:
    """By shooting along the saddle's unstable manifold. Both stable and unstable loops are found."""

    def keeps_equilibria(zeros: Floats, ones: Floats) -> Mask:
        found = theory.equilibria(plane.values(np.vstack([zeros, ones]))).found
        return found[: len(zeros)] == found[len(zeros) :]

    guides = _guides(lines, "hopf", "fold", "border")
    return [
        TracedCurve("homoclinic", joined(line, marks, "bogdanov-takens", TAKENS_REACH))
        for loop in LOOPS
        for line in CurveBisection(partial(_passes, theory, plane, *loop), keeps_equilibria).followed(guides)
    ]


def cycle_folds(
    theory: Theory, plane: Plane, lines: list[TracedCurve], marks: list[TracedPoint]
) -> list[TracedCurve]:
    """By bisection on the engine's count of stable cycles, where it changes with no other cause."""
    classifier = Classifier(theory.model, SOLVER)
    most_cycles = 1

    def has_cycles(count: int, points: Floats) -> Integers:
        nonlocal most_cycles
        values = plane.values(points)
        equilibria = theory.equilibria(values)
        cycles = np.where(equilibria.is_valid, 0, UNKNOWN)
        (index,) = np.nonzero(equilibria.is_valid & ~theory.excludes_cycles(values, equilibria))
        if len(index):
            layers = classifier.classify(plane.values(points[index]))
            cycles[index] = np.where(layers["reason"] == 0, layers["stable_cycles"].astype(int), UNKNOWN)
        most_cycles = max(most_cycles, cycles.max())
        return np.where(cycles == UNKNOWN, UNKNOWN, cycles >= count)

    def has_no_other_cause(zeros: Floats, ones: Floats) -> Mask:
        across = MARGIN * (ones - zeros) / np.linalg.norm(ones - zeros, axis=1, keepdims=True)
        sides = np.vstack([zeros - across, ones + across])
        values = plane.values(sides)
        equilibria = theory.equilibria(values)
        fates = [crossings(theory, values, equilibria, *loop) for loop in LOOPS]
        facts = np.column_stack([equilibria.signature, *fates])
        return (facts[: len(zeros)] == facts[len(zeros) :]).all(axis=1)

    guides, found, count = _guides(lines, "hopf", "homoclinic", "border"), [], 1
    while count <= most_cycles:
        found += CurveBisection(partial(has_cycles, count), has_no_other_cause).linked(guides)
        count += 1
    return [TracedCurve("cycle-fold", joined(line, marks, "bautin", BAUTIN_REACH)) for line in found]


def _guides(lines: list[TracedCurve], *kinds: str) -> list[Floats]:
    return [line.points for line in lines if line.kind in kinds]


def _passes(theory: Theory, plane: Plane, side: int, count: int, points: Floats) -> Integers:
    """Whether a branch of the saddle makes its crossing number `count`, given that it made those before."""
    values = plane.values(points)
    made = crossings(theory, values, theory.equilibria(values), side, count)
    return np.maximum(made - count + 1, UNKNOWN)
