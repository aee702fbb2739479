"""A contradicted point in words, with the command that shows it again."""

import shlex
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns
from scanner.experiment import Experiment
from scanner.maps.layers import derived_name
from scanner.maps.point_command import words_around_values
from scanner.maps.provenance import Attributes
from scanner.models.contract import Model
from scanner.regimes import Regime
from scanner.theory.compare.pointwise import Fault, Judgement


@dataclass(frozen=True)
class Contradiction:
    """A point at which theory forbids what the map says.

    Attributes:
        index: The point's place along each dimension of the map.
        layer: The first layer found wrong.
        command: Shows the point's attractors. None for a model written in Python.
    """

    index: dict[str, int]
    parameters: dict[str, float]
    regime: str
    allowed: str
    layer: str
    cause: str
    command: str | None


class Finding(NamedTuple):
    layer: str
    cause: str


def regime_name(code: int) -> str:
    return Regime(code).name if code < len(Regime) else f"code {code}"


def allowed_names(bits: int) -> str:
    names = [regime.name for regime in Regime if bits >> regime & 1]
    return " or ".join(sorted(names, key=lambda name: name == "bistable"))


def contradiction_at(
    experiment: Experiment, attributes: Attributes, path: str, flat: int, layers: Columns, finding: Finding
) -> Contradiction:
    values = {name: float(column[0]) for name, column in experiment.values_at(np.array([flat])).items()}
    place = map(int, np.unravel_index(flat, experiment.shape))
    return Contradiction(
        index=dict(zip(experiment.dimensions, place, strict=True)),
        parameters=values,
        regime=regime_name(int(layers["regime"])),
        allowed=allowed_names(int(layers["allowed"])),
        layer=finding.layer,
        cause=finding.cause,
        command=_command(experiment.model, attributes, path, values),
    )


def explained(experiment: Experiment, layers: Columns, found: Judgement) -> Finding:
    fault = Fault(int(found.fault))
    if fault == Fault.domain:
        side = "inside" if layers["regime"] == Regime.invalid else "outside"
        return Finding("regime", f"the point lies {side} the model's domain")
    if fault == Fault.regime:
        return Finding("regime", "the regime does not follow from the attractors")
    if fault == Fault.cycle:
        return Finding("peak", "period, peak and log10_trough do not fit stable_cycles and the equilibria")
    if fault == Fault.stable_cycles and layers.get("stable_irregular"):
        return Finding("stable_irregular", "stable_irregular is 1, but every orbit comes to rest")
    if fault == Fault.stable_cycles:
        truth = "no cycle can exist" if layers["stable_cycles"] else "no equilibrium is stable"
        return Finding(fault.name, f"stable_cycles is {layers['stable_cycles']}, but {truth}")
    layer = derived_name(experiment) if fault == Fault.derived else fault.name
    claim, true = layers[fault.name], getattr(found, fault.name)
    return Finding(layer, f"{layer} is {claim:.12g}, but theory gives {true:.12g}")


def _command(model: Model, attributes: Attributes, path: str, values: dict[str, float]) -> str | None:
    if "python" in (model.kind, attributes["model_kind"]):
        return None
    before, after = words_around_values(attributes, path)
    return shlex.join([*before, *(f"{name}={value!r}" for name, value in values.items()), *after])
