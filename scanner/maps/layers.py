"""The layers of a map."""

from typing import NamedTuple

from scanner.experiment import Experiment

FORMAT_VERSIONS = (1, 2)  # a map is of version 2 only if it has a layer that version 1 lacks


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
BASIN_LAYERS = {
    "basin_free": Layer("<f4", "share of starts that end on the disease-free state"),
    "basin_endemic": Layer("<f4", "share of starts that end on an endemic equilibrium"),
    "basin_cycle": Layer("<f4", "share of starts that end on a cycle"),
}


def derived_name(experiment: Experiment) -> str:
    """Of R0 and the transmission rate, the one that follows from the other. Empty if R0 is a parameter."""
    name = experiment.transmission if experiment.gives_r0 else "R0"
    return "" if experiment.transmission == "R0" else name


def layers_of(experiment: Experiment) -> dict[str, Layer]:
    meaning = "transmission rate" if experiment.gives_r0 else "basic reproduction number"
    return (
        LAYERS
        | {name: Layer("<f8", meaning) for name in filter(None, [derived_name(experiment)])}
        | (BASIN_LAYERS if experiment.basins else {})
        | {name: Layer("<f8", f"long-run mean of {text}") for name, text in experiment.formulas.items()}
    )
