"""A checked description of a scan: what `inputs` produces, `sweep` computes and a map remembers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Floats
from scanner.models.contract import Model
from scanner.models.form import Outputs, Stated

IMPLICIT = "Rodas4"  # our own solver
DRAW, WEIGHT = "draw", "weight"  # a dimension of a map, and one of its coordinates


@dataclass(frozen=True)
class Solver:
    """Settings of the first pass. Later passes tighten `rtol`; `max_steps` bounds a run in any pass."""

    method: str = "Tsit5"
    rtol: float = 1e-6
    max_steps: int = 100_000
    precision: Literal["double", "mixed"] = "double"
    backend: Literal["auto", "fused", "xla"] = "auto"
    scouts: bool = True


@dataclass(frozen=True)
class Basins:
    starts: int = 64
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Draws:
    """Of the uncertain parameters. The arrays run along the axis `draw`.

    Attributes:
        medians: Of the distributions, or else of all the draws that were read.
        distributions: As the user stated them, such as {"uniform": [1, 2]}. None for draws from a file.
    """

    values: dict[str, Floats]
    weights: Floats
    medians: dict[str, float]
    distributions: dict[str, dict[str, list[float]]] | None = None
    seed: int = 0

    @property
    def columns(self) -> dict[str, Floats]:
        return self.values | {WEIGHT: self.weights}

    def rows(self, chosen: slice) -> "Draws":
        values = {name: column[chosen] for name, column in self.values.items()}
        return replace(self, values=values, weights=self.weights[chosen])


class Sampling:
    """The points of a scan, which need no model to describe them.

    Attributes:
        varied: The axes in the map's order or, if `is_table`, the equally long columns of a table of points.
            With `draws`, the axis `draw` has their numbers.
    """

    fixed: dict[str, float]
    varied: dict[str, Floats]
    is_table: bool
    draws: Draws | None

    @property
    def dimensions(self) -> dict[str, int]:
        if self.is_table:
            return {"point": len(next(iter(self.varied.values())))}
        return {name: len(values) for name, values in self.varied.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dimensions.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def gives_r0(self) -> bool:
        return "R0" in self.given

    @property
    def given(self) -> list[str]:
        """The parameters, and perhaps R0, that are fixed, varied or drawn."""
        if self.draws is None:
            return [*self.fixed, *self.varied]
        return [*self.fixed, *(name for name in self.varied if name != DRAW), *self.draws.values]

    def drawn(self, places: Mapping[str, Floats]) -> dict[str, Floats]:
        """With the drawn values in place of the numbers of the draws."""
        if self.draws is None:
            return dict(places)
        order = np.argsort(self.varied[DRAW])
        rows = order[np.searchsorted(self.varied[DRAW], places[DRAW], sorter=order)]
        others = {name: values for name, values in places.items() if name != DRAW}
        return others | {name: column[rows] for name, column in self.draws.values.items()}


@dataclass(frozen=True, eq=False)
class Experiment(Sampling):
    """Every parameter of `model` is fixed, varied or drawn; R0 may stand in for the transmission rate.

    Attributes:
        defaulted: The names in `fixed` that the user left out.
        origin: The experiment file, for messages; empty for a call from Python.
    """

    model: Model
    fixed: dict[str, float]
    varied: dict[str, Floats]
    is_table: bool = False
    solver: Solver = field(default_factory=Solver)
    basins: Basins | None = None
    defaulted: tuple[str, ...] = ()
    origin: str = ""
    outputs: Outputs | None = None
    draws: Draws | None = None

    @property
    def formulas(self) -> Stated:
        return self.outputs.stated if self.outputs else {}

    @property
    def transmission(self) -> str:
        return self.model.transmission

    @property
    def parameters(self) -> list[str]:
        return list(self.model.parameters)

    @property
    def aliases(self) -> Mapping[str, str]:
        return self.model.aliases

    def window(self, slices: tuple[slice, ...]) -> "Experiment":
        """The same experiment on a box of its grid, or on some rows of its table."""
        parts = slices * len(self.varied) if self.is_table else slices
        varied = {name: values[part] for (name, values), part in zip(self.varied.items(), parts, strict=True)}
        return replace(self, varied=varied, draws=self.draws and self.draws.rows(slices[-1]))

    def at_medians(self) -> "Experiment":
        """With each uncertain parameter fixed."""
        if self.draws is None:
            return self
        axes = {name: values for name, values in self.varied.items() if name != DRAW}
        return replace(self, fixed=self.fixed | self.draws.medians, varied=axes, draws=None)

    def values_at(self, index: NDArray[np.integer]) -> dict[str, Floats]:
        """Every given parameter at the points with these flat indices."""
        places = [index] * len(self.varied) if self.is_table else np.unravel_index(index, self.shape)
        varied = {name: values[at] for (name, values), at in zip(self.varied.items(), places, strict=True)}
        return {name: np.full(len(index), value) for name, value in self.fixed.items()} | self.drawn(varied)
