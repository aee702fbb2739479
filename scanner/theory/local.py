"""The bifurcations of equilibria in a plane: transcritical, fold, Hopf and border curves, and points."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanner.theory.continuation import SAME_CURVE, Locus, Test
from scanner.theory.contract import Array, Columns, Linearisation, Theory
from scanner.theory.plane import Plane, distances, in_square, lattice

E_FOLDS = 20.0  # of the level in a unit of height, which then weighs about as much as a side of the square
SEED_LINES = 41
MEETING = 1e-3  # a curve that ends this near to the point where it must end is joined to it
CRITICALITY = {-1.0: "supercritical", 1.0: "subcritical"}


class Line(NamedTuple):
    """A curve in the unit square. On one of endemic equilibria, `level` is that of its middle vertex."""

    kind: str
    points: Array
    criticality: str | None = None
    level: float = 0.0


class Mark(NamedTuple):
    """A special point in the unit square."""

    kind: str
    point: Array


class LocalBifurcations:
    """Traces them when it is made, into `lines` and `marks`.

    Args:
        with_borders: Whether to seek border curves even where they have no closed form.
        starts: More points of the square from which to search.
    """

    def __init__(
        self,
        theory: Theory,
        plane: Plane,
        *,
        with_criticality: bool = True,
        with_borders: bool = False,
        starts: Array | None = None,
    ) -> None:
        self.theory, self.plane = theory, plane
        self.lines: list[Line] = []
        self.marks: list[Mark] = []
        places = np.vstack([self._changes(), lattice(7, inset=0.02).reshape(-1, 2)])
        if starts is not None:
            places = np.vstack([places, starts])
        level = theory.equilibria(plane.values(places)).level
        place, slot = np.nonzero(np.isfinite(level))
        seeds = np.column_stack([places[place], np.log(level[place, slot]) / E_FOLDS])
        self._add_thresholds(places)
        self._add_jumps()
        borders = self._add_borders(seeds) if with_borders or theory.is_closed_form else []
        near_others = [*borders, *self._add_folds(seeds)]
        locus, hopfs = self._hopfs(
            np.vstack([seeds, *(line[:: len(line) // 24 + 1] for line in near_others)])
        )
        for line in hopfs:
            parts = self._by_criticality(locus, line) if with_criticality else [(line, None)]
            self.lines += [Line("hopf", part[:, :2], word, _middle_level(part)) for part, word in parts]

    def _changes(self) -> Array:
        """Points close to either side of where the equilibria change, along the lines of a lattice."""
        grid = lattice(SEED_LINES)
        kinds = self._signature(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        pairs = []
        for points, kind in ((grid, kinds), (grid.swapaxes(0, 1), kinds.T)):
            differs = kind[1:] != kind[:-1]
            pairs.append((points[:-1][differs], points[1:][differs], kind[:-1][differs]))
        start, stop, kind = map(np.concatenate, zip(*pairs, strict=True))
        far = stop
        for _ in range(4):
            middle = (start + stop) / 2
            is_same = (self._signature(middle) == kind)[:, None]
            start, stop = np.where(is_same, middle, start), np.where(is_same, stop, middle)
        return np.vstack([start, stop, far])

    def _signature(self, points: Array) -> Array:
        return self.theory.equilibria(self.plane.values(points)).signature

    def _at(self, points: Array) -> tuple[Columns, Array]:
        return self.plane.values(points), np.exp(E_FOLDS * points[:, 2])

    def _linear(self, points: Array) -> Linearisation:
        return self.theory.linearise(*self._at(points))

    def _is_covered(self, points: Array) -> Array:
        return in_square(points) & self.theory.covers(*self._at(points))

    def _locus(self, conditions: Callable[[Array], tuple[Array, ...]], is_inside: Test) -> Locus:
        return Locus(
            lambda points: np.column_stack(conditions(points)), is_inside, self.theory.is_closed_form
        )

    def _marked(
        self, kind: str, locus: Locus, line: Array, test: Test, noise: float = 0
    ) -> tuple[Array, Array]:
        """Marks where a test changes sign. Returns the line with those vertices added, and their indices."""
        found = test(line)
        signs, (signed,) = np.sign(found), np.nonzero(np.abs(found) > noise)
        changes = [(a, b) for a, b in pairwise(signed) if signs[a] != signs[b]]
        located = [
            locus.locate(line[a], line[b], lambda at, sign=signs[a]: test(at) * sign > 0)[0]  # type: ignore[misc]
            for a, b in changes
        ]
        self.marks += [Mark(kind, point[:2]) for point in located]
        index = np.array([a + 1 for a, _ in changes], int)
        return np.insert(line, index, np.reshape(located, (-1, 3)), axis=0), index + np.arange(len(index))

    def _add_thresholds(self, places: Array) -> None:
        theory, values = self.theory, self.plane.values
        # Where R0 = 1 throughout, the direction of the bifurcation decides the free state's stability.
        is_critical = not (np.abs(theory.invasion(values(places))) > 0).any()
        condition = theory.initial_slope if is_critical else theory.invasion
        locus = self._locus(
            lambda points: (condition(values(points)), points[:, 2]),
            lambda points: in_square(points) & theory.covers(values(points), None),
        )

        def initial_slope(points: Array) -> Array:
            return theory.initial_slope(values(np.clip(points, 1e-9, 1)))

        for line in locus.curves_through(np.column_stack([places, np.zeros(len(places))])):
            if not is_critical:
                line, _ = self._marked("backward-threshold", locus, line, initial_slope)
            self.lines.append(Line("transcritical", line[:, :2]))

    def _add_jumps(self) -> None:
        """Along an edge such as b = 0, a saddle meets the disease-free state and takes its stability."""
        for axis, ruler in enumerate(self.plane.rulers.values()):
            if ruler.grid[0] != 0:
                continue

            def edge(along: Array, inset: float = 0.0, axis: int = axis) -> Array:
                return np.insert(along[:, None], axis, inset, axis=1)

            def jumps(along: Array) -> Array:
                found = self.theory.equilibria(
                    self.plane.values(np.vstack([edge(along), edge(along, 1e-30)]))
                )
                on, beside = np.split(found.free_is_stable, 2)
                return (on != beside) & found.is_valid[: len(along)]

            ticks = np.linspace(0, 1, 513)
            inside = np.pad(jumps(ticks), 1)
            (change,) = np.nonzero(inside[1:] != inside[:-1])
            low, high = np.pad(ticks, 1, mode="edge")[[change, change + 1]]
            for _ in range(24 if len(change) else 0):
                middle = (low + high) / 2
                is_same = jumps(middle) == inside[change]
                low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
            self.lines += [Line("transcritical", edge(ends)) for ends in low.reshape(-1, 2)]

    def _add_borders(self, seeds: Array) -> list[Array]:
        def conditions(switch: int, points: Array) -> tuple[Array, Array]:
            return self._linear(points).growth, self.theory.switches(*self._at(points))[:, switch]

        def is_inside(points: Array) -> Array:
            return self._is_covered(points) & self.theory.is_kinked(*self._at(points))

        lines: list[Array] = []
        for switch in range(self.theory.switches(*self._at(seeds)).shape[1]):
            found = self._locus(partial(conditions, switch), is_inside).curves_through(seeds)
            # A field may test for one kink in several places.
            lines += [new for new in found if all(distances(new, old).max() > SAME_CURVE for old in lines)]
        self.lines += [Line("border", line[:, :2], level=_middle_level(line)) for line in lines]
        return lines

    def _add_folds(self, seeds: Array) -> list[Array]:
        locus = self._locus(lambda points: self._linear(points)[:2], self._is_covered)

        def curvature(points: Array) -> Array:
            gradient = locus.linearised(points)[1][:, 1]
            return gradient[:, 2] / np.abs(gradient).max(axis=1)

        lines = locus.curves_through(seeds)
        for line in lines:
            # Where the level has all but vanished, differences cannot resolve its effect.
            line, _ = self._marked("cusp", locus, line, curvature, noise=0 if locus.is_analytic else 1e-2)
            points = joined(line[:, :2], self.marks, "backward-threshold", MEETING)
            self.lines.append(Line("fold", points, level=_middle_level(line)))
        return lines

    def _hopfs(self, seeds: Array) -> tuple[Locus, list[Array]]:
        def conditions(points: Array) -> tuple[Array, Array]:
            linear = self._linear(points)
            return linear.growth, linear.resonance

        def oscillates(points: Array) -> Array:
            return self._linear(points).square_frequency > 0

        locus = self._locus(conditions, lambda points: self._is_covered(points) & oscillates(points))
        lines = locus.curves_through(seeds)
        for line in lines:
            ends, outward = line[[0, -1]], line[[0, -1]] - line[[1, -2]]
            past = locus.project(ends + 1e-6 * outward / np.linalg.norm(outward, axis=1, keepdims=True))[0]
            is_neutral_saddle = self._is_covered(past) & ~oscillates(past)
            self.marks += [Mark("bogdanov-takens", end[:2]) for end in ends[is_neutral_saddle]]
        return locus, lines

    def _by_criticality(self, locus: Locus, line: Array) -> list[tuple[Array, str | None]]:
        from scanner.theory.normal_form import first_lyapunov  # the first need of JAX

        def lyapunov(points: Array) -> Array:
            return first_lyapunov(self.theory.motion(*self._at(points)))

        # The coefficient has no meaning at the very ends, where the frequency may vanish.
        inner = line[1:-1] if len(line) > 2 else locus.project(line.mean(axis=0, keepdims=True))[0]
        inner, cuts = self._marked("bautin", locus, inner, lyapunov)
        line, parts = np.vstack([line[0], inner, line[-1]]), []
        for first, last in pairwise([0, *(cuts + 1), len(line) - 1]):
            sign = np.sign(lyapunov(line[(first + last) // 2][None])[0])
            parts.append((line[first : last + 1], CRITICALITY.get(sign)))
        return parts


def _middle_level(line: Array) -> float:
    return float(np.exp(E_FOLDS * line[len(line) // 2, 2]))


def joined(line: Array, marks: list[Mark], kind: str, reach: float) -> Array:
    """The line, continued from either end to the nearest mark of a kind if that is within reach."""
    points = np.reshape([mark.point for mark in marks if mark.kind == kind], (-1, 2))
    for _ in range(2 if len(points) else 0):
        gaps, gaps_from_start = (np.linalg.norm(points - end, axis=1) for end in (line[-1], line[0]))
        nearest = gaps.argmin()
        if 0 < gaps[nearest] < min(reach, gaps_from_start[nearest]):
            line = np.vstack([line, points[nearest]])
        line = line[::-1]
    return line
