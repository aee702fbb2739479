"""An experiment as the attributes of a map, and back. They hold data only: no code is stored or run."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, notice, silence
from scanner.experiment import DRAW, WEIGHT, Basins, Draws, Experiment, Sampling, Solver
from scanner.inputs.data.reader import Source
from scanner.inputs.model.built_in import built_in
from scanner.inputs.model.reader import parse_model, stored_sources
from scanner.inputs.model.tokens import as_released
from scanner.maps.layers import irregular_layers
from scanner.models import BUILT_IN
from scanner.models.contract import Kind, Model
from scanner.models.data import restored_tables
from scanner.models.degrees import Degrees
from scanner.models.form import Stated

if TYPE_CHECKING:
    import xarray

Attributes = Mapping[str, Any]  # as HDF5 returns them: text, numbers and arrays


@dataclass(frozen=True, eq=False)
class Outline(Sampling):
    """What a map says of its points and names, which is enough to choose a slice.

    It holds no model, since one that was written in Python cannot be rebuilt.
    """

    model_name: str
    model_kind: Kind
    transmission: str
    fixed: dict[str, float]
    varied: dict[str, Floats]
    is_table: bool
    draws: Draws | None = None

    @property
    def parameters(self) -> list[str]:
        return [name for name in dict.fromkeys([*self.given, self.transmission]) if name not in ("R0", "")]

    @property
    def aliases(self) -> Mapping[str, str]:
        is_known = self.model_kind == "built-in" and self.model_name in BUILT_IN
        return built_in(self.model_name).aliases if is_known else {}


def describe(experiment: Experiment) -> dict[str, object]:
    """All that decides the map's content, but for the values along the axes."""
    model, solver = experiment.model, asdict(experiment.solver)
    del solver["backend"]  # like the device, it may change when a run resumes, so the chunks record it
    if solver["scouts"]:  # earlier releases had no such key, and their runs resume with scouts
        del solver["scouts"]
    attributes: dict[str, object] = {
        "format_version": 2 if experiment.outputs or irregular_layers(experiment) else 1,
        "model": model.name,
        "model_kind": model.kind,
        "transmission": model.transmission,
        "axes": json.dumps([name for name in experiment.varied if name in experiment.given]),
        "parameters": json.dumps(experiment.fixed),
        "solver": json.dumps(solver),
    }
    if experiment.basins:
        attributes["basins"] = json.dumps(asdict(experiment.basins))
    if experiment.outputs:
        attributes["outputs"] = json.dumps(experiment.formulas)
    if model.forcing_period:
        attributes["forcing_period"] = model.forcing_period
    if draws := experiment.draws:
        stated = {"medians": draws.medians, "distributions": draws.distributions, "seed": draws.seed}
        attributes["draws"] = json.dumps(stated)
    attributes |= model_attributes(model)
    return attributes | {"format_version": 3} if {"data", "draws"} & attributes.keys() else attributes


def model_attributes(model: Model) -> dict[str, object]:
    if model.kind != "python":
        return model.provenance()
    from scanner.structure.fingerprint import fingerprint  # reading a map does without JAX

    return {"model_fingerprint": fingerprint(model) or "unknown"}


def varied_names(attributes: Attributes) -> list[str]:
    """The axes in order, with `draw` last; or the columns of a table of points."""
    return [*json.loads(attributes["axes"]), *[DRAW] * ("draws" in attributes)]


def medians_of(attributes: Attributes) -> dict[str, float]:
    """Of the uncertain parameters, if there are any."""
    return dict(json.loads(attributes["draws"])["medians"]) if "draws" in attributes else {}


def drawn_names(attributes: Attributes) -> list[str]:
    """The coordinates along `draw`."""
    return [*medians_of(attributes), WEIGHT] if "draws" in attributes else []


def dimension_names(file: h5py.File) -> list[str]:
    return ["point"] if "point" in file else varied_names(file.attrs)


def fixed_values(attributes: Attributes) -> dict[str, float]:
    return dict(json.loads(attributes["parameters"]))


