"""The curves of equilibria in a plane: found on a lattice of lines, and followed to their ends."""

from collections.abc import Callable
from functools import partial

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import record_rows, stacked
from scanner.theory.curves.defining import FADED, TAKENS
from scanner.theory.curves.diagram import CRITICALITY, THRESHOLD, Diagram, TracedCurve
from scanner.theory.curves.follower import Path, Vertices, curves_through
from scanner.theory.curves.general.atlas import Atlas
from scanner.theory.curves.general.branches import Branches, Lines
from scanner.theory.curves.general.endings import with_named_ends
from scanner.theory.curves.general.normal_forms import (
    backwardness,
    fold_coefficients,
    invasion_direction,
    jordan_chain,
    with_invaders,
)
from scanner.theory.curves.general.steady import Role
from scanner.theory.curves.lyapunov import first_lyapunov
from scanner.theory.curves.plane import Plane, midline, upright
from scanner.theory.curves.polylines import LOST
from scanner.theory.curves.thresholds import add_threshold, jumps_along_edges
from scanner.theory.equilibria.reproduction import free_states

# By the most compartments: how many lines run each way, and the longest chord of a branch along one.
LATTICES = {16: (11, 0.02), 64: (7, 0.04), np.inf: (4, 0.08)}
FINER = 4  # where there is only the one line
HEIGHTS = (0.65, 0.75, 0.85)  # of an invader's depth: where a fold is sought beside a backward threshold
BESIDE_TAKENS = 2e-3
NEAR = 1e-3
FAILURES = {
    "equilibrium": "a branch could not be followed further",
    "branch point": "an eigenvalue is zero where no branch turns back, as when a symmetry breaks",
}


