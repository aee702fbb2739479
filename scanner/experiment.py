"""A checked description of a scan: what `inputs` produces, `sweep` computes and a map remembers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Floats
from scanner.models.contract import Model
from scanner.models.form import Outputs

IMPLICIT = "Rodas4"  # our own solver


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


class Sampling:
    """The points of a scan, which need no model to describe them.

    Attributes:
        varied: The axes in the map's order or, if `is_table`, the equally long columns of a table of points.
    """

    fixed: dict[str, float]
    varied: dict[str, Floats]
    is_table: bool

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
        return "R0" in self.fixed or "R0" in self.varied


@dataclass(frozen=True, eq=False)
class Experiment(Sampling):
    """Every parameter of `model` is in `fixed` or in `varied`; R0 may stand in for the transmission rate.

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

    @property
    def formulas(self) -> dict[str, str]:
        return dict(self.outputs.formulas) if self.outputs else {}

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
        return replace(self, varied=varied)

    def values_at(self, index: NDArray[np.integer]) -> dict[str, Floats]:
        """Every given parameter at the points with these flat indices."""
        places = [index] * len(self.varied) if self.is_table else np.unravel_index(index, self.shape)
        varied = {name: values[at] for (name, values), at in zip(self.varied.items(), places, strict=True)}
        return {name: np.full(len(index), value) for name, value in self.fixed.items()} | varied
