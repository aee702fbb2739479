"""The equilibria and cycles at a mesh of values of one parameter, which is finer where they change."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanner import thresholds as th
from scanner.analysis.limit_sets import LimitSets, PeriodicOrbit, SteadyState, find_limit_sets
from scanner.analysis.measures import measures_on
from scanner.arrays import Floats
from scanner.coordinates.building import system_of
from scanner.errors import working_on
from scanner.experiment import Solver
from scanner.models.contract import Model
from scanner.models.form import Outputs
from scanner.regimes import Reason, Regime

PARTS = 4  # into which a step across a change is cut, in each round
ROUNDS = 3  # closer to their births and deaths, cycles cost much and the picture gains nothing
MOST_CHANGES, FEWER_STEPS = 40, 12_000
APPROACH = float(PARTS) ** -np.arange(ROUNDS + 1, 9)  # distances from a bifurcation, as shares of a step


class MeshPoint(NamedTuple):
    """`shown` has the largest and the least of the line's formula on each limit set, by the `id` of that."""

    value: float
    limit_sets: LimitSets
    shown: dict[int, tuple[float, float]]

    @property
    def equilibria(self) -> list[SteadyState]:
        return self.limit_sets.equilibria


@dataclass(frozen=True, eq=False)
class ParameterLine:
    """The points at which `name` runs over the ascending `values`, and the other parameters are `fixed`."""

    model: Model
    fixed: Mapping[str, float]
    name: str
    values: Floats
    solver: Solver | None = None
    formula: Outputs | None = None  # for the vertical axis, in place of the level

    @property
    def _is_large(self) -> bool:
        """Then points cost so much that there are fewer, with shorter runs."""
        return system_of(self.model).dimension >= th.LARGE_MODEL

    def mesh(self) -> list[MeshPoint]:
        is_large = self._is_large
        mesh = self._examine(self.values[:: PARTS if is_large else 1], with_cycles=True)
        for _ in range(0 if self.model.forcing_period else 1 if is_large else ROUNDS):  # dots need no joining
            regular = (pair for pair in pairwise(mesh) if not any(at.limit_sets.irregular for at in pair))
            steps = [(a.value, b.value) for a, b in regular if _signature(a) != _signature(b)]
            if steps:
                inner = np.hstack([np.linspace(*step, PARTS + 1)[1:-1] for step in steps[:MOST_CHANGES]])
                mesh = ascending(mesh + self._examine(inner, with_cycles=True))
        return mesh

    def approaching(self, targets: Sequence[float]) -> list[MeshPoint]:
        """Ever closer to both sides of each target, and without cycles."""
        shares = np.r_[1, 1 / PARTS, 1 / PARTS**2, APPROACH] if self._is_large else APPROACH
        steps = np.interp(targets, self.values, np.gradient(self.values))
        near = np.unique(np.reshape(targets, (-1, 1)) + np.outer(steps, np.r_[-shares, shares]))
        near = near[(near > self.values[0]) & (near < self.values[-1])]
        return self._examine(near, with_cycles=False) if len(near) else []

    def _examine(self, values: Floats, with_cycles: bool) -> list[MeshPoint]:
        solver = self.solver or Solver()
        if self._is_large:
            solver = replace(solver, max_steps=min(solver.max_steps, FEWER_STEPS) if with_cycles else 1)

        working_on(f"Finding the attractors at {len(values):,} values of {self.name}")

        def examine(some: Floats) -> list[LimitSets]:
            return find_limit_sets(self.model, {**self.fixed, self.name: some}, solver)

        # Each thread takes every so many values, since cycles cost the most and lie together.
        count = min(os.cpu_count() or 1, len(values))
        with ThreadPoolExecutor(count) as pool:
            parts = list(pool.map(examine, (values[first::count] for first in range(count))))
        found = [parts[index % count][index // count] for index in range(len(values))]
        mesh = [
            MeshPoint(float(value), at, {})
            for value, at in zip(values, found, strict=True)
            if at.reason != Reason.on_bifurcation
        ]
        if self.formula:
            sets = [(point, at) for point in mesh for at in (*point.equilibria, *point.limit_sets.attractors)]
            sets = list({id(at): (point, at) for point, at in sets}.values())
            measures = measures_on(self.formula, [(point.limit_sets, at) for point, at in sets])
            for (point, at), (_, least, most) in zip(sets, measures[:, :, 0], strict=True):
                point.shown[id(at)] = most, least
        return mesh

    def shown_on(self, values: Floats, cycles: list[PeriodicOrbit]) -> list[tuple[float, ...]]:
        """The largest and the least of the formula, on a cycle at each value."""
        if not self.formula:
            return [()] * len(cycles)
        points = find_limit_sets(self.model, {**self.fixed, self.name: values}, Solver(max_steps=1))
        measures = measures_on(self.formula, list(zip(points, cycles, strict=True)))
        return [(most, least) for _, least, most in measures[:, :, 0]]


def ascending(mesh: list[MeshPoint]) -> list[MeshPoint]:
    return sorted(mesh, key=lambda point: point.value)


def _signature(point: MeshPoint) -> tuple[Regime, list[bool], int]:
    """Neighbours that differ in this have a bifurcation between them."""
    return point.limit_sets.regime, [at.is_stable for at in point.equilibria], len(point.limit_sets.cycles)