def forcing_period_of(cells: xarray.Dataset) -> xarray.DataArray | float | None:
    """None for an autonomous model."""
    period = cells.attrs.get("forcing_period")
    if isinstance(period, str):
        return cells[period] if period in cells.variables else fixed_values(cells.attrs)[period]
    return period and float(period)


def degrees_of(attributes: Attributes) -> Degrees:
    arrays = [np.atleast_1d(attributes[name]).astype(float) for name in ("degrees", "degree_probabilities")]
    nodes, edges = (attributes.get(name) for name in ("network_nodes", "network_edges"))
    return Degrees(arrays[0], arrays[1], nodes and int(nodes), edges and int(edges))


def model_of(attributes: Attributes) -> Model:
    name, kind = attributes["model"], attributes["model_kind"]
    degrees, origin = degrees_of(attributes) if "degrees" in attributes else None, f"the map's model {name}"
    if kind == "python":
        raise InputError(f"{origin} was written in Python, and maps store no code; pass it as model=")
    if kind == "file":
        data = stored_sources(restored_tables(attributes), origin)
        model: Model = _stored_model(attributes["model_text"], origin, name, data, degrees)
    elif name in BUILT_IN:
        model = built_in(name)
    else:
        raise InputError(f"the map's model {name!r} is not built into this release")
    groups = attributes.get("network_groups")
    return (
        model.on_network(degrees, "all" if groups == "all" else int(groups)) if degrees and groups else model
    )


def _stored_model(
    text: str, origin: str, name: str, data: Mapping[str, Source], degrees: Degrees | None
) -> Model:
    """A map may hold a number such as 2·3, which files no longer may."""
    with silence():  # its notices came with the scan
        with suppress(InputError):
            return parse_model(text, origin, name, data, degrees)
        model = parse_model(as_released(text), origin, name, data, degrees)
    notice(f"In {origin}, a · between digits was read as a product, and a comma as no decimal point.")
    return model


def outline_of(source: xarray.Dataset | h5py.File) -> Outline:
    """Of an open map. An axis that was selected away from a Dataset counts as a fixed value."""
    attributes = source.attrs
    if "format_version" not in attributes:
        raise InputError("this dataset is not a regime map: it has no attribute format_version")
    is_file = isinstance(source, h5py.File)
    fixed, varied = fixed_values(attributes), {}
    for name in (*varied_names(attributes), *drawn_names(attributes)):
        if not is_file and name not in source.variables:
            raise InputError(f"the map has lost the values of {name}; select without drop=True")
        values = np.asarray(source[name], float)
        if values.ndim:
            varied[name] = values
        else:
            fixed[name] = float(values)
    draws = None
    if "draws" in attributes and DRAW in varied:
        drawn = {name: varied.pop(name) for name in medians_of(attributes)}
        draws = Draws(drawn, varied.pop(WEIGHT), **json.loads(attributes["draws"]))
    elif "draws" in attributes:  # one of them was selected
        del fixed[DRAW], fixed[WEIGHT]
    is_table = "point" in (source if is_file else source.dims)
    if not is_file and not is_table:  # a Dataset may have been transposed
        varied = {str(name): varied[str(name)] for name in source["regime"].dims}
    names = attributes["model"], attributes["model_kind"], attributes["transmission"]
    return Outline(*names, fixed, varied, is_table, draws)


def solver_of(attributes: Attributes) -> Solver:
    return Solver(**json.loads(attributes["solver"]))


def basins_of(attributes: Attributes) -> Basins | None:
    return Basins(**json.loads(attributes["basins"])) if "basins" in attributes else None


def formulas_of(attributes: Attributes) -> Stated:
    """Of the outputs."""
    return dict(json.loads(attributes.get("outputs", "{}")))


def experiment_of(dataset: xarray.Dataset, model: Model | None = None) -> Experiment:
    """The experiment behind a loaded map: its outline, with the model and the settings."""
    outline, attributes = outline_of(dataset), dataset.attrs
    settings = solver_of(attributes), basins_of(attributes)
    return Experiment(
        model or model_of(attributes),
        outline.fixed,
        outline.varied,
        outline.is_table,
        *settings,
        draws=outline.draws,
    )
