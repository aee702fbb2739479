"""From an experiment file, or the same things given in Python, to a checked `Experiment`."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from scanner.errors import suggestion
from scanner.experiment import DRAW, WEIGHT, Draws, Experiment
from scanner.inputs.data.reader import Source, sources_in
from scanner.inputs.encoding import PathLike, is_present, locate, read_text
from scanner.inputs.experiment.axes import axis_values
from scanner.inputs.experiment.distributions import read_distribution
from scanner.inputs.experiment.domain import check_domain, check_draws
from scanner.inputs.experiment.draws import read_draws
from scanner.inputs.experiment.outputs import MAP_NAMES, read_outputs
from scanner.inputs.experiment.points import point_columns
from scanner.inputs.experiment.settings import basin_settings, solver_settings
from scanner.inputs.model.built_in import built_in
from scanner.inputs.model.reader import read_model, with_other_data
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.network.reader import read_network
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import Schema, refuse_misplaced, table
from scanner.inputs.toml import parse_toml
from scanner.models import BUILT_IN
from scanner.models.contract import Model
from scanner.models.degrees import Degrees

T = TypeVar("T")


class ExperimentTable(Schema):
    """The top level of an experiment file. Each entry is checked by the reader of its kind."""

    model: object
    parameters: object = None
    axes: object = None
    points: object = None
    network: object = None
    data: object = None
    solver: object = None
    basins: object = None
    outputs: object = None
    uncertain: object = None
    draws: object = None


def read_experiment(path: PathLike, must_vary: bool = True) -> Experiment:
    file = locate(path)
    data, place = parse_toml(read_text(file), str(file))
    if {"flows", "equations"} & data.keys() and "model" not in data:
        raise place.error(f"this is a model file; `scanner new {file}` prints an experiment file for it")
    for key, value in data.items():
        if "model" not in data and isinstance(value, dict) and "model" in value:
            refuse_misplaced("model", place / key)
    return _build(ExperimentTable.check(data, place), place, file.parent, must_vary)


def is_experiment(source: str) -> bool:
    """Rather than a model."""
    path = locate(source)
    is_file = source not in BUILT_IN and is_present(path) and path.is_file()
    return is_file and "model" in parse_toml(read_text(path), str(path))[0]


def build_experiment(model: PathLike | Model, must_vary: bool = True, **tables: object) -> Experiment:
    """The keywords are the keys of an experiment file, and take arrays, DataFrames and graphs too."""
    return _build(ExperimentTable(model=model, **tables), Place(), None, must_vary)


def resolve_model(model: PathLike | Model, network: object = None, data: object = None) -> Model:
    """The model that a built-in name or a path means."""
    return _model(model, network, data, Place(), None)


def point_values(model: Model, given: Mapping[str, object]) -> dict[str, float]:
    """Every parameter of one point, with R0 in place of the transmission rate if it is given."""
    values = _by_name(given, model, Place(), number)
    _check_r0(model, dict.fromkeys(values, Place()))
    return _with_defaults(model, values, {})


def _build(stated: ExperimentTable, place: Place, base: Path | None, must_vary: bool) -> Experiment:
    """Paths are relative to the folder `base`."""
    model = _model(stated.model, stated.network, stated.data, place, base)
    given = _by_name(stated.parameters, model, place / "parameters", number)
    is_table = stated.points is not None
    if is_table and table(stated.axes, place / "axes"):
        raise (place / "points").error("a table of points replaces the axes; give only one of the two")
    if is_table:
        varied = point_columns(stated.points, model, place / "points", base)
    else:
        varied = _by_name(stated.axes, model, place / "axes", axis_values)
    for key in sorted(
        table(stated.uncertain, place / "uncertain").keys() & {"count", "seed", "file"} - {*model.parameters}
    ):
        raise (place / "uncertain" / key).error("this belongs under [draws]")
    distributions = _by_name(stated.uncertain, model, place / "uncertain", read_distribution)
    draws = read_draws(stated.draws, distributions, model, place / "draws", base)
    if draws and is_table:
        raise (place / "points").error("draws cross with axes, and not with a table of points")
    if must_vary and not (varied or draws):
        raise place.error("nothing is varied; give axes or points, or use `scanner point` for a single point")
    places = {name: place / "points" if is_table else place / "axes" / name for name in varied}
    places |= _places_of_draws(draws, model, given, varied, place) if draws else {}
    outputs = read_outputs(stated.outputs, model, place / "outputs")
    for name, at in places.items():
        if name in given:
            raise at.error(f"{name} is both varied and fixed in parameters; keep one of the two")
        if name in MAP_NAMES:
            raise at.error(f"{name} cannot be varied, as the map uses that name; rename it in the model")
    _check_r0(model, {name: place / "parameters" / name for name in given} | places)
    fixed = _with_defaults(model, given, places)
    if draws:
        for name in sorted({DRAW, WEIGHT} & {*model.parameters, *(outputs.stated if outputs else ())}):
            if name == DRAW or name not in fixed:
                raise (place / "draws").error(f"a map with draws uses the name {name}; rename yours")
        check_draws(model, fixed, draws.values, places.__getitem__)
        varied[DRAW] = np.arange(len(draws.weights))  # type: ignore[assignment]
    experiment = Experiment(
        model=model,
        fixed=fixed,
        varied=varied,
        is_table=is_table,
        solver=solver_settings(stated.solver, place / "solver", model),
        basins=basin_settings(stated.basins, place / "basins"),
        defaulted=tuple(name for name in fixed if name not in given),
        origin=place.origin,
        outputs=outputs,
        draws=draws,
    )
    check_domain(experiment, place / "parameters")
    return experiment


def _places_of_draws(
    draws: Draws, model: Model, fixed: Collection[str], axes: Collection[str], place: Place
) -> dict[str, Place]:
    """A drawn parameter can have no other value."""
    places, twins = dict[str, Place](), {"R0", model.transmission}
    for name in draws.values:
        at = place / "uncertain" / name if draws.distributions else place / "draws" / "file"
        advice = "keep one of the two" if draws.distributions else f'remove that, or set ignore = ["{name}"]'
        for rival in sorted((twins if name in twins else {name}) & {*fixed, *axes, *places}):
            state = "fixed in parameters" if rival in fixed else "an axis" if rival in axes else "drawn too"
            raise at.error(f"{name} is drawn, but {rival} is {state}; {advice}")
        places[name] = at
    return places


def _model(given: object, network: object, data: object, place: Place, base: Path | None) -> Model:
    # The network comes first, since data may have an entry for each of its degrees.
    degrees, nodes = read_network(network, place / "network", base) if network is not None else (None, None)
    sources = sources_in(data, place / "data", base)
    model = (
        given if isinstance(given, Model) else _named_model(given, place / "model", base, sources, degrees)
    )
    if sources and (model is given or model.kind == "built-in"):
        model = with_other_data(model, sources, degrees)
    if network is None:
        return model
    if not model.groups.degree:
        raise (place / "network").error(
            f"only the model 'network' takes a network, and this is {model.name!r}; "
            'a model file takes one if it has k = "degree" under [indices]'
        )
    return model.on_network(degrees, nodes)


def _named_model(
    given: object, place: Place, base: Path | None, data: Mapping[str, Source], degrees: Degrees | None
) -> Model:
    if not isinstance(given, str | os.PathLike):
        raise place.error(f"expected the name of a model or the path of a model file, got {shown(given)}")
    if isinstance(given, str) and (name := find_name(given, BUILT_IN)):
        return built_in(name)
    path = locate(given, base)
    if is_present(path) and not path.is_dir():
        return read_model(path, data, degrees)
    if (path.suffix.strip(".") and Path(given).name) or len(Path(given).parts) > 1:
        raise place.error(f"there is no model file {path}")
    advice = suggestion(str(given), BUILT_IN)
    raise place.error(f"{str(given)!r} is neither a built-in model nor a file; {advice}")


def _by_name(given: object, model: Model, place: Place, read: Callable[[object, Place], T]) -> dict[str, T]:
    """A table whose keys are parameters, under the model's own spellings."""
    known = [*model.parameters, "R0"]
    values: dict[str, T] = {}
    for word, value in table(given, place).items():
        if word not in known:
            refuse_misplaced(word, place)
        at = place / word
        name = resolve_name(word, known, str(at) if place.keys else f"model {model.name}", model.aliases)
        if name in values:
            raise at.error(f"{name} is given twice, in two spellings")
        values[name] = read(value, at)
    return values


def _check_r0(model: Model, places: Mapping[str, Place]) -> None:
    if "R0" in places and not model.transmission:
        from scanner.inputs.model.transmission import likeliest_transmission  # the first need of JAX

        raise places["R0"].error(
            f"R0 cannot be given, since {model.name} has no parameter beta for it to set; name one at the "
            f'top of the model, as in transmission = "{likeliest_transmission(model) or "..."}"'
        )
    if "R0" in places and model.transmission in places and model.derives_r0:
        name = model.transmission
        raise places["R0"].error(
            f"R0 and {name} are both given; R0 stands in for {name}, so keep one of them"
        )


def _with_defaults(model: Model, given: dict[str, float], varied: Mapping[str, object]) -> dict[str, float]:
    solved = model.transmission if model.derives_r0 and ("R0" in given or "R0" in varied) else None
    return {name: value for name, value in (model.defaults | given).items() if name not in (*varied, solved)}
