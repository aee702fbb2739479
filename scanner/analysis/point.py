"""The full account of single points: every equilibrium and stable cycle, beside the verdict."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from scanner.backends.classifier import Classifier, Columns
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model, Values
from scanner.models.system import System
from scanner.regimes import Reason, Regime


@dataclass(frozen=True)
class Equilibrium:
    """`kind` is "free", "saddle" or "endemic". `state` has the compartments that bear on the infection."""

    kind: str
    stable: bool
    level: float
    state: dict[str, float]


@dataclass(frozen=True)
class Cycle:
    """A stable cycle. `state` is a point on it."""

    period: float
    peak: float
    log10_trough: float
    state: dict[str, float]


@dataclass(frozen=True)
class Point:
    """The attractors at one parameter point. The map's layers are attributes, with None for no value."""

    model: str
    parameters: dict[str, float]
    R0: float | None
    regime: str
    reason: str | None
    stable_free: int
    stable_endemic: int
    stable_cycles: int
    level: float | None
    period: float | None
    peak: float | None
    log10_trough: float | None
    basins: dict[str, float | None]
    equilibria: tuple[Equilibrium, ...]
    cycles: tuple[Cycle, ...]
    transmission: str

    def to_dict(self) -> dict[str, Any]:
        """What `scanner point --json` prints."""
        content = asdict(self)
        content["parameters"] = {name: _number(value) for name, value in self.parameters.items()}
        for cycle in content["cycles"]:
            cycle["period"] = _number(cycle["period"])  # at R0 = 1 it can exceed the range of a double
        basins, transmission = content.pop("basins"), content.pop("transmission")
        return {transmission: content["parameters"][transmission]} | content | basins

    def __getitem__(self, layer: str) -> Any:
        return self.to_dict()[layer]


def examine_points(
    model: Model, columns: Mapping[str, Any], solver: Solver | None = None, basins: Basins | None = None
) -> list[Point]:
    """`columns` holds a number or an array for any parameters, and perhaps for R0."""
    classifier = Classifier(model, solver, basins)
    found = classifier.examine(model.defaults | dict(columns))
    count = len(found["regime"])
    values = {
        name: np.broadcast_to(columns.get(name, model.defaults[name]), count) for name in model.parameters
    }
    values[model.transmission] = found[model.transmission]
    return [
        _point(
            model, classifier.system, {name: float(values[name][row]) for name in values}, _row(found, row)
        )
        for row in range(count)
    ]


def _row(table: Columns, row: int) -> Columns:
    return {name: column[row] for name, column in table.items()}


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _point(model: Model, system: System, values: dict[str, float], found: Columns) -> Point:
    def state(x: Any, level: float) -> dict[str, float]:
        compartments = system.compartments(tuple(x), level, Values(values))
        return {name: float(compartments[name]) for name in sorted(compartments, key=_order(model))}

    free_is_stable = bool(found["free_is_stable"])
    equilibria = []
    if found["regime"] != Regime.invalid:
        equilibria.append(Equilibrium("free", free_is_stable, 0.0, state(found["free_x"], 0.0)))
    for slot in range(int(found["found"])):
        level = math.exp(found["equilibrium_u"][slot])
        kind = "saddle" if (slot % 2 == 0) == free_is_stable else "endemic"
        is_stable = bool(found["is_stable"][slot])
        equilibria.append(Equilibrium(kind, is_stable, level, state(found["equilibrium_x"][slot], level)))
    cycles = [
        Cycle(
            float(found["lap_time"][run]),
            math.exp(found["high"][run]),
            float(found["low"][run]) / math.log(10),
            state(found["cycle_x"][run], math.exp(found["section"][run])),
        )
        for run in np.flatnonzero(found["is_cycle"])
    ]
    return Point(
        model=model.name,
        parameters=values,
        R0=_number(found["R0"]),
        regime=Regime(int(found["regime"])).name,
        reason=Reason(int(found["reason"])).name if found["reason"] else None,
        stable_free=int(found["stable_free"]),
        stable_endemic=int(found["stable_endemic"]),
        stable_cycles=int(found["stable_cycles"]),
        level=_number(found["level"]),
        period=_number(found["period"]),
        peak=_number(found["peak"]),
        log10_trough=_number(found["log10_trough"]),
        basins={name: _number(share) for name, share in found.items() if name.startswith("basin_")},
        equilibria=tuple(equilibria),
        cycles=tuple(sorted(cycles, key=lambda cycle: cycle.peak)),
        transmission=model.transmission,
    )


def _order(model: Model) -> Any:
    return lambda name: (
        model.compartments.index(name) if name in model.compartments else len(model.compartments)
    )
