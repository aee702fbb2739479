"""The bifurcations of equilibria of a built-in model, from its closed forms.

A point has its place in the plane and a height, which stands for the infected level.
"""

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import Parameters, record_rows
from scanner.theory.curves.defining import COLLISION, DOMAIN, FADED, TAKENS, ImplicitCurve
from scanner.theory.curves.diagram import THRESHOLD, Diagram, TracedCurve
from scanner.theory.curves.follower import Path, Vertices, curves_through
from scanner.theory.curves.plane import Plane, lattice, neighbours
from scanner.theory.curves.thresholds import jumps_along_edges
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import Linearisation
from scanner.theory.equilibria.roots import halved

E_FOLDS = 20.0  # of the level in a unit of height, which then weighs about as much as a side of the square
LEAST_LEVEL = 1e-14  # of the ceiling: where a curve that runs to a level of zero is ended
SEED_LINES = 41


class ClosedFormCurves:
    """Traces them into the `diagram` when it is made. `starts` are more places from which to search."""

    def __init__(
        self, theory: ClosedFormTheory, plane: Plane, starts: Floats, with_criticality: bool
    ) -> None:
        self.theory, self.plane, self.diagram = theory, plane, Diagram()
        self.bounds = {DOMAIN: self._in_domain, FADED: self._has_level}
        places = np.vstack([self._changes(), lattice(7, inset=0.02).reshape(-1, 2), starts])
        level = theory.equilibria(plane.values(places)).level
        place, slot = np.nonzero(np.isfinite(level))
        seeds = np.column_stack([places[place], np.log(level[place, slot]) / E_FOLDS])
        self._add_thresholds(places)
        self.diagram.lines += jumps_along_edges(plane, self._free_is_stable)
        others = self._add_borders(seeds) if theory.closed_form.has_kink else []
        others += self._add_folds(seeds)
        near = (path.vertices.points[:: len(path.vertices.points) // 24 + 1] for path in others)
        self._add_hopfs(np.vstack([seeds, *near]), with_criticality)

    def _changes(self) -> Floats:
        """Points close to either side of where the equilibria change, along the lines of a lattice."""
        grid = lattice(SEED_LINES)
        points, edges = grid.reshape(-1, 2), neighbours(grid.shape)
        first, second = self._signature(points)[edges]
        start, stop = points[edges[:, first != second]]
        return np.vstack([*halved(self._signature, start, stop, first[first != second], 4), stop])

    def _signature(self, points: Floats) -> Integers:
        return self.theory.equilibria(self.plane.values(points)).signature

    def _free_is_stable(self, points: Floats) -> tuple[Mask, Mask]:
        found = self.theory.equilibria(self.plane.values(points))
        return found.free_is_stable, found.is_valid

    def _at(self, points: Floats) -> tuple[Parameters, Floats]:
        return self.plane.values(points), np.exp(E_FOLDS * points[:, 2])

    def _linear(self, points: Floats) -> Linearisation:
        return self.theory.linearise(*self._at(points))

    def _in_domain(self, points: Floats) -> Floats:
        return np.where(self.theory.admits(self.plane.values(points)), 1.0, -1.0)

    def _has_level(self, points: Floats) -> Floats:
        values, level = self._at(points)
        return np.where(level > LEAST_LEVEL * self.theory.form(values).ceiling, 1, -np.inf)

    def _above_kink(self, points: Floats) -> Floats:
        values, level = self._at(points)
        return 1 - self.theory.form(values).kink / level

    def _paths(self, curve: ImplicitCurve, guesses: Floats) -> list[Path]:
        seeds = curve.reached(guesses)
        # High levels first: near a level of zero every condition is less well conditioned.
        return curves_through(curve, record_rows(seeds, np.argsort(-seeds.points[:, 2])))

    def _add(self, kind: str, paths: list[Path]) -> list[Path]:
        for path in paths:
            level = 0.0 if kind == "transcritical" else _middle_level(path)
            self.diagram.add(TracedCurve(kind, path.vertices.points, level=level), path.ends)
        return paths

    def _add_thresholds(self, places: Floats) -> None:
        theory, values = self.theory, self.plane.values
        # Where R0 = 1 throughout, the direction of the bifurcation decides the free state's stability.
        is_critical = not (np.abs(theory.invasion(values(places))) > 0).any()
        condition = theory.initial_slope if is_critical else theory.invasion
        curve = ImplicitCurve(lambda at: (condition(values(at)), at[:, 2]), {DOMAIN: self._in_domain})
        paths = self._add("transcritical", self._paths(curve, np.c_[places, np.zeros(len(places))]))

        def initial_slope(at: Vertices) -> Floats:
            return theory.initial_slope(values(np.clip(at.points, 1e-9, 1)))[:, None]

        self.diagram.add_marks([THRESHOLD], curve, [] if is_critical else paths, initial_slope)

    def _add_borders(self, seeds: Floats) -> list[Path]:
        curve = ImplicitCurve(lambda at: (self._linear(at).growth, self._above_kink(at)), self.bounds)
        return self._add("border", self._paths(curve, seeds))

    def _add_folds(self, seeds: Floats) -> list[Path]:
        curve = ImplicitCurve(lambda at: self._linear(at)[:2], self.bounds | {COLLISION: self._above_kink})

        def curvature(at: Vertices) -> Floats:
            gradient = curve.linearised(at.points)[1][:, 1]
            return gradient[:, 2:] / np.abs(gradient).max(axis=1, keepdims=True)

        self.diagram.add_marks(["cusp"], curve, paths := self._paths(curve, seeds), curvature)
        return self._add("fold", paths)

    def _add_hopfs(self, seeds: Floats, with_criticality: bool) -> None:
        def conditions(points: Floats) -> tuple[Floats, Floats]:
            linear = self._linear(points)
            return linear.growth, linear.resonance

        def lyapunov(at: Vertices) -> Floats:
            from scanner.theory.curves.lyapunov import first_lyapunov  # the first need of JAX

            return first_lyapunov(self.theory.field_at(*self._at(at.points)))[:, None]

        own = {COLLISION: self._above_kink, TAKENS: lambda points: self._linear(points).square_frequency}
        curve = ImplicitCurve(conditions, self.bounds | own)
        paths = self._paths(curve, seeds)
        if not with_criticality:
            self._add("hopf", paths)
        for path in paths if with_criticality else ():
            self.diagram.add_hopf(curve, path, _middle_level(path), lyapunov)


def _middle_level(path: Path) -> float:
    return float(np.exp(E_FOLDS * path.vertices.points[len(path.vertices.points) // 2, 2]))
