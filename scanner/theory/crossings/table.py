"""The table that `scanner boundaries` gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Columns
from scanner.errors import notice
from scanner.experiment import Experiment
from scanner.maps.layers import COUNTS, UNKNOWN, attractor_codes, count_in
from scanner.regimes import Regime
from scanner.sweep.crossings import Brackets, bisect_changes
from scanner.theory.columns import rows
from scanner.theory.crossings.kinds import Pairs

if TYPE_CHECKING:
    import xarray

RESULTS = ("below", "above", "width", "kind")


def map_boundaries(
    experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float], device: str
) -> xarray.Dataset:
    import xarray

    others, ends = _pairs(experiment, dataset, along, held)
    fixed = {name: np.full(len(ends.pair), value) for name, value in experiment.fixed.items()}
    pairs = Pairs(experiment, along, fixed | others, ends)
    found = bisect_changes(
        experiment, along, others, ends, device, pairs.probes() if len(ends.pair) else None
    )
    values = rows(others, found.pair)
    words = np.array([regime.name for regime in Regime])
    below, above = (words[count_in(codes, "regime")] for codes in (found.below, found.above))
    results = below, above, found.high - found.low, pairs.kinds(found) if len(below) else below
    places = values | {along: (found.low + found.high) / 2}
    columns = {name: places[name] for name in experiment.varied}
    for name, column in zip(RESULTS, results, strict=True):
        if name in columns:
            notice(f"{name} is an axis, so the column of that name is called {name}_")
        columns[name + "_" * (name in columns)] = column
    variables = {name: ("crossing", column) for name, column in columns.items()}
    return xarray.Dataset(variables, attrs={"model": experiment.model.name, "along": along})


def _pairs(
    experiment: Experiment, dataset: xarray.Dataset, along: str, held: Mapping[str, float]
) -> tuple[Columns, Brackets]:
    """Decided neighbours on a line that differ, and the values of the other axes there."""
    others = [name for name in experiment.varied if name != along]
    grid, order = np.unique(experiment.varied[along], return_index=True)
    box = dataset.isel({name: [int(np.argmax(experiment.varied[name] == at))] for name, at in held.items()})
    names = [name for name in ("regime", *COUNTS) if name in box.data_vars]
    layers = {name: box[name].transpose(*others, along).values[..., order].ravel() for name in names}
    codes, is_undecided = attractor_codes(layers), layers["regime"] == Regime.undecided
    if (layers["regime"] == Regime.pending).any():
        notice("The map is unfinished, so only the boundaries between its finished points are found.")
    (kept,) = np.nonzero(~is_undecided)
    first, second = kept[:-1], kept[1:]
    is_pair = (first // len(grid) == second // len(grid)) & (codes[first] != codes[second])
    is_pair &= (codes[first] != UNKNOWN) & (codes[second] != UNKNOWN)
    first, second = first[is_pair], second[is_pair]
    places = np.unravel_index(first, (*(box.sizes[name] for name in others), len(grid)))
    values = {name: box[name].values.astype(float)[at] for name, at in zip(others, places, strict=False)}
    ends = grid[first % len(grid)], grid[second % len(grid)]
    return values, Brackets(np.arange(len(first)), *ends, codes[first], codes[second])
