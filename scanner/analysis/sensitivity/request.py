"""From what a user names to the experiment whose sensitivities are wanted."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import xarray

from scanner.errors import InputError
from scanner.experiment import Experiment
from scanner.inputs.experiment.outputs import read_outputs
from scanner.inputs.experiment.reader import ExperimentTable, build_experiment, is_experiment, read_experiment
from scanner.inputs.place import Place
from scanner.maps.provenance import experiment_of, formulas_of
from scanner.maps.reading import is_map, opened_dataset
from scanner.models import BUILT_IN
from scanner.models.contract import Model


def experiment_in(
    source: str | Path | Model | xarray.Dataset, model: Model | None, tables: Mapping[str, object]
) -> Experiment:
    """Of a map or an experiment file, or of a model with these tables. It need not vary anything."""
    path = str(source) if isinstance(source, str | Path) and source not in BUILT_IN else ""
    is_stored = isinstance(source, xarray.Dataset) or is_map(path)
    if model is not None and not is_stored:
        raise InputError("model: this is only for a map that cannot store its own")
    if not (is_stored or is_experiment(path)):
        ExperimentTable.check({"model": source, **tables}, Place())
        return build_experiment(source, False, **tables)
    for key in tables:
        raise InputError(f"{key}: an experiment or a map has its own; this is for a model")
    if not is_stored:
        return read_experiment(path, must_vary=False)
    with opened_dataset(source if isinstance(source, xarray.Dataset) else path) as dataset:
        stored, formulas = experiment_of(dataset, model), formulas_of(dataset.attrs)
    return replace(stored, outputs=read_outputs(formulas, stored.model, Place("outputs")))
