"""The `Equations` of a branch of cycles along a line, and of the curves on which such branches end or change.

A branch's `slope` is how fast its place moves as its features change. It is zero at a fold. It also tends to
zero where the period grows without bound or a strain fades, and it is zero within rounding all through a family
of canards. So one system follows all of these: it keeps the slope within a tolerance of zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats
from scanner.theory.columns import stacked
from scanner.theory.curves.cycles.collocation import (
    ACROSS,
    AMPLITUDE,
    FAMILY,
    MEASURED,
    PERIOD,
    TESTS,
    Changes,
    Collocation,
)
from scanner.theory.curves.defining import FADED
from scanner.theory.curves.follower import Pace, Vertices
from scanner.theory.curves.polylines import square_to

SLOPE, DOUBLING, TORUS, GROWTH = range(4)  # the tests. The last is the logarithm of the largest multiplier.
ITERATIONS, LONGEST_CHANGE = 9, 1.0  # of the profile, against its range or 1
MOST_ERROR = 1.0  # in `Profile.errors`, which overstates that of the place a millionfold
FLAT, STIFFNESS = 1e-5, 3e-3  # a slope that counts as zero; and the least curvature that Newton's method assumes
DIFFERENCE = 1e-5  # in the measured coordinates, for the gradient of a test
MOST_MULTIPLIER = 1e6
NEARING, AT_CURVE = 2e-3, 5e-4  # a slope, and a distance from a curve, at which a branch has reached that curve
LINGERING, BESIDE_REST = 0.4, 0.01  # the share of a period that is spent within this share of the range
FADING = 12.0  # above the floor of a logarithm
SHRUNK, UNRESOLVED, REACHED, ENDLESS = "shrunk", "unresolved", "reached", "endless"


@dataclass(frozen=True)
class _Cycles(ABC):
    """`distance` is that of places from the curves at which a period grows without bound."""

    problem: Collocation
    distance: Callable[[Floats], Floats]
    weights = np.array([1, 1, 0.05, 0.05, 0.05])
    least = 0.01  # amplitude

    @abstractmethod
    def solved(self, point: Floats, normal: Floats, reach: float) -> tuple[Floats, Floats] | None:
        """The point and its tangent."""

    @abstractmethod
    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        """For each of the `ends`."""

    def corrected(self, guesses: Floats, normals: Floats, reach: Floats) -> Vertices:
        return stacked(list(map(self._corrected, guesses, normals[:, MEASURED] * self.weights**2, reach)))

    def _corrected(self, guess: Floats, normal: Floats, reach: float) -> Vertices:
        point, has_kinks = self.problem.remeshed(guess, is_evened=True)
        found = self.solved(point, normal, reach)
        for _ in range(1 if np.isinf(reach) or has_kinks else 0):  # the mesh was made for another orbit
            found = found and self.solved(self.problem.remeshed(found[0], np.isinf(reach))[0], normal, reach)
        point, tangent = found or (np.nan * guess, np.nan * guess)
        tangent = tangent / np.linalg.norm(tangent[MEASURED] * self.weights) * np.sign(tangent[MEASURED] @ normal)
        return Vertices(point[None], tangent[None], self.bounds(point, tangent)[None])

    def size(self, point: Floats, change: Floats) -> float:
        """Of a change of the profile. Deep in a trough, much may change to no effect."""
        table = self.problem.profile(point).table
        sizes = np.ptp(table, axis=(0, 1)).clip(1e-3, 1) + (table.max(axis=(0, 1)) - table) / 3
        return max(np.abs(self.problem.profile(change).table / sizes).max(), np.abs(change[MEASURED]).max())

    def slope(self, point: Floats, changes: Changes) -> float:
        return changes.family[:2] @ point[ACROSS] / np.linalg.norm(changes.family[AMPLITUDE : MEASURED.stop])

    def tests(self, point: Floats, changes: Changes) -> Floats:
        values = changes.multipliers()
        largest, is_complex = np.abs(values).max(initial=1e-300), values.imag != 0
        doubling = (-1.0) ** (values[~is_complex].real < -1).sum() * np.abs(values + 1).min(initial=1)
        torus = np.abs(values[is_complex]).max(initial=0) - 1
        has_room = len(values) > 2 or self.problem.flows.dynamics.is_forced
        sound = 1 if largest < MOST_MULTIPLIER and has_room else np.nan
        return np.array([self.slope(point, changes), sound * doubling, sound * torus, np.log(largest)])

    def is_degenerate(self, point: Floats) -> list[bool]:
        errors = self.problem.profile(point).errors()
        return [point[AMPLITUDE] < np.log(self.least), errors.max() > MOST_ERROR]


@dataclass(frozen=True)
class BranchOfCycles(_Cycles):
    pace = Pace(first=0.02, longest=0.1, shortest=2e-4, most=120, turn=0.5, accuracy=4e-3, ending=1)
    ends = SHRUNK, UNRESOLVED, REACHED, ENDLESS, FADED

    def solved(self, point: Floats, normal: Floats, reach: float) -> tuple[Floats, Floats] | None:
        point[FAMILY], goal, last = normal / np.abs(normal).max(), point[MEASURED].copy(), np.inf
        for _ in range(ITERATIONS * (2 if np.isinf(reach) else 1)):
            changes = self.problem.linearised(point)
            # A seed stays where it is, for its features are not known before.
            behind = point[FAMILY] @ (goal - point[MEASURED]) if np.isfinite(reach) else 0
            size = self.size(point, change := changes.closing + behind * changes.family)
            if not size < (np.inf if np.isinf(reach) else min(2 * last, 3 * LONGEST_CHANGE)):
                break
            point, last = point + change * min(1, LONGEST_CHANGE / size), size
            if size < 2e-3:
                point[TESTS] = self.tests(point, changes)
                point[TESTS][SLOPE] *= np.sign(changes.family[MEASURED] @ normal)
                return point, changes.family
        return None

    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        profile, slope = self.problem.profile(point), abs(point[TESTS][SLOPE])
        stages, is_slowing = profile.table[:, 1:], tangent[PERIOD] > 0
        longest = stages[profile.widths.argmax(), 0]
        is_beside = (np.abs(stages - longest) <= BESIDE_REST * np.ptp(stages, axis=(0, 1))).all(axis=2)
        is_thin = (stages.max(axis=(0, 1)) < self.problem.floor + FADING).any()
        is_large = point[AMPLITUDE] > np.log(10 * self.least)
        is_over = [
            *self.is_degenerate(point),
            slope < NEARING and is_large and self.distance(point[None, :2])[0] < AT_CURVE,
            slope < FLAT and is_slowing and (profile.weights * is_beside).sum() > LINGERING,
            slope < FLAT and is_thin,
        ]
        return np.where(is_over, -np.inf, 1)


@dataclass(frozen=True)
class CriticalCycles(_Cycles):
    """Those at which a test vanishes."""

    test: int
    pace = Pace(first=0.01, longest=0.08, shortest=3e-4, most=150, ending=3e-3, accuracy=1)
    weights, least = np.array([1, 1, 0.02, 0.01, 0.01]), 0.002
    ends = SHRUNK, UNRESOLVED, REACHED

    def _value(self, point: Floats, changes: Changes) -> float:
        return self.slope(point, changes) if self.test == SLOPE else self.tests(point, changes)[self.test]

    def _gradient(self, point: Floats, changes: Changes, has_kinks: bool) -> Floats:
        """Of the test, along the branch and beside it."""
        found = []
        for change in (changes.family, changes.beside):
            step = DIFFERENCE / self.size(point, change)
            moved = point + step * change
            moved = self.problem.remeshed(moved, is_evened=False)[0] if has_kinks else moved
            found.append((self._value(moved, self.problem.linearised(moved)) - self._value(point, changes)) / step)
        return np.array(found)

    def solved(self, point: Floats, normal: Floats, reach: float) -> tuple[Floats, Floats] | None:
        goal, gradient, has_kinks = point[MEASURED].copy(), None, self.problem.remeshed(point, False)[1]
        for count in range(ITERATIONS * (3 if np.isinf(reach) else 1)):
            point = self.problem.remeshed(point, is_evened=False)[0] if has_kinks else point
            changes = self.problem.linearised(point)
            change, goal = changes.closing, goal if np.isfinite(reach) or count else point[MEASURED].copy()
            is_closed = self.size(point, change) < 0.02
            if is_closed:
                # Near a Bautin point the slope goes as the square of the amplitude, and its curvature as the fourth power.
                small = (self.test == SLOPE) * np.exp(2 * min(point[AMPLITUDE], 0))
                if gradient is None or count % 3 == 1:
                    gradient = self._gradient(point, changes, has_kinks)
                    gradient[0] += np.copysign(STIFFNESS * small**2, gradient[0])
                value, directions = self._value(point, changes), np.array([changes.family, changes.beside])
                excess = value - np.clip(value, -FLAT * small, FLAT * small)
                matrix = np.array([gradient, directions[:, MEASURED] @ normal])
                misses = [[-excess, 0], [(goal - (point + change)[MEASURED]) @ normal, 1]]
                step, tangent = (np.linalg.pinv(np.nan_to_num(matrix), 1e-15) @ misses).T @ directions
                change = change + step
            size = self.size(point, change)
            if not size < (np.inf if np.isinf(reach) else 3 * LONGEST_CHANGE):
                break
            point = point + change * min(1, LONGEST_CHANGE / 2 / size)
            if is_closed and count and abs(value) < 1e-2 and size < 3e-3 and np.abs(change[:2]).max() < 2e-5:
                return self._relabelled(point, changes, tangent), tangent
        return None

    def _relabelled(self, point: Floats, changes: Changes, tangent: Floats) -> Floats:
        family, across = changes.family[MEASURED].copy(), square_to(tangent[:2])
        point[TESTS], point[FAMILY] = self.tests(point, changes), family / np.linalg.norm(family)
        point[ACROSS] = across * np.sign(across @ point[ACROSS])
        return point

    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        apart = self.distance(point[None, :2]).clip(max=1) - AT_CURVE / 10
        return np.r_[np.where(self.is_degenerate(point), -np.inf, 1), apart]
