"""The equilibria and other attractors that the engine finds at a point, from its table of invariant sets.

A state is one vector: the engine's x, then u, the logarithm of the infected level. Under forcing it is the
one at t = 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Columns, Floats, Integers
from scanner.backends.classifier import Classifier
from scanner.coordinates.special_cases import special_cases
from scanner.coordinates.system import System
from scanner.engine.results import Details, End
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.form import Outputs
from scanner.numerics.trees import row
from scanner.regimes import Reason, Regime

DECADE = np.log(10)  # in u
UNKNOWN = -1  # in place of an index of `attractors`
ENDS = {
    "free": (End.free, End.faded),
    "endemic": (End.endemic,),
    "cycle": (End.cycle,),
    "irregular": (End.irregular,),
}


class SteadyState(NamedTuple):
    """An equilibrium, or an orbit that repeats with the forcing, whose u then rises to `high`.

    The `amounts` of the compartments are exact where a compartment is all but empty.
    """

    state: Floats
    kind: Literal["free", "saddle", "endemic"]
    is_stable: bool
    amounts: dict[str, float]
    high: float | None = None

    @property
    def u(self) -> float:
        return float(self.state[-1])

    @property
    def peak(self) -> float:
        return self.u if self.high is None else self.high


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


class IrregularSet(NamedTuple):
    """A torus or chaos. `lap_time` is the forcing period, or else the mean time from one peak to the next."""

    state: Floats
    lap_time: float
    high: float
    low: float
    is_stable: bool = True
    kind: Literal["irregular"] = "irregular"


LimitSet = SteadyState | PeriodicOrbit | IrregularSet


@dataclass(frozen=True, eq=False)
class LimitSets:
    """
    Attributes:
        model: The special case of it that holds at this point.
        given, solver: What the engine was asked.
        values: Of every parameter, with the transmission rate solved where R0 was given.
        row: The point's layers.
        population: The size against which counts are measured.
        equilibria: By ascending level, from the most populous disease-free one. An invalid point has none.
        cycles: The stable ones, by ascending peak.
        runs: The start of each of the engine's runs, and the index of `attractors` that it reached.
        fates: What becomes of the hosts, where the infection fades but they come to no equilibrium.
    """

    model: Model
    given: dict[str, float]
    solver: Solver | None
    values: dict[str, float]
    row: Columns
    population: float
    equilibria: list[SteadyState] = field(default_factory=list)
    cycles: list[PeriodicOrbit] = field(default_factory=list)
    runs: list[tuple[Floats, int]] = field(default_factory=list)
    fates: tuple[str, ...] = ()
    irregular: IrregularSet | None = None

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
    def attractors(self) -> list[LimitSet]:
        return [
            *(at for at in self.equilibria if at.is_stable),
            *self.cycles,
            *filter(None, [self.irregular]),
        ]

    def starts(self) -> dict[int | None, Floats]:
        """One of the engine's starts for each index of `attractors` reached; None for a failed run."""
        starts: dict[int | None, Floats] = {}
        for start, index in self.runs:
            starts.setdefault(None if index == UNKNOWN else index, start)
        return starts

    def reached(self, details: Details) -> Integers:
        """For each row of the `details` at this point, the index of the nearest attractor of its kind."""
        misses = np.full((len(self.attractors) + 1, len(details.amounts)), np.inf)
        for miss, at in zip(misses[1:], self.attractors, strict=True):
            if isinstance(at, SteadyState) and at.high is None:
                gap = np.abs(details.amounts - np.array([*at.amounts.values()])).sum(axis=1)
            else:
                gap = np.abs(details.sets.high - _order(at)[0])
            np.copyto(miss, np.nan_to_num(gap), where=np.isin(details.sets.kind, ENDS[at.kind]))
        return misses.argmin(axis=0) + UNKNOWN


def find_limit_sets(
    model: Model,
    columns: Mapping[str, float | Floats],
    solver: Solver | None = None,
    basins: Basins | None = None,
    outputs: Outputs | None = None,
) -> list[LimitSets]:
    """At each point. `columns` holds a number or an array for any parameters, and perhaps for R0."""
    found: dict[int, LimitSets] = {}
    for case, rows in special_cases(model, columns).items():
        classifier = Classifier(case, solver, basins, outputs=outputs)
        table = row(classifier.completed(columns), rows)
        results = classifier.examine(table)
        for place, index in enumerate(rows):
            layers, details = row(results, place)
            given = {name: float(column[place]) for name, column in table.items()}
            solved = given | {model.scaled: float(layers[model.scaled])}
            values = {name: solved[name] for name in model.parameters}
            point = LimitSets(case, given, solver, values, layers, float(details.population))
            is_valid = point.regime != Regime.invalid
            found[index] = _filled(point, classifier.system, details) if is_valid else point
    return [found[index] for index in sorted(found)]


def _filled(point: LimitSets, system: System, details: Details) -> LimitSets:
    sets = details.sets
    rows = np.flatnonzero(sets.is_listed & (sets.kind != End.faded)).tolist()
    listed = sorted((_limit_set(system, details, at) for at in rows), key=_order)
    equilibria = [at for at in listed if isinstance(at, SteadyState)]
    cycles = [on for on in listed if isinstance(on, PeriodicOrbit)]
    irregular = next((on for on in listed if isinstance(on, IrregularSet) and not point.reason), None)
    fates = _fates(system, details, equilibria)
    point = replace(point, equilibria=equilibria, cycles=cycles, fates=fates, irregular=irregular)
    reached, starts = point.reached(details).tolist(), np.asarray(details.starts)
    runs = enumerate(starts, len(reached) - len(starts))
    return replace(point, runs=[(start, reached[run]) for run, start in runs if sets.kind[run]])


def _limit_set(system: System, details: Details, at: int) -> LimitSet:
    own, state = row(details.sets, at), np.array(details.reduced[at])
    period, high, low = float(own.period), float(own.high), float(own.low)
    if own.kind == End.cycle:
        return PeriodicOrbit(state, period, high, low, True)
    if own.kind == End.irregular:
        return IrregularSet(state, period, high, low)
    amounts = dict(zip(system.names, details.amounts[at].tolist(), strict=True))
    if own.kind == End.free:
        return SteadyState(np.append(state[:-1], -np.inf), "free", bool(own.is_stable), amounts)
    kind: Literal["saddle", "endemic"] = "saddle" if own.is_saddle else "endemic"
    return SteadyState(state, kind, bool(own.is_stable), amounts, high if period else None)


def _order(at: LimitSet) -> tuple[float, float]:
    return (at.peak, -sum(at.amounts.values())) if isinstance(at, SteadyState) else (at.high, 0)


def _fates(system: System, details: Details, equilibria: list[SteadyState]) -> tuple[str, ...]:
    if (structure := system.structure) is None:
        return ()
    fates, hosts = set(), [*structure.hosts, system.names]
    otherwise = "never come to rest" if structure.is_isolated else "rest wherever the outbreak leaves them"
    for amounts in details.amounts[details.sets.kind == End.faded] / details.population:
        is_extinct = any(amounts[np.isin(system.names, each)].max() < np.exp(-th.EXTINCT) for each in hosts)
        is_vast = amounts.max() > np.exp(th.GROWING_HOSTS)
        fates.add("grow without bound" if is_vast else "die out" if is_extinct else otherwise)
    is_listed = any(at.is_stable and at.kind == "free" and not any(at.amounts.values()) for at in equilibria)
    return tuple(sorted(fates - {"die out"} if is_listed else fates))
