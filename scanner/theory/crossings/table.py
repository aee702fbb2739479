"""The table that `scanner boundaries` gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Integers
from scanner.errors import notice
from scanner.experiment import DRAW, WEIGHT, Experiment
from scanner.maps.layers import COUNTS, UNKNOWN, attractor_codes, count_in
from scanner.regimes import Regime
from scanner.sweep.crossings import Brackets, bisect_changes
from scanner.theory.columns import rows
from scanner.theory.crossings.kinds import Pairs
from scanner.theory.crossings.summary import Lines, summarised

if TYPE_CHECKING:
    import xarray

RESULTS = ("below", "above", "width", "kind")


def map_boundaries(
    experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float], device: str
) -> xarray.Dataset:
    import xarray

    lines = _lines(experiment, dataset, along, held)
    if (lines.layers["regime"] == Regime.pending).any():
        notice("The map is unfinished, so only the boundaries between its finished points are found.")
    line, ends = _pairs(lines)
    others = experiment.drawn(rows(lines.places, line))
    fixed = {name: np.full(len(ends.pair), value) for name, value in experiment.fixed.items()}
    pairs = Pairs(experiment, along, fixed | others, ends)
    found = bisect_changes(
        experiment, along, others, ends, device, pairs.probes() if len(ends.pair) else None
    )
    words = np.array([regime.name for regime in Regime])
    below, above = (words[count_in(codes, "regime")] for codes in (found.below, found.above))
    results = below, above, found.high - found.low, pairs.kinds(found) if len(below) else below
    places = rows(lines.places, line[found.pair]) | {along: (found.low + found.high) / 2}
    columns = {name: places[name] for name in experiment.varied} | rows(others, found.pair)
    if experiment.draws:
        columns |= {DRAW: places[DRAW].astype(int), WEIGHT: lines.weights[line[found.pair]]}
    for name, column in zip(RESULTS, results, strict=True):
        if name in columns:
            notice(f"{name} is an axis, so the column of that name is called {name}_")
        columns[name + "_" * (name in columns)] = column
    variables = {name: ("crossing", column) for name, column in columns.items()}
    if experiment.draws:
        summary = summarised(lines, line[found.pair], found)
        variables |= {f"summary_{name}": ("summary", column) for name, column in summary.items()}
    return xarray.Dataset(variables, attrs={"model": experiment.model.name, "along": along})


def _lines(experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float]) -> Lines:
    others = sorted(
        experiment.varied.keys() - {along}, key=lambda name: (name == DRAW, [*experiment.varied].index(name))
    )
    grid, order = np.unique(experiment.varied[along], return_index=True)
    box = dataset.isel({name: [int(np.argmax(experiment.varied[name] == at))] for name, at in held.items()})
    names = [name for name in ("regime", *COUNTS) if name in box.data_vars]
    layers = {
        name: box[name].transpose(*others, along).values[..., order].reshape(-1, len(grid)) for name in names
    }
    places = np.meshgrid(*(box[name].values.astype(float) for name in others), indexing="ij")
    weights = box[WEIGHT].values if experiment.draws else np.ones(1)
    columns = {name: values.ravel() for name, values in zip(others, places, strict=True)}
    return Lines(grid, columns, layers, np.resize(weights, len(layers["regime"])), len(weights))


def _pairs(lines: Lines) -> tuple[Integers, Brackets]:
    """Decided neighbours that differ, and the line of each pair."""
    codes, count = attractor_codes(lines.layers).ravel(), len(lines.grid)
    (kept,) = np.nonzero(lines.layers["regime"].ravel() != Regime.undecided)
    first, second = kept[:-1], kept[1:]
    is_pair = (first // count == second // count) & (codes[first] != codes[second])
    is_pair &= (codes[first] != UNKNOWN) & (codes[second] != UNKNOWN)
    first, second = first[is_pair], second[is_pair]
    ends = lines.grid[first % count], lines.grid[second % count]
    return first // count, Brackets(np.arange(len(first)), *ends, codes[first], codes[second])
