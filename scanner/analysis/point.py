"""The full account of a single point: every equilibrium and attractor, beside the verdict."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, SupportsFloat

import numpy as np

from scanner.analysis.compartments import amounts_at, reported
from scanner.analysis.limit_sets import DECADE, LimitSet, LimitSets
from scanner.analysis.measures import measures_on
from scanner.arrays import Floats
from scanner.coordinates.building import system_of
from scanner.models.form import TAKES, Outputs


@dataclass(frozen=True)
class Equilibrium:
    """A state of rest at one point or, under forcing, an orbit that repeats every period.

    Attributes:
        kind: "free" without infection; otherwise "saddle" or "endemic".
        stable: Whether it attracts.
        level: The infected level. Under forcing, its peak.
        state: The compartments that bear on the infection, with an entry such as `S[2]` for each group. On a
            network they are means over the linked nodes, beside `theta`. Under forcing, at t = 0.
        outputs: The value of each output here: its mean over time, or the extreme that it takes.
        ranges: The least and the largest value of each output's formula here.
    """

    kind: str
    stable: bool
    level: float
    state: dict[str, float]
    outputs: dict[str, float | None] = field(default_factory=dict)
    ranges: dict[str, list[float | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Cycle:
    """A stable cycle. `peak` and `log10_trough` are of the infected level, and `state` is a point on it.

    `outputs` and `ranges` are as for an `Equilibrium`.
    """

    period: float
    peak: float
    log10_trough: float
    state: dict[str, float]
    outputs: dict[str, float | None] = field(default_factory=dict)
    ranges: dict[str, list[float | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Irregular:
    """A torus, whose `lyapunov` exponent is about zero, or chaos. The rest is as for a `Cycle`."""

    lyapunov: float
    peak: float
    log10_trough: float
    state: dict[str, float]
    outputs: dict[str, float | None] = field(default_factory=dict)
    ranges: dict[str, list[float | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Point:
    """The attractors at one parameter point. The map's layers are attributes, with None for no value.

    Attributes:
        parameters: Every value, with the transmission rate solved where R0 was given.
        regime: The name of a `Regime`.
        reason: Why the point is undecided or invalid.
        basins: With `basins=`, the share of the starts that end on each kind of attractor.
        equilibria: All that were found, stable or not, by rising level.
        cycles: The stable ones, by rising peak.
        transmission: The name of the parameter that R0 stands in for; empty if the model has none.
        hosts: Where the infection fades but no equilibrium is reached: whether the hosts "die out",
            "grow without bound", "never come to rest" or "rest wherever the outbreak leaves them".
        outputs: Each output, as in a map.
        irregular: The torus or the chaotic attractor, if there is one.
    """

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
    hosts: tuple[str, ...] = ()
    outputs: dict[str, float | None] = field(default_factory=dict)
    stable_irregular: int = 0
    lyapunov: float | None = None
    irregular: Irregular | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `scanner point --json` prints."""
        content = asdict(self)
        content["parameters"] = {name: _number(value) for name, value in self.parameters.items()}
        for cycle in content["cycles"]:
            cycle["period"] = _number(cycle["period"])  # at R0 = 1 it can exceed the range of a double
        basins, transmission = content.pop("basins"), content.pop("transmission")
        rate = {transmission: content["parameters"][transmission]} if transmission else {}
        return rate | content | basins | self.outputs

    def __getitem__(self, layer: str) -> Any:
        return self.to_dict()[layer]


def describe_point(found: LimitSets, outputs: Outputs | None = None) -> Point:
    """In the model's own compartments, as users are handed it."""
    row, model, system = found.row, found.model, system_of(found.model)

    def compartments(state: Floats, amounts: dict[str, float] | None = None) -> dict[str, float]:
        return reported(
            system, np.array([*amounts.values()]) if amounts else amounts_at(system, state, found.values)
        )

    def measured(at: LimitSet) -> tuple[dict[str, float | None], dict[str, list[float | None]]]:
        if outputs is None:
            return {}, {}
        columns = [[*map(_number, column)] for column in measures_on(outputs, [(found, at)])[0].T]
        own = list(zip(dict(outputs.formulas), outputs.takes, columns, strict=True))
        values = {name: column[TAKES.index(take)] for name, take, column in own}
        return values, {name: column[1:] for name, _, column in own}

    irregular = None
    if on := found.irregular:
        extremes = math.exp(on.high), float(on.low / DECADE)
        irregular = Irregular(float(row["lyapunov"]), *extremes, compartments(on.state), *measured(on))
    return Point(
        model=model.name,
        parameters=found.values,
        R0=_number(found.r0),
        regime=found.regime.name,
        reason=found.reason.name if found.reason else None,
        stable_free=int(row["stable_free"]),
        stable_endemic=int(row["stable_endemic"]),
        stable_cycles=int(row["stable_cycles"]),
        level=_number(row["level"]),
        period=_number(row["period"]),
        peak=_number(row["peak"]),
        log10_trough=_number(row["log10_trough"]),
        basins={name: _number(share) for name, share in row.items() if name.startswith("basin_")},
        equilibria=tuple(
            Equilibrium(
                at.kind, at.is_stable, math.exp(at.peak), compartments(at.state, at.amounts), *measured(at)
            )
            for at in found.equilibria
        ),
        cycles=tuple(
            Cycle(on.period, math.exp(on.high), float(on.low / DECADE), compartments(on.state), *measured(on))
            for on in found.cycles
        ),
        transmission=model.transmission,
        hosts=found.fates,
        outputs={name: _number(row[name]) for name, _ in (outputs.formulas if outputs else ())},
        stable_irregular=int(irregular is not None),
        lyapunov=irregular.lyapunov if irregular else None,
        irregular=irregular,
    )


def _number(value: SupportsFloat) -> float | None:
    return float(value) if math.isfinite(value) else None