class GeneralCurves:
    """Traces them into the `diagram` when it is made."""

    def __init__(self, atlas: Atlas, plane: Plane, with_criticality: bool) -> None:
        self.atlas, self.plane, self.with_criticality = atlas, plane, with_criticality
        self.diagram, self.folds = Diagram(), list[Path]()
        size = len(atlas.theory.logs.names)
        self.lines, chord = next(own for most, own in LATTICES.items() if size <= most)
        is_critical = atlas.model.derives_r0 and plane.fixed.get("R0") == 1 and "R0" not in plane.scales
        self.branches = Branches(
            atlas, self._lattice(), chord / (FINER if plane.is_line else 1), 1, is_critical
        )
        self.steady = self.branches.steady
        if is_critical:  # the direction of the bifurcation then decides the free state's stability
            add_threshold(self.diagram, plane, self._is_forward, self.lines)
        elif self.branches.has_power_threshold:
            add_threshold(self.diagram, plane, self._has_low_r0, self.lines)
        self.diagram.lines += jumps_along_edges(plane, self._free_is_stable)
        if plane.is_line:
            self._add_points()
        else:
            self._add_curves()
        for kind, row in self.branches.failed:
            if self._bounds_a_regime(row) and self.diagram.distance(row[None, :2], kind)[0] > NEAR:
                self.diagram.lose(kind, row[:2], FAILURES.get(kind, "its equations could not be solved"))

    def _lattice(self) -> Lines:
        """Uneven, so that no node or line has round values, which may be special."""
        count = self.lines * (FINER if self.plane.is_line else 1)
        across, up = np.linspace(0.0037, 0.9959, count), np.linspace(0.0043, 0.9948, count)
        if self.plane.is_line:
            return Lines(midline(across), np.zeros(count, int), np.ones(count, int))
        nodes = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
        return Lines(np.vstack([nodes, nodes]), np.zeros(2 * len(nodes), int), np.repeat([0, 1], len(nodes)))

    def _bounds_a_regime(self, row: Floats) -> bool:
        return bool(self.steady.linear(row[None]).invasion()[0] < 1e-6)

    def _free(self, places: Floats) -> tuple[Floats, Mask]:
        """The rows of the state without infection, and where there is one."""
        own, theory = self.atlas.values(places), self.atlas.theory
        y = free_states(theory.logs, theory.system.identity, own, self.atlas.admits(own))
        return self.steady.rows(places, np.nan_to_num(y)), np.asarray(np.isfinite(y).all(axis=1))

    def _free_is_stable(self, places: Floats) -> tuple[Mask, Mask]:
        rows, has_free = self._free(places)
        linear = self.steady.linear(rows)
        is_filled = (np.abs(linear.growth) > 1e6 * linear.rate[:, None]).any(axis=1)  # by imports
        return has_free & ~is_filled & (linear.invasion() < 0), self.atlas.admits(self.atlas.values(places))

    def _is_forward(self, places: Floats) -> Integers:
        (rows, has_free), system = self._free(places), self.branches.invasion
        outcome = np.full(len(places), -1)
        outcome[has_free] = backwardness(system, with_invaders(system, rows[has_free])) < 0
        return outcome

    def _has_low_r0(self, places: Floats) -> Integers:
        _, r0, is_valid = self.atlas.theory.solved(self.atlas.values(places))
        return np.where(is_valid & ~np.isnan(r0), r0 < 1, -1)

    def _lyapunov(self, at: Vertices) -> Floats:
        return self._tested(lambda points: first_lyapunov(self.steady.field(points)))(at)

    def _tested(self, coefficients: Callable[[Floats], Floats]) -> Callable[[Vertices], Floats]:
        return lambda at: self.steady.in_columns(coefficients, at.points)

    def _seeds(self, kind: str, *more: Vertices) -> Vertices | None:
        found = [each for each in (self.branches.solutions(kind), *more) if each is not None]
        if kind == "fold" and self.branches.is_critical:  # rounding feigns one along the threshold
            found = [record_rows(at, self.diagram.distance(at.points[:, :2]) > NEAR / 10) for at in found]
        return stacked(found) if found else None

    def _add_points(self) -> None:
        for kind in self.branches.systems:
            if (found := self._seeds(kind)) is not None:
                has_sign = kind == "hopf" and self.with_criticality
                signs = np.sign(self._lyapunov(found)[:, 0]) if has_sign else np.zeros(len(found.points))
                for x, sign, level in zip(
                    found.points[:, 0], signs, self.steady.level(found.points), strict=True
                ):
                    self.diagram.add(TracedCurve(kind, upright(x), CRITICALITY.get(sign), float(level)))

    def _paths(self, kind: str, *more: Vertices) -> list[Path]:
        system, steady = self.branches.systems[kind], self.steady
        if (seeds := self._seeds(kind, *more)) is None:
            return []
        keys = np.c_[seeds.points[:, steady.roles], seeds.points[:, steady.choice] * (kind == "border")]
        family = np.unique(np.nan_to_num(keys), axis=0, return_inverse=True)[1]
        return with_named_ends(system, curves_through(system, seeds, family), LOST)

    def _add(self, kind: str, paths: list[Path]) -> None:
        for path in sorted(
            paths, key=lambda path: FADED in path.ends
        ):  # other ends give a point more exactly
            self.diagram.add(TracedCurve(kind, path.vertices.points), path.ends)

    def _add_curves(self) -> None:
        diagram, invasion, fold = self.diagram, self.branches.invasion, self.branches.fold
        self._add("transcritical", paths := self._paths("transcritical"))
        test = self._tested(partial(backwardness, invasion))
        thresholds = diagram.add_marks([THRESHOLD], invasion, paths, test)
        self._add("border", self._paths("border"))
        self.folds = self._paths("fold", *map(self._beside_thresholds, thresholds))
        test = self._tested(partial(fold_coefficients, fold))
        takens = diagram.add_marks(["cusp", TAKENS], fold, self.folds, test)[1:]
        self._add("fold", self.folds)
        hopfs = self._paths("hopf", *map(self._beside_takens, takens))
        for path in hopfs if self.with_criticality else ():
            diagram.add_hopf(self.branches.hopf, path, 0.0, self._lyapunov)
        self._add("hopf", [] if self.with_criticality else hopfs)

    def _beside_thresholds(self, at: Vertices) -> Vertices:
        """Seeds of the folds that end there, which may be too short to cross a line."""
        steady, invasion = self.steady, self.branches.invasion
        rows = np.vstack([invasion.pinned(at.points, height) for height in HEIGHTS])
        upwards = rows - np.tile(at.points, (len(HEIGHTS), 1))
        rows = steady.extended(rows, invasion_direction(invasion, rows))
        rows[:, steady.roles] *= rows[:, steady.roles] != Role.invader
        return self.branches.fold.reached(rows, upwards)

    def _beside_takens(self, at: Vertices) -> Vertices:
        hopf = self.branches.hopf
        start = hopf.reached(jordan_chain(self.branches.fold, at.points), at.tangents)
        points, tangents = (each[start.is_found] for each in start[:2])
        tangents = np.vstack([tangents, -tangents])
        return hopf.reached(np.vstack([points, points]) + BESIDE_TAKENS * tangents, tangents)
