"""The layers of a map, and the set of attractors at each of its points as one number."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns, Floats, Integers
from scanner.experiment import Experiment
from scanner.regimes import UNANSWERED, Regime

FORMAT_VERSIONS = (1, 2, 3)  # a map has the earliest that can hold it: 2 has more layers, 3 data or draws


class Layer(NamedTuple):
    dtype: str
    meaning: str

    @property
    def fill(self) -> float:
        """What a cell holds until it is computed."""
        return 0 if self.dtype == "u1" else float("nan")


# Runs give the measures of a cycle to about five digits, which single precision holds. But a period at
# R0 = 1 can exceed its range.
LAYERS = {
    "regime": Layer("u1", "long-run regime"),
    "stable_free": Layer("u1", "stable disease-free states"),
    "stable_endemic": Layer("u1", "stable endemic equilibria"),
    "stable_cycles": Layer("u1", "stable cycles"),
    "level": Layer("<f8", "infected level of the highest stable endemic equilibrium"),
    "period": Layer("<f8", "period of the stable cycle with the highest peak"),
    "peak": Layer("<f4", "highest infected level on that cycle"),
    "log10_trough": Layer("<f4", "log10 of the lowest infected level on that cycle"),
    "reason": Layer("u1", "why a point is undecided or invalid"),
}
IRREGULAR_LAYERS = {
    "stable_irregular": Layer("u1", "irregular attractors"),
    "lyapunov": Layer("<f4", "largest Lyapunov exponent of the irregular attractor"),
}
BASIN_LAYERS = {
    "basin_free": Layer("<f4", "share of starts that end on the disease-free state"),
    "basin_endemic": Layer("<f4", "share of starts that end on an endemic equilibrium"),
    "basin_cycle": Layer("<f4", "share of starts that end on a cycle"),
}
COUNTS = ("stable_free", "stable_endemic", "stable_cycles", "stable_irregular")
UNKNOWN = -1  # as a set of attractors


def derived_name(experiment: Experiment) -> str:
    """Of R0 and the transmission rate, the one that follows from the other. Empty if R0 is a parameter."""
    name = experiment.transmission if experiment.gives_r0 else "R0"
    return "" if experiment.transmission == "R0" else name


def irregular_layers(experiment: Experiment) -> dict[str, Layer]:
    """None where the model cannot need them. A varied parameter keeps its name."""
    if experiment.model.kind == "built-in":
        return {}
    from scanner.coordinates.building import system_of  # reading a map does without JAX

    layers = IRREGULAR_LAYERS if system_of(experiment.model).may_be_irregular else {}
    varied = {*experiment.varied, *(experiment.draws.values if experiment.draws else ())}
    return {name: layer for name, layer in layers.items() if name not in varied}


def layers_of(experiment: Experiment) -> dict[str, Layer]:
    meaning = "transmission rate" if experiment.gives_r0 else "basic reproduction number"
    return (
        LAYERS
        | irregular_layers(experiment)
        | {name: Layer("<f8", meaning) for name in filter(None, [derived_name(experiment)])}
        | (BASIN_LAYERS if experiment.basins else {})
        | {name: Layer("<f8", output_meaning(stated)) for name, stated in experiment.formulas.items()}
    )


def output_meaning(stated: str | dict[str, str]) -> str:
    if isinstance(stated, str):
        return f"long-run mean of {stated}"
    return f"{'largest' if stated['take'] == 'max' else 'least'} value of {stated['of']} on any attractor"


def answered(name: str, values: Floats, regime: Integers) -> Floats:
    """A layer as statistics take it: NaN without a verdict, and a level of 0 at extinction."""
    values = np.where(np.isin(regime, UNANSWERED), np.nan, values)
    return np.where(regime == Regime.extinction, 0, values) if name == "level" else values


def attractor_codes(layers: Columns) -> Integers:
    """A byte for the regime, then one for each of `COUNTS`; UNKNOWN where there is no verdict."""
    regime = np.nan_to_num(layers["regime"]).astype(int)
    counts = (np.nan_to_num(layers.get(name, 0)).astype(int) << 8 * k for k, name in enumerate(COUNTS, 1))
    return np.where(np.isin(regime, UNANSWERED), UNKNOWN, regime + sum(counts))


def count_in(codes: Integers, name: str) -> Integers:
    """`name` is "regime", or one of `COUNTS`."""
    return codes >> 8 * ("regime", *COUNTS).index(name) & 255
