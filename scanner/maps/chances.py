"""What the draws of a map say together: the chance of each regime, and quantiles of a layer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Floats, Integers
from scanner.errors import InputError
from scanner.experiment import DRAW, WEIGHT
from scanner.inputs.numbers import shown
from scanner.maps.chunks import Tiling
from scanner.maps.layers import answered
from scanner.maps.reading import opened_dataset
from scanner.numerics.quantiles import quantiles
from scanner.regimes import Regime

if TYPE_CHECKING:
    import xarray

BLOCK = 2**20  # points that are read at a time


def probabilities(source: xarray.Dataset | str | Path) -> xarray.DataArray:
    """The chance of each regime: its weighted share of the draws.

    Args:
        source: A map with draws, or its path.

    Returns:
        Over the axes and `regime`, which is labelled by name. Undecided and invalid draws have shares of
            their own, as do pending ones while there are any. So the shares add up to 1.
    """

    def shares(codes: Floats, weights: Floats) -> Floats:
        codes = np.nan_to_num(codes) if codes.dtype.kind == "f" else codes  # masked by `where`
        return np.array([(codes == regime) @ weights for regime in Regime])

    with opened_dataset(source) as dataset:
        if "regime" not in dataset:
            raise InputError(f"expected a whole map or its path, got {shown(dataset)}")
        found = _over_draws(dataset, ["regime"], shares, "regime", [regime.name for regime in Regime])
    found = found if found.sel(regime="pending").any() else found.drop_sel(regime="pending")
    return found.rename("probability").assign_attrs(long_name="weighted share of the draws")


def layer_quantiles(dataset: xarray.Dataset, layer: str, shares: Sequence[float]) -> xarray.DataArray:
    """Of the draws that have a value. After them along `quantile`, at NaN, is the share of the others."""

    def measure(values: Floats, regime: Integers, weights: Floats) -> Floats:
        values = answered(layer, values, regime)
        return np.array([*quantiles(values, weights, shares), np.isnan(values) @ weights])

    return _over_draws(dataset, [layer, "regime"], measure, "quantile", [*shares, np.nan])


def has_draws(dataset: xarray.Dataset) -> bool:
    return "draws" in dataset.attrs and DRAW in dataset.dims


def _over_draws(
    dataset: xarray.Dataset,
    layers: list[str],
    measure: Callable[..., Floats],
    name: str,
    labels: Sequence[object],
) -> xarray.DataArray:
    """`measure` takes blocks of the layers and the weights, and gives an array for each label."""
    import xarray

    if not has_draws(dataset):
        advice = (
            "select several"
            if "draws" in dataset.attrs
            else "give it [uncertain] parameters, or a file of draws"
        )
        raise InputError(f"this map has no draws to weigh; {advice}")
    weights = np.asarray(dataset[WEIGHT], float)
    if not weights.sum() > 0:
        raise InputError("this selection of the map has no draw with any weight")
    axes = [str(axis) for axis in dataset["regime"].dims if axis != DRAW]
    shape = tuple(dataset.sizes[axis] for axis in axes)
    found = np.empty((*shape, len(labels)))
    tiling = Tiling.of(shape, max(BLOCK // len(weights), 1))
    for box in map(tiling.slices, range(len(tiling) if found.size else 0)):
        chosen = dict(zip(axes, box, strict=True))
        blocks = (
            dataset[layer].variable.isel(chosen).load().transpose(*axes, DRAW).values for layer in layers
        )
        found[box] = np.moveaxis(measure(*blocks, weights / weights.sum()), 0, -1)
    coordinates = {key: values for key, values in dataset.coords.items() if DRAW not in values.dims}
    return xarray.DataArray(found, {**coordinates, name: list(labels)}, (*axes, name))
