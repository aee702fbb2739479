"""The `Equations` of a branch of cycles along a line, and of the curves on which such branches end or change.

A branch's `slope` is how fast its place moves as its features change. It is zero at a fold. It also tends to
zero where the period grows without bound or a strain fades, and it is zero within rounding all through a
family of canards. So one system follows them all: it keeps the slope within a tolerance of zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.columns import record_rows, stacked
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
from scanner.theory.curves.defining import FADED, solutions
from scanner.theory.curves.follower import Pace, Path, Vertices, onward
from scanner.theory.curves.polylines import LOST, square_to

SLOPE, DOUBLING, TORUS, GROWTH = range(4)  # the tests. The last is the logarithm of the largest multiplier.
ITERATIONS, ROUNDS = 7, 5  # that close an orbit, and that make a test vanish
LONGEST_CHANGE, SOLVED, CLOSED = 1.0, 1e-3, 5e-5  # of the profile, against its range or 1
MOST_ERROR = 0.1  # in `Profile.errors`, which overstates that of the place a millionfold
FLAT, STIFFNESS = 1e-5, 3e-3  # a slope that counts as zero; and a change of it that is too small to go by
GAIN = 2e-6  # in the place: what is left to gain towards a fold
DIFFERENCE = 1e-5  # in the measured coordinates, for the gradient of a test
MOST_INTERVALS, MOST_UNKNOWNS = 160, 2400  # for a lap, on the finest mesh
FINE = 300  # a path that is lost with so much less than the most error needs no finer mesh
MOST_MULTIPLIER = 1e6
NEARING, AT_CURVE = (
    2e-3,
    5e-4,
)  # a slope, and a distance from a curve, at which a branch has reached that curve
LINGERING, CRAWL = 0.5, 0.05  # the share of a period that is spent at under this many ranges a period
APART = 0.3  # of the range: places of rest that are not one
DEEPEST, UNSURE = (
    50.0,
    5e-4,
)  # an amplitude that takes many steps to no purpose; a slope's noise, over the error
FADING = 12.0  # above the floor of a logarithm
HALVED, LOPSIDED = (
    "halved",
    0.05,
)  # of its range: a cycle that differs less from a shorter one is merging with it
Solution = tuple[Floats, Floats]
SHRUNK, UNRESOLVED, DEEP, REACHED, ENDLESS = "shrunk", "unresolved", "deep", "reached", "endless"


@dataclass(frozen=True)
class Cycles(ABC):
    """`distance` is that of places from the curves at which a period grows without bound."""

    problem: Collocation
    distance: Callable[[Floats], Floats]
    weight: float = field(default=0.04, kw_only=True)  # of each feature
    least = 0.01  # amplitude
    pace: ClassVar[Pace]
    ends: ClassVar[tuple[str, ...]]

    @property
    def weights(self) -> Floats:
        return np.r_[1, 1, np.full(MEASURED.stop - 2, self.weight)]

    @abstractmethod
    def solved(self, point: Floats, normal: Floats, reach: float, has_kinks: bool) -> Solution | None:
        """The point and its tangent."""

    @abstractmethod
    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        """For each of the `ends`."""

    def pieces(self, start: Vertices) -> Iterator[tuple[Self, Path]]:
        """Onward from one vertex. If the path is lost, a finer mesh takes over, or other weights.

        In a narrow slice the place moves so fast that every fold is a sharp turn, unless features weigh more.
        """
        (path,), problem = onward(self, start), self.problem
        yield self, path
        (point, normal, _), end = record_rows(path.vertices, -1), path.ends[1]
        most = min(MOST_INTERVALS, MOST_UNKNOWNS / len(problem.scale)) * problem.laps
        if end in (LOST, UNRESOLVED) and path.vertices.bounds[-3:, 1].min() < np.log(FINE):
            problem, point = problem.refined(point)
            system, is_allowed = replace(self, problem=problem), problem.intervals <= most
        else:
            is_turn = bool(np.linalg.norm(normal[:2]) > 0.3)
            system, is_allowed = (
                replace(self, weight=10 * self.weight),
                end == LOST and is_turn and self.weight < 1,
            )
        if is_allowed and len(path.vertices.points) < self.pace.most / 2:  # or it has only run out of steps
            start = system.corrected(point[None], np.resize(normal, (1, len(point))), np.array([np.inf]))
            yield from system.pieces(start) if start.is_wanted[0] else ()

    def corrected(self, guesses: Floats, normals: Floats, reach: Floats) -> Vertices:
        return stacked(list(map(self._corrected, guesses, normals[:, MEASURED] * self.weights**2, reach)))

    def _corrected(self, guess: Floats, normal: Floats, reach: float) -> Vertices:
        point, has_kinks = self.problem.remeshed(guess, is_evened=True)
        found = self.solved(point, normal, reach, has_kinks)
        if found and np.isinf(reach):  # the mesh was made for a rough guess
            point, has_kinks = self.problem.remeshed(found[0], is_evened=True)
            found = self.solved(point, normal, reach, has_kinks)
        point, tangent = found or (np.nan * guess, np.nan * guess)
        tangent = (
            tangent / np.linalg.norm(tangent[MEASURED] * self.weights) * np.sign(tangent[MEASURED] @ normal)
        )
        return Vertices(point[None], tangent[None], self.bounds(point, tangent)[None])

    def slope(self, point: Floats, changes: Changes) -> float:
        return float(
            changes.family[:2] @ point[ACROSS] / np.linalg.norm(changes.family[AMPLITUDE : MEASURED.stop])
        )

    def tests(self, point: Floats, changes: Changes) -> Floats:
        values = changes.multipliers()
        largest, is_complex = np.abs(values).max(initial=1e-300), values.imag != 0
        doubling = (-1.0) ** (values[~is_complex].real < -1).sum() * np.abs(values + 1).min(initial=1)
        torus = np.abs(values[is_complex]).max(initial=0) - 1
        has_room = len(values) > 2 or self.problem.flows.dynamics.is_forced
        sound = 1 if largest < MOST_MULTIPLIER and has_room else np.nan
        return np.array([self.slope(point, changes), sound * doubling, sound * torus, np.log(largest)])

    def lingers(self, point: Floats) -> tuple[bool, bool]:
        """Whether the amounts all but rest for most of the period; and whether they could for ever.

        An orbit that only waits by one state without infection comes back in a time that its trough sets.
        """
        profile, is_log = self.problem.profile(point), np.isfinite(self.problem.floor)
        states = self.problem.logarithms(profile.table[:, 0])
        amounts = np.where(is_log, np.exp(states - states.max(axis=0)), states)

        def is_slow(rows: Floats) -> Mask:
            speeds = np.abs(np.roll(rows, -1, axis=0) - rows).max(axis=1) / profile.widths
            return np.asarray(speeds < CRAWL * np.ptp(rows, axis=0).max())

        if not profile.widths @ (resting := is_slow(amounts)) > LINGERING:
            return False, False
        has_several = np.ptp(amounts[resting], axis=0).max() > APART * np.ptp(amounts, axis=0).max()
        return True, bool(has_several or profile.widths @ is_slow(states) > LINGERING)

    def _own_bounds(self, point: Floats) -> list[float]:
        error = self.problem.profile(point).errors().max()
        return [1 if point[AMPLITUDE] > np.log(self.least) else -np.inf, np.log(MOST_ERROR / error)]


@dataclass(frozen=True)
class BranchOfCycles(Cycles):
    """If it `is_drawn`, one that repels goes on beside a known loop, where it may still grow by much."""

    is_drawn: bool = False
    pace = Pace(
        first=0.02,
        longest=0.1,
        shortest=2e-4,
        most=160,
        turn=0.5,
        accuracy=5e-3,
        ending=5e-3,
        sag=3e-4,
        chord=0.02,
    )
    ends = SHRUNK, UNRESOLVED, DEEP, REACHED, ENDLESS, FADED

    def solved(self, point: Floats, normal: Floats, reach: float, has_kinks: bool) -> Solution | None:
        point[FAMILY], goal, last = normal / np.abs(normal).max(), point[MEASURED].copy(), np.inf
        for _ in range(ITERATIONS * (2 if np.isinf(reach) else 1)):
            changes = self.problem.linearised(point)
            # A seed stays where it is, for its features are not known before.
            behind = point[FAMILY] @ (goal - point[MEASURED]) if np.isfinite(reach) else 0
            size = self.problem.size(point, change := changes.closing + behind * changes.family)
            if not size < (np.inf if np.isinf(reach) else min(2 * last, 3 * LONGEST_CHANGE)):
                break
            point, last = point + change * LONGEST_CHANGE / max(size, LONGEST_CHANGE), size
            if has_kinks and SOLVED <= size < 100 * SOLVED:
                point = self.problem.remeshed(point, is_evened=False)[0]
            elif size < SOLVED:
                point[TESTS] = self.tests(point, changes)
                point[TESTS][SLOPE] *= (
                    abs(point[TESTS][SLOPE]) > UNSURE * self.problem.profile(point).errors().max()
                )
                return point, changes.family
        return None

    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        slope, amplitude = abs(point[TESTS][SLOPE]), np.exp(point[AMPLITUDE])
        rests, lingers = self.lingers(point)
        deepest = DEEPEST * (2 if rests and slope < FLAT else 1)  # it may yet prove to be a loop
        top = self.problem.logarithms(self.problem.profile(point).table).max(axis=(0, 1))
        may_stop = amplitude > 10 * self.least and not (self.is_drawn and point[TESTS][GROWTH] > 0)
        is_over = [
            amplitude > deepest and (slope > 5 * NEARING or (slope < FLAT and not lingers)),
            slope < NEARING and may_stop and self.distance(point[None, :2])[0] < AT_CURVE,
            slope < FLAT and tangent[PERIOD] > 0 and lingers,
            slope < FLAT and (top < self.problem.floor + FADING).any(),
        ]
        return np.r_[self._own_bounds(point), np.where(is_over, -np.inf, 1)]


@dataclass(frozen=True)
class CriticalCycles(Cycles):
    """Those at which a test vanishes."""

    test: int
    has_period: bool  # or else the curve is one of loops
    pace = Pace(first=0.01, longest=0.08, shortest=1e-4, most=150, ending=3e-3, accuracy=1)
    least = 0.002
    ends = SHRUNK, UNRESOLVED, REACHED, HALVED, ENDLESS

    def _value(self, point: Floats, changes: Changes) -> float:
        return self.slope(point, changes) if self.test == SLOPE else self.tests(point, changes)[self.test]

    def _gradient(self, point: Floats, changes: Changes, has_kinks: bool) -> Floats:
        """Of the test, along the branch and beside it."""
        found = []
        for change in (changes.family, changes.beside):
            step = DIFFERENCE / self.problem.size(point, change)
            moved = point + step * change
            moved = self.problem.remeshed(moved, is_evened=False)[0] if has_kinks else moved
            found.append(
                (self._value(moved, self.problem.linearised(moved)) - self._value(point, changes)) / step
            )
        return np.array(found)

    def solved(self, point: Floats, normal: Floats, reach: float, has_kinks: bool) -> Solution | None:
        goal, gradient = point[MEASURED].copy(), np.zeros(2)
        for count in range(ROUNDS * (3 if np.isinf(reach) else 1)):
            if not (
                closed := self._closed(point, has_kinks, 2 * ITERATIONS if np.isinf(reach) else ITERATIONS)
            ):
                break
            point, changes = closed
            goal = goal if np.isfinite(reach) or count else point[MEASURED].copy()
            value, directions = self._value(point, changes), np.array([changes.family, changes.beside])
            # Near a Bautin point the slope goes as the square of the amplitude, and its change as the fourth.
            small = (self.test == SLOPE) * np.exp(2 * min(point[AMPLITUDE], 0))
            gradient = gradient if count % 2 else self._gradient(point, changes, has_kinks)
            excess, point = value - np.clip(value, -FLAT * small, FLAT * small), point + changes.closing
            ahead, free = self._split(directions[:, MEASURED], normal)
            # Where the test hardly depends on the place along the branch, that goes on as it did.
            cure = free * (gradient @ free) / ((gradient @ free) ** 2 + (STIFFNESS * small**2 * free[0]) ** 2)
            tangent = (ahead - cure * (gradient @ ahead)) @ directions
            onto, curing = (goal - point[MEASURED]) @ normal * tangent, -excess * cure @ directions
            distance = np.linalg.norm(curing[MEASURED] * self.weights)
            is_near = self.test == SLOPE and abs(excess) * distance < GAIN * self.weight
            step = onto + curing * (min(1, reach / 10 / distance) if is_near else 1)
            if not (size := self.problem.size(point, step)) < (np.inf if np.isinf(reach) else LONGEST_CHANGE):
                break
            point = point + step * LONGEST_CHANGE / max(3 * size, LONGEST_CHANGE)
            rest = self.problem.size(point, onto) if is_near else max(size, 100 * np.abs(step[:2]).max())
            # Against that square, or the Hopf curve itself would pass for a fold of tiny cycles.
            if abs(value) < SOLVED * (small or 1) and rest < 10 * SOLVED:
                return self._relabelled(point, changes, tangent), tangent
        return None

    def _split(self, directions: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """Shares of the two directions: that go one unit along the normal, and that stay square to it."""
        along, weighted = directions @ normal, directions * self.weights
        ahead = solutions((weighted @ weighted.T)[None], along[None, :, None])[0, :, 0]
        return ahead / (ahead @ along), along[::-1] * [1, -1]

    def _closed(self, point: Floats, has_kinks: bool, most: int) -> tuple[Floats, Changes] | None:
        """A test is only as good as the orbit is closed."""
        last = 2 * LONGEST_CHANGE
        for _ in range(most):
            if has_kinks and (last < 100 * SOLVED or last == 2 * LONGEST_CHANGE):
                point = self.problem.remeshed(point, is_evened=False)[0]
            size = self.problem.size(point, (changes := self.problem.linearised(point)).closing)
            if size < CLOSED:
                return point, changes
            if not size < 2 * last:
                break
            point, last = point + changes.closing * min(1, LONGEST_CHANGE / size), size
        return None

    def _relabelled(self, point: Floats, changes: Changes, tangent: Floats) -> Floats:
        family, across = changes.family[MEASURED].copy(), square_to(tangent[:2])
        point[TESTS], point[FAMILY] = self.tests(point, changes), family / np.linalg.norm(family)
        point[ACROSS] = across * np.sign(across @ point[ACROSS])
        return point

    def bounds(self, point: Floats, tangent: Floats) -> Floats:
        apart = self.distance(point[None, :2]).clip(max=1) - AT_CURVE / 10
        is_endless = (
            self.has_period
            and np.linalg.norm(tangent[:2]) < AT_CURVE / 3 * tangent[PERIOD]
            and self.lingers(point)[0]
        )
        return np.r_[
            self._own_bounds(point),
            apart,
            self.problem.nearest_repeat(point)[0] - LOPSIDED,
            -np.inf if is_endless else 1,
        ]
