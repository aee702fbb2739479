"""What `plot` is asked to draw, checked; and the finer scan that a `resolution` asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray

from scanner.arrays import Floats
from scanner.errors import InputError, notice
from scanner.inputs.experiment.outputs import read_outputs
from scanner.inputs.names import resolve_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.maps.layers import LAYERS
from scanner.maps.provenance import experiment_of, formulas_of
from scanner.models.contract import Model
from scanner.plots.style.canvas import GivenAxes
from scanner.theory.curves.plane import UnitScale

MOST_RESOLUTION = 4096  # a side: more than a page has pixels


@dataclass(frozen=True)
class Look:
    """The arguments of `plot` that say where and how to draw."""

    ax: GivenAxes | None
    layer: str
    split: bool
    cutoff: float | None
    curves: bool | None
    kinds: list[str] | None
    resolution: int | None


def checked(look: Look, source: xarray.Dataset) -> Look:
    if not isinstance(source, xarray.Dataset):
        raise InputError(
            f"expected a map or its path, got {type(source).__name__}; choose a layer with layer="
        )
    missing = [name for name in LAYERS if name not in source] + sorted({"axes"} - set(source.attrs))
    if missing:
        raise InputError(f"this dataset is not a whole regime map: it has no {missing[0]}")
    if not source["regime"].size:
        raise InputError("this selection of the map holds no points")
    layer = resolve_name(look.layer, map(str, source.data_vars), "layer")
    if look.split and layer != "regime":
        raise InputError(f"split: only the layer regime can be split, not {layer}")
    cutoff = None if look.cutoff is None else number(look.cutoff, Place("cutoff"))
    if cutoff is not None and 0 < cutoff < 0.1:
        raise InputError(f"cutoff: this is a log10; for a level of {cutoff:g} give {np.log10(cutoff):g}")
    count = look.resolution
    if count is not None and not (isinstance(count, int | np.integer) and 2 <= count <= MOST_RESOLUTION):
        raise InputError(f"resolution: need a whole number from 2 to {MOST_RESOLUTION:,}, got {shown(count)}")
    return replace(look, layer=layer, cutoff=cutoff)


def rescanned(
    source: xarray.Dataset,
    model: Model | None,
    spanned: list[str],
    others: Mapping[str, Floats | float],
    count: int,
) -> xarray.Dataset:
    """The slices scanned anew, with `count` values along each axis that is `spanned`."""
    from scanner.sweep.scan import swept_in_memory  # the first need of JAX

    old = experiment_of(source, model)
    axes = {name: np.unique(values) for name, values in (old.varied | dict(others)).items()}
    for name in (name for name in spanned if len(axes[name]) > 1):
        axes[name] = UnitScale(axes[name]).clipped_value(np.linspace(0, 1, count))
    outputs = read_outputs(formulas_of(source.attrs), old.model, Place("outputs"))
    experiment = replace(old, varied=axes, outputs=outputs)
    notice(f"Scanning {experiment.size:,} points for the figure.")
    return swept_in_memory(experiment)
