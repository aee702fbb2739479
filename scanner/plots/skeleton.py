"""What the engine finds at a point, as states from which orbits can be drawn.

A state is one vector: the engine's x, then u, the logarithm of the infected level.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scanner.backends.classifier import Classifier, Columns
from scanner.engine.runs import run as runs
from scanner.experiment import Basins
from scanner.models.contract import Model
from scanner.plots.scales import Floats
from scanner.regimes import Reason, Regime


class Rest(NamedTuple):
    """An equilibrium. `kind` is "free", "saddle" or "endemic"."""

    state: Floats
    kind: str
    is_stable: bool

    @property
    def u(self) -> float:
        return float(self.state[-1])


class Loop(NamedTuple):
    """A cycle, with a state on it and the extremes of u."""

    state: Floats
    period: float
    high: float
    low: float
    is_stable: bool
    kind: str = "cycle"


@dataclass(frozen=True, eq=False)
class Skeleton:
    """`rests` ascend from the disease-free state, and `loops` are the stable cycles by ascending peak."""

    values: dict[str, float]
    found: Columns
    rests: list[Rest]
    loops: list[Loop]

    @property
    def regime(self) -> Regime:
        return Regime(int(self.found["regime"]))

    @property
    def reason(self) -> Reason:
        return Reason(int(self.found["reason"]))

    @property
    def population(self) -> float:
        return float(self.found["population"])

    @property
    def attractors(self) -> list[Rest | Loop]:
        return [*(rest for rest in self.rests if rest.is_stable), *self.loops]

    def fate(self, found: Columns, run: int) -> int | None:
        """The place in `attractors` of the one on which a run at this point ended, if it did."""
        kind = {runs.FREE: "free", runs.ENDEMIC: "endemic", runs.CYCLE: "cycle"}.get(
            int(found["ending"][run])
        )
        misses = {
            index: abs(at.high - found["high"][run] if isinstance(at, Loop) else at.u - found["section"][run])
            for index, at in enumerate(self.attractors)
            if at.kind == kind
        }
        return min(misses, key=misses.__getitem__, default=None)

    def start(self, run: int) -> Floats:
        return np.append(self.found["start_x"][run], self.found["start_u"][run])


def skeletons(model: Model, columns: Mapping[str, Any], basins: Basins | None = None) -> list[Skeleton]:
    """`columns` holds a number or an array for every parameter, with R0 perhaps for the transmission rate."""
    table = Classifier(model, basins=basins).examine(columns)
    count = len(table["regime"])
    solved = {**columns, model.transmission: table[model.transmission]}
    given = {name: np.broadcast_to(solved[name], count) for name in model.parameters}
    return [
        _skeleton(
            {name: float(given[name][row]) for name in model.parameters},
            {name: column[row] for name, column in table.items()},
        )
        for row in range(count)
    ]


def _skeleton(values: dict[str, float], found: Columns) -> Skeleton:
    if found["regime"] == Regime.invalid:
        return Skeleton(values, found, [], [])
    rests = [Rest(np.append(found["free_x"], -np.inf), "free", bool(found["free_is_stable"]))]
    for slot in range(min(int(found["found"]), len(found["equilibrium_u"]))):
        # Saddles alternate with the others, and one lies next to a stable free state.
        is_saddle = rests[-1].kind == "endemic" if slot else rests[0].is_stable
        state = np.append(found["equilibrium_x"][slot], found["equilibrium_u"][slot])
        rests.append(Rest(state, "saddle" if is_saddle else "endemic", bool(found["is_stable"][slot])))
    loops = []
    for run in np.flatnonzero(found["is_cycle"]):
        period, high, low = (float(found[name][run]) for name in ("lap_time", "high", "low"))
        loops.append(Loop(np.append(found["cycle_x"][run], found["section"][run]), period, high, low, True))
    return Skeleton(values, found, rests, sorted(loops, key=lambda loop: loop.high))
