"""The bifurcations of equilibria in a plane: transcritical, fold, Hopf and border curves, and points."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import Parameters
from scanner.theory.curves.continuation import SAME_CURVE, ImplicitCurve, Predicate, TestFunction
from scanner.theory.curves.plane import Plane, in_square, lattice, neighbours
from scanner.theory.curves.polylines import TracedCurve, TracedPoint, distances, joined
from scanner.theory.equilibria.contract import Linearisation, Theory
from scanner.theory.equilibria.roots import halved

E_FOLDS = 20.0  # of the level in a unit of height, which then weighs about as much as a side of the square
SEED_LINES = 41
MEETING = 1e-3  # a curve that ends this near to the point where it must end is joined to it
CRITICALITY = {-1.0: "supercritical", 1.0: "subcritical"}


class Search(NamedTuple):
    """
    Attributes:
        with_borders: Whether to seek border curves even where they have no closed form.
        starts: More points of the square from which to search.
    """

    with_criticality: bool = True
    with_borders: bool = False
    starts: Floats = np.empty((0, 2))


class LocalBifurcations:
    """Traces them when it is made, into `lines` and `marks`."""

    def __init__(self, theory: Theory, plane: Plane, search: Search) -> None:
        self.theory, self.plane = theory, plane
        self.lines: list[TracedCurve] = []
        self.marks: list[TracedPoint] = []
        places = np.vstack([self._changes(), lattice(7, inset=0.02).reshape(-1, 2), search.starts])
        level = theory.equilibria(plane.values(places)).level
        place, slot = np.nonzero(np.isfinite(level))
        seeds = np.column_stack([places[place], np.log(level[place, slot]) / E_FOLDS])
        self._add_thresholds(places)
        for axis, scale in enumerate(plane.scales.values()):
            if scale.grid[0] == 0:
                self._add_jumps(axis)
        borders = self._add_borders(seeds) if search.with_borders or theory.is_closed_form else []
        near_others = [*borders, *self._add_folds(seeds)]
        curve, hopfs = self._hopfs(
            np.vstack([seeds, *(line[:: len(line) // 24 + 1] for line in near_others)])
        )
        for line in hopfs:
            parts = self._by_criticality(curve, line) if search.with_criticality else [(line, None)]
            self.lines += [
                TracedCurve("hopf", part[:, :2], word, _middle_level(part)) for part, word in parts
            ]

    def _changes(self) -> Floats:
        """Points close to either side of where the equilibria change, along the lines of a lattice."""
        grid = lattice(SEED_LINES)
        points, edges = grid.reshape(-1, 2), neighbours(grid.shape)
        first, second = self._signature(points)[edges]
        start, stop = points[edges[:, first != second]]
        return np.vstack([*halved(self._signature, start, stop, first[first != second], 4), stop])

    def _signature(self, points: Floats) -> Integers:
        return self.theory.equilibria(self.plane.values(points)).signature

    def _at(self, points: Floats) -> tuple[Parameters, Floats]:
        return self.plane.values(points), np.exp(E_FOLDS * points[:, 2])

    def _linear(self, points: Floats) -> Linearisation:
        return self.theory.linearise(*self._at(points))

    def _is_covered(self, points: Floats) -> Mask:
        return in_square(points) & self.theory.covers(*self._at(points))

    def _implicit(
        self, conditions: Callable[[Floats], tuple[Floats, ...]], is_inside: Predicate
    ) -> ImplicitCurve:
        return ImplicitCurve(
            lambda points: np.column_stack(conditions(points)), is_inside, self.theory.is_closed_form
        )

    def _marked(
        self, kind: str, curve: ImplicitCurve, line: Floats, test: TestFunction, noise: float = 0
    ) -> tuple[Floats, Integers]:
        """Marks where a test changes sign. Returns the line with those vertices added, and their indices."""
        found = test(line)
        signs, (signed,) = np.sign(found), np.nonzero(np.abs(found) > noise)
        changes = [(a, b) for a, b in pairwise(signed) if signs[a] != signs[b]]
        located = [
            curve.locate(line[a], line[b], lambda at, sign=signs[a]: test(at) * sign > 0)[0]  # type: ignore[misc]
            for a, b in changes
        ]
        self.marks += [TracedPoint(kind, point[:2]) for point in located]
        index = np.array([a + 1 for a, _ in changes], int)
        return np.insert(line, index, np.reshape(located, (-1, 3)), axis=0), index + np.arange(len(index))

    def _add_thresholds(self, places: Floats) -> None:
        theory, values = self.theory, self.plane.values
        # Where R0 = 1 throughout, the direction of the bifurcation decides the free state's stability.
        is_critical = not (np.abs(theory.invasion(values(places))) > 0).any()
        condition = theory.initial_slope if is_critical else theory.invasion
        curve = self._implicit(
            lambda points: (condition(values(points)), points[:, 2]),
            lambda points: in_square(points) & theory.covers(values(points), None),
        )

        def initial_slope(points: Floats) -> Floats:
            return theory.initial_slope(values(np.clip(points, 1e-9, 1)))

        for line in curve.curves_through(np.column_stack([places, np.zeros(len(places))])):
            if not is_critical:
                line, _ = self._marked("backward-threshold", curve, line, initial_slope)
            self.lines.append(TracedCurve("transcritical", line[:, :2]))

    def _add_jumps(self, axis: int) -> None:
        """Along an edge such as b = 0, a saddle meets the disease-free state and takes its stability."""

        def edge(along: Floats, inset: float = 0.0) -> Floats:
            return np.insert(along[:, None], axis, inset, axis=1)

        def jumps(along: Floats) -> Mask:
            found = self.theory.equilibria(self.plane.values(np.vstack([edge(along), edge(along, 1e-30)])))
            on, beside = np.split(found.free_is_stable, 2)
            return (on != beside) & found.is_valid[: len(along)]

        ticks = np.linspace(0, 1, 513)
        inside = np.pad(jumps(ticks), 1)
        (change,) = np.nonzero(inside[1:] != inside[:-1])
        low, high = np.pad(ticks, 1, mode="edge")[[change, change + 1]]
        ends = halved(jumps, low, high, inside[change], 24)[0]
        self.lines += [TracedCurve("transcritical", edge(pair)) for pair in ends.reshape(-1, 2)]

    def _add_borders(self, seeds: Floats) -> list[Floats]:
        def conditions(switch: int, points: Floats) -> tuple[Floats, Floats]:
            return self._linear(points).growth, self.theory.switches(*self._at(points))[:, switch]

        def is_inside(points: Floats) -> Mask:
            return self._is_covered(points) & self.theory.is_kinked(*self._at(points))

        lines: list[Floats] = []
        for switch in range(self.theory.switches(*self._at(seeds)).shape[1]):
            found = self._implicit(partial(conditions, switch), is_inside).curves_through(seeds)
            # A field may test for one kink in several places.
            lines += [new for new in found if all(distances(new, old).max() > SAME_CURVE for old in lines)]
        self.lines += [TracedCurve("border", line[:, :2], level=_middle_level(line)) for line in lines]
        return lines

    def _add_folds(self, seeds: Floats) -> list[Floats]:
        curve = self._implicit(lambda points: self._linear(points)[:2], self._is_covered)

        def curvature(points: Floats) -> Floats:
            gradient = curve.linearised(points)[1][:, 1]
            return gradient[:, 2] / np.abs(gradient).max(axis=1)

        lines = curve.curves_through(seeds)
        for line in lines:
            # Where the level has all but vanished, differences cannot resolve its effect.
            line, _ = self._marked("cusp", curve, line, curvature, noise=0 if curve.is_analytic else 1e-2)
            points = joined(line[:, :2], self.marks, "backward-threshold", MEETING)
            self.lines.append(TracedCurve("fold", points, level=_middle_level(line)))
        return lines

    def _hopfs(self, seeds: Floats) -> tuple[ImplicitCurve, list[Floats]]:
        def conditions(points: Floats) -> tuple[Floats, Floats]:
            linear = self._linear(points)
            return linear.growth, linear.resonance

        def oscillates(points: Floats) -> Mask:
            return self._linear(points).square_frequency > 0

        curve = self._implicit(conditions, lambda points: self._is_covered(points) & oscillates(points))
        lines = curve.curves_through(seeds)
        for line in lines:
            ends, outward = line[[0, -1]], line[[0, -1]] - line[[1, -2]]
            past = curve.project(ends + 1e-6 * outward / np.linalg.norm(outward, axis=1, keepdims=True))[0]
            is_neutral_saddle = self._is_covered(past) & ~oscillates(past)
            self.marks += [TracedPoint("bogdanov-takens", end[:2]) for end in ends[is_neutral_saddle]]
        return curve, lines

    def _by_criticality(self, curve: ImplicitCurve, line: Floats) -> list[tuple[Floats, str | None]]:
        from scanner.theory.curves.lyapunov import first_lyapunov  # the first need of JAX

        def lyapunov(points: Floats) -> Floats:
            return first_lyapunov(self.theory.field_at(*self._at(points)))

        # The coefficient has no meaning at the very ends, where the frequency may vanish.
        inner = line[1:-1] if len(line) > 2 else curve.project(line.mean(axis=0, keepdims=True))[0]
        inner, cuts = self._marked("bautin", curve, inner, lyapunov)
        line, parts = np.vstack([line[0], inner, line[-1]]), []
        for first, last in pairwise([0, *(cuts + 1), len(line) - 1]):
            sign = np.sign(lyapunov(line[(first + last) // 2][None])[0])
            parts.append((line[first : last + 1], CRITICALITY.get(sign)))
        return parts


def _middle_level(line: Floats) -> float:
    return float(np.exp(E_FOLDS * line[len(line) // 2, 2]))
