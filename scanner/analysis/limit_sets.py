"""The equilibria and stable cycles that the engine finds at a point, unpacked from its columns.

A state is one vector: the engine's x, then u, the logarithm of the infected level.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from scanner.arrays import Columns, Floats
from scanner.backends.classifier import Classifier
from scanner.engine.general.field import PRESENT
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.orthant import Orthant
from scanner.models.outputs import Outputs
from scanner.models.system import System, system_of
from scanner.regimes import Reason, Regime

DECADE = np.log(10)  # in u


class SteadyState(NamedTuple):
    """The general method also gives the `amounts`, which are exact where a compartment is all but empty."""

    state: Floats
    kind: Literal["free", "saddle", "endemic"]
    is_stable: bool
    amounts: dict[str, float] | None = None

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
        equilibria: By ascending level, from the most populous disease-free one. An invalid point has none.
        cycles: The stable ones, by ascending peak.
        runs: The start of each of the engine's runs, and where it ended; None if it failed.
        fates: What becomes of the hosts, where the infection fades but they come to no equilibrium.
    """

    values: dict[str, float]
    row: Columns
    equilibria: list[SteadyState]
    cycles: list[PeriodicOrbit]
    runs: list[tuple[Floats, LimitSet | None]] = field(default_factory=list)
    fates: tuple[str, ...] = ()

    @property
    def free(self) -> SteadyState | None:
        return next((at for at in self.equilibria if at.kind == "free"), None)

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
        indices = {id(at): index for index, at in enumerate(self.attractors)}
        starts: dict[int | None, Floats] = {}
        for start, end in self.runs:
            starts.setdefault(indices.get(id(end)), start)
        return starts


def find_limit_sets(
    model: Model,
    columns: Mapping[str, float | Floats],
    solver: Solver | None = None,
    basins: Basins | None = None,
    outputs: Outputs | None = None,
) -> list[LimitSets]:
    """At each point. `columns` holds a number or an array for any parameters, and perhaps for R0."""
    given = {**model.defaults, **columns}
    table = Classifier(model, solver, basins, outputs=outputs).examine(given)
    count = len(table["regime"])
    solved = given | {model.transmission: table[model.transmission]}
    values = {name: np.broadcast_to(solved[name], count) for name in model.parameters}
    return [
        _unpacked(
            system_of(model),
            {name: float(column[index]) for name, column in values.items()},
            {name: column[index] for name, column in table.items()},
        )
        for index in range(count)
    ]


def _unpacked(system: System, values: dict[str, float], row: Columns) -> LimitSets:
    if row["regime"] == Regime.invalid:
        return LimitSets(values, row, [], [])
    (runs,) = np.nonzero(row["ending"])
    if orthant := system.orthant:
        equilibria = _catalogued(system, orthant, row)
        starts, ends = (
            {run: _state(system, orthant, row[key][run]) for run in runs} for key in ("start_z", "end_z")
        )
    else:
        equilibria = _marched(row)
        starts = {run: np.append(row["start_x"][run], row["start_u"][run]) for run in runs}
        ends = {run: np.append(row["cycle_x"][run], row["section"][run]) for run in runs}
    cycles = [
        PeriodicOrbit(
            ends[run], float(row["lap_time"][run]), float(row["high"][run]), float(row["low"][run]), True
        )
        for run in np.flatnonzero(row["is_cycle"])
    ]
    cycles.sort(key=lambda cycle: cycle.high)

    def reached(run: int) -> LimitSet | None:
        def miss(at: LimitSet) -> float:
            if isinstance(at, PeriodicOrbit):
                return float(abs(at.high - row["high"][run]))
            if at.amounts:
                return float(np.abs(np.exp(row["end_z"][run]) - list(at.amounts.values())).sum())
            return float(abs(at.u - row["section"][run]))

        kind = {FREE: "free", ENDEMIC: "endemic", CYCLE: "cycle"}.get(int(row["ending"][run]))
        known: list[LimitSet] = [*equilibria, *cycles]
        return min((at for at in known if at.is_stable and at.kind == kind), key=miss, default=None)

    fates = _fates(orthant, row) if orthant else ()
    return LimitSets(
        values, row, equilibria, cycles, [(starts[run], reached(int(run))) for run in runs], fates
    )


def _marched(row: Columns) -> list[SteadyState]:
    free = SteadyState(np.append(row["free_x"], -np.inf), "free", bool(row["free_is_stable"]))
    endemic = [
        SteadyState(
            np.append(row["equilibrium_x"][slot], u),
            "saddle" if row["is_saddle"][slot] else "endemic",
            bool(row["is_stable"][slot]),
        )
        for slot, u in enumerate(row["equilibrium_u"][: int(row["found"])])
    ]
    return [free, *endemic]


def _catalogued(system: System, orthant: Orthant, row: Columns) -> list[SteadyState]:
    found = []
    for slot in np.flatnonzero(row["is_real"]):
        z, is_stable = row["equilibrium_z"][slot], bool(row["is_stable"][slot])
        state, amounts = _state(system, orthant, z), np.where(z > PRESENT, np.exp(z), 0)
        named = dict(zip(orthant.names, amounts.tolist(), strict=True))
        if amounts[orthant.infected].any():
            found.append(
                SteadyState(state, "saddle" if row["is_saddle"][slot] else "endemic", is_stable, named)
            )
        else:
            found.append(SteadyState(np.append(state[:-1], -np.inf), "free", is_stable, named))
    return sorted(found, key=lambda at: (at.u, -sum((at.amounts or {}).values())))


def _state(system: System, orthant: Orthant, z: Floats) -> Floats:
    u = logsumexp(z[orthant.infected])
    return np.append(system.place(np.exp(z - u * orthant.infected), 1.0)[0], u)


def _fates(orthant: Orthant, row: Columns) -> tuple[str, ...]:
    fates = set()
    for z in row["end_z"][(row["ending"] == FREE) & (row["trap"] < 0)] - np.log(row["population"]):
        hosts = orthant.siphons[~orthant.is_strain]
        is_extinct = any(z[members].max() < -40 for members in hosts)
        fates.add("grow without bound" if z.max() > 20 else "die out" if is_extinct else "never come to rest")
    is_listed = (row["is_stable"] & (row["equilibrium_z"] < PRESENT).all(axis=1)).any()
    return tuple(sorted(fates - {"die out"} if is_listed else fates))
