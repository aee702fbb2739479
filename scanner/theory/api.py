"""The public functions of theory. They check what the caller gave, and leave the work to others."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanner.errors import InputError, notice
from scanner.experiment import DRAW, Experiment
from scanner.inputs.experiment.reader import read_experiment
from scanner.inputs.numbers import shown
from scanner.maps.provenance import experiment_of
from scanner.maps.reading import is_map, opened_dataset
from scanner.maps.slices import choose_lines, choose_slice
from scanner.models.contract import Model
from scanner.theory.compare.whole_map import Comparison, compare_map
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.results import Curves, trace

if TYPE_CHECKING:
    import xarray

SAMPLE = 100


def curves(
    source: xarray.Dataset | Experiment | str | Path,
    x: str | None = None,
    y: str | None = None,
    *,
    model: Model | None = None,
    numerical: bool = True,
    at: Mapping[str, object] | None = None,
    **held: float,
) -> Curves:
    """The bifurcation curves and special points in a slice. They do not depend on the map's verdicts.

    Args:
        source: A map, its path, or the path of an experiment file.
        x: The horizontal axis of the slice. By default R0, or else the last axis.
        y: The vertical axis. By default the first other one.
        model: The model of a map, if it was written in Python. An experiment names its own.
        numerical: Whether to find the curves of cycles too, which takes some seconds.
        at: Values of the other axes. By default their middle values.
        **held: The same, by keyword.
    """
    if isinstance(source, str | os.PathLike) and not is_map(Path(source)):
        source = read_experiment(source)
    if isinstance(source, Experiment):
        experiment = source
        if model is not None and model is not experiment.model:
            notice(
                f"model: this has no effect on an experiment, which names its own: {experiment.model.name}"
            )
    else:
        with opened_dataset(source) as dataset:
            experiment = _experiment(dataset, model)
    values = _merged(at, held)
    if experiment.draws and DRAW not in values and len(experiment.varied) > 1:
        notice("The uncertain parameters are at their medians; draw=0 takes a draw.")
        experiment = experiment.at_medians()
    plane = Plane(experiment, choose_slice(experiment, x, y, values))
    with np.errstate(all="ignore"):  # NaN stands for "none" throughout
        return trace(plane, numerical)


def compare(
    source: xarray.Dataset | str | Path,
    *,
    model: Model | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, object] | None = None,
    cycles: int | str | None = None,
    **held: float,
) -> Comparison:
    """Hold every point of a map against theory, and the regime boundaries of one slice against the curves.

    Args:
        source: A map, or its path.
        model: The model of a map, if it was written in Python.
        x: The horizontal axis of the slice, as for `curves`.
        y: Its vertical axis.
        at: Values of the other axes.
        cycles: How many open points are checked by integration, or "all". By default 100, and none of a
            forced model.
        **held: Values of the other axes, by keyword.
    """
    values = _merged(at, held)
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".toml":
        raise InputError(f"{source}: compare needs a map; `scanner run {source}` makes one")
    with opened_dataset(source) as dataset, np.errstate(all="ignore"):
        experiment = _experiment(dataset, model)
        has_slices = not experiment.is_table and any(map(np.ptp, experiment.at_medians().varied.values()))
        is_wanted = has_slices or x is not None or y is not None or values
        plane = Plane(experiment, choose_slice(experiment, x, y, values)) if is_wanted else None
        return compare_map(experiment, dataset, plane, _path(source), _sample_size(cycles, experiment))


def _sample_size(cycles: object, experiment: Experiment) -> int:
    if cycles is None:
        return 0 if experiment.model.forcing_period else SAMPLE
    if cycles == "all":
        return experiment.size
    if not (str(cycles).isascii() and str(cycles).isdigit() and len(str(cycles)) < 19):
        raise InputError(f"cycles: need a whole number of points, or all; got {shown(cycles)}")
    return int(str(cycles))


def boundaries(
    source: xarray.Dataset | str | Path,
    along: str,
    *,
    model: Model | None = None,
    at: Mapping[str, object] | None = None,
    device: str = "auto",
    **held: float,
) -> xarray.Dataset:
    """Where the attractors change along an axis of a map, to 1e-6 of the value.

    Args:
        source: A map, or its path.
        along: The axis. Every line of the grid along it is searched.
        model: The model of a map, if it was written in Python.
        at: Values of other axes, to search only the lines there.
        device: As for `scan`.
        **held: The same as `at`, by keyword.

    Returns:
        Along the dimension `crossing`: each axis, the regimes `below` and `above`, the `width` within which
            the change lies, and the `kind` of bifurcation. With draws, each has its own crossings. Then the
            variables `summary_median`, `summary_low` and so on say from or up to where a regime holds.
    """
    from scanner.theory.crossings.table import map_boundaries

    values = _merged(at, held)
    with opened_dataset(source) as dataset, np.errstate(all="ignore"):
        experiment = _experiment(dataset, model)
        name, chosen = choose_lines(experiment, along, values)
        return map_boundaries(experiment, dataset, name, chosen, device)


def _path(source: xarray.Dataset | str | Path) -> str:
    """What a command would call the map. One that is only in memory has yet to be given a file."""
    if isinstance(source, str | os.PathLike):
        return str(Path(source).expanduser())
    path = source.encoding.get("source", "")
    return path if Path(path).is_file() else "MAP.h5"


def _experiment(dataset: xarray.Dataset, model: Model | None) -> Experiment:
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model: expected a scanner.Model, got {shown(model)}")
    if "regime" not in dataset:
        raise InputError("this dataset is not a regime map: it has no layer regime")
    if not dataset["regime"].size:
        raise InputError("this selection of the map has no points")
    experiment = experiment_of(dataset, model)
    stored = {*experiment.given} - {"R0"} | {dataset.attrs["transmission"]} - {""}
    if model is not None and stored != set(model.parameters):
        raise InputError(
            f"model: the map's parameters are {', '.join(sorted(stored))}, unlike {model.name}'s"
        )
    return experiment


def _merged(at: Mapping[str, object] | None, held: Mapping[str, object]) -> dict[str, object]:
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at: expected a mapping of names to values, got {shown(at)}")
    if twice := sorted(held.keys() & (at or {}).keys()):
        raise InputError(f"{twice[0]}: this is given twice")
    return {**(at or {}), **held}
