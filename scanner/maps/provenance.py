"""An experiment as the attributes of a map, and back. They hold data only: no code is stored or run."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from scanner.errors import InputError
from scanner.experiment import Basins, Experiment, Solver
from scanner.maps.layers import FORMAT_VERSION
from scanner.models import BUILT_IN, built_in
from scanner.models.contract import Model
from scanner.models.network.degrees import Degrees
from scanner.models.network.model import NetworkModel


def describe(experiment: Experiment) -> dict[str, Any]:
    """All that decides the map's content, but for the values along the axes."""
    model = experiment.model
    attributes: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "model": model.name,
        "model_kind": model.kind,
        "transmission": model.transmission,
        "axes": json.dumps(list(experiment.varied)),
        "parameters": json.dumps(experiment.fixed),
        "solver": json.dumps(asdict(experiment.solver)),
    }
    if experiment.basins:
        attributes["basins"] = json.dumps(asdict(experiment.basins))
    return attributes | model.provenance()


def varied_names(attributes: Mapping[str, Any]) -> list[str]:
    """The axes in order, or the columns of a table of points."""
    return list(json.loads(attributes["axes"]))


def fixed_values(attributes: Mapping[str, Any]) -> dict[str, float]:
    return dict(json.loads(attributes["parameters"]))


def degrees_of(attributes: Mapping[str, Any]) -> Degrees:
    arrays = [np.atleast_1d(attributes[name]).astype(float) for name in ("degrees", "degree_probabilities")]
    nodes, edges = (attributes.get(name) for name in ("network_nodes", "network_edges"))
    return Degrees(arrays[0], arrays[1], nodes and int(nodes), edges and int(edges))


def model_of(attributes: Mapping[str, Any]) -> Model:
    name, kind = attributes["model"], attributes["model_kind"]
    if kind == "file":
        from scanner.inputs.model.reader import parse_model

        return parse_model(attributes["model_text"], f"the map's model {name}")
    if kind == "python":
        raise InputError(
            f"the map's model {name} was written in Python, and maps store no code; pass it as model="
        )
    if "degrees" in attributes:
        groups = attributes["network_groups"]
        return NetworkModel(degrees_of(attributes), "all" if groups == "all" else int(groups))
    if name not in BUILT_IN:
        raise InputError(f"the map's model {name!r} is not built into this release")
    return built_in(name)


def experiment_of(dataset: Any, model: Model | None = None) -> Experiment:
    """The experiment behind a loaded map. An axis that was selected away counts as a fixed value."""
    attributes = dataset.attrs
    if "format_version" not in attributes:
        raise InputError("this dataset is not a regime map: it has no attribute format_version")
    fixed, varied = fixed_values(attributes), {}
    is_table = "point" in dataset.dims
    for name in varied_names(attributes):
        if name not in dataset.variables:
            raise InputError(f"the map has lost the values of {name}; select without drop=True")
        values = np.asarray(dataset[name].values, float)
        if values.ndim:
            varied[name] = values
        else:
            fixed[name] = float(values)
    if not is_table:
        varied = {name: varied[name] for name in dataset["regime"].dims}
    solver = Solver(**json.loads(attributes["solver"]))
    basins = Basins(**json.loads(attributes["basins"])) if "basins" in attributes else None
    return Experiment(model or model_of(attributes), fixed, varied, is_table, solver, basins)
