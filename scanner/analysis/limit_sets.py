"""The equilibria and stable cycles that the engine finds at a point, unpacked from its columns.

A state is one vector: the engine's x, then u, the logarithm of the infected level.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from scanner.arrays import Columns, Floats
from scanner.backends.classifier import Classifier
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.regimes import Reason, Regime

DECADE = np.log(10)  # in u


class SteadyState(NamedTuple):
    state: Floats
    kind: Literal["free", "saddle", "endemic"]
    is_stable: bool

    @property
    def u(self) -> float:
        return float(self.state[-1])


class PeriodicOrbit(NamedTuple):
    """`state` lies on it, and `high` and `low` are the extremes of u."""

    state: Floats
    period: float
    high: float
    low: float
    is_stable: bool
    kind: Literal["cycle"] = "cycle"

    def surrounds(self, equilibrium: SteadyState) -> bool:
        """In the plane."""
        return self.low < equilibrium.u < self.high


LimitSet = SteadyState | PeriodicOrbit


@dataclass(frozen=True, eq=False)
class LimitSets:
    """
    Attributes:
        values: Of every parameter, with the transmission rate solved where R0 was given.
        row: The point's entry in each column of `Classifier.examine`.
        equilibria: By ascending level, from the disease-free state. An invalid point has none.
        cycles: The stable ones, by ascending peak.
    """

    values: dict[str, float]
    row: Columns
    equilibria: list[SteadyState]
    cycles: list[PeriodicOrbit]

    @property
    def regime(self) -> Regime:
        return Regime(int(self.row["regime"]))

    @property
    def reason(self) -> Reason:
        return Reason(int(self.row["reason"]))

    @property
    def r0(self) -> float:
        return float(self.row["R0"])

    @property
    def population(self) -> float:
        return float(self.row["population"])

    @property
    def attractors(self) -> list[LimitSet]:
        return [*(at for at in self.equilibria if at.is_stable), *self.cycles]

    def starts(self) -> dict[int | None, Floats]:
        """One of the engine's starts for each index of `attractors` reached; None for a failed run."""
        starts: dict[int | None, Floats] = {}
        for run in np.flatnonzero(self.row["ending"]).tolist():
            starts.setdefault(
                self._reached(run), np.append(self.row["start_x"][run], self.row["start_u"][run])
            )
        return starts

    def _reached(self, run: int) -> int | None:
        kind = {FREE: "free", ENDEMIC: "endemic", CYCLE: "cycle"}.get(int(self.row["ending"][run]))
        high, section = self.row["high"][run], self.row["section"][run]
        misses = {
            index: abs(at.high - high if isinstance(at, PeriodicOrbit) else at.u - section)
            for index, at in enumerate(self.attractors)
            if at.kind == kind
        }
        return min(misses, key=misses.__getitem__, default=None)


def find_limit_sets(
    model: Model,
    columns: Mapping[str, float | Floats],
    solver: Solver | None = None,
    basins: Basins | None = None,
) -> list[LimitSets]:
    """At each point. `columns` holds a number or an array for any parameters, and perhaps for R0."""
    given = {**model.defaults, **columns}
    table = Classifier(model, solver, basins).examine(given)
    count = len(table["regime"])
    solved = given | {model.transmission: table[model.transmission]}
    values = {name: np.broadcast_to(solved[name], count) for name in model.parameters}
    return [
        _unpacked(
            {name: float(column[index]) for name, column in values.items()},
            {name: column[index] for name, column in table.items()},
        )
        for index in range(count)
    ]


def _unpacked(values: dict[str, float], row: Columns) -> LimitSets:
    if row["regime"] == Regime.invalid:
        return LimitSets(values, row, [], [])
    free = SteadyState(np.append(row["free_x"], -np.inf), "free", bool(row["free_is_stable"]))
    endemic = [
        SteadyState(
            np.append(row["equilibrium_x"][slot], u),
            "saddle" if row["is_saddle"][slot] else "endemic",
            bool(row["is_stable"][slot]),
        )
        for slot, u in enumerate(row["equilibrium_u"][: int(row["found"])])
    ]
    cycles = [
        PeriodicOrbit(
            np.append(row["cycle_x"][run], row["section"][run]),
            period=float(row["lap_time"][run]),
            high=float(row["high"][run]),
            low=float(row["low"][run]),
            is_stable=True,
        )
        for run in np.flatnonzero(row["is_cycle"])
    ]
    return LimitSets(values, row, [free, *endemic], sorted(cycles, key=lambda cycle: cycle.high))
