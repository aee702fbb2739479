"""A model from a file of parameters, and flows or equations."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from scanner.errors import silence
from scanner.inputs.data.reader import Source, sources_in
from scanner.inputs.encoding import PathLike, locate, normalise_text, read_text
from scanner.inputs.model.checks import check_digits, check_use
from scanner.inputs.model.contacts import check_reciprocity
from scanner.inputs.model.form_reader import FormReader
from scanner.inputs.model.parser import CALLS
from scanner.inputs.model.schema import ModelTable, ParameterTable
from scanner.inputs.model.scope import Scope, entries
from scanner.inputs.model.tokens import NAME
from scanner.inputs.names import find_name, plain, resolve_name, without_latex
from scanner.inputs.numbers import finite, number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import refuse_misplaced, table
from scanner.inputs.toml import parse_toml
from scanner.models.contract import Model, Parameter
from scanner.models.data import DataTable
from scanner.models.degrees import Degrees
from scanner.models.file_model import FileModel
from scanner.models.network.compression import Classes
from scanner.models.network.model import NetworkModel

MAX_CHARACTERS = 200_000


def read_model(
    path: PathLike, data: Mapping[str, Source] | None = None, degrees: Degrees | None = None
) -> FileModel:
    file = locate(path)
    return parse_model(read_text(file), str(file), data=data, degrees=degrees)


def with_other_data(model: Model, data: Mapping[str, Source], degrees: Degrees | None) -> Model:
    if not isinstance(model, FileModel) or not model.tables:
        raise next(iter(data.values())).place.error(f"the model {model.name} has no [data] to replace")
    own = stored_sources(model.tables, origin := f"model {model.name}")
    if not isinstance(model, NetworkModel):
        return parse_model(model.text, origin, model.name, own | dict(data))
    other = parse_model(model.text, origin, model.name, own | dict(data), degrees or model.degrees)
    return other if degrees else other.on_network(None, model.nodes)


def stored_sources(tables: Mapping[str, DataTable], origin: str) -> dict[str, Source]:
    return {name: Source(table, Place(origin) / "data" / name) for name, table in tables.items()}


def parse_model(
    text: str,
    origin: str,
    name: str = "",
    data: Mapping[str, Source] | None = None,
    degrees: Degrees | None = None,
    **overrides: object,
) -> FileModel:
    """`origin` names the file in messages. It names the model too, if neither the text nor `name` does.

    `data` replace the file's own, `degrees` are its network's, and `overrides` go to `FileModel`.
    """
    if len(text) > MAX_CHARACTERS:
        raise Place(origin).error(f"a model file may have at most {MAX_CHARACTERS:,} characters")
    text = normalise_text(text)
    content, place = parse_toml(text, origin)
    if "model" in content and not {"flows", "equations"} & content.keys():
        raise place.error("this is an experiment file, where a model file is needed")
    given = ModelTable.check(content, place)
    sources = sources_in(given.data, place / "data", Path(origin).parent)
    for word, source in (data or {}).items():
        if not sources:
            raise source.place.error(f"the model {name or Path(origin).stem} has no [data] to replace")
        sources[resolve_name(word, sources, str(source.place))] = source
    build = partial(_build, text, given, place, name or Path(origin).stem, overrides)
    if "degree" not in table(given.indices, place / "indices").values():
        return build(sources, False, None)
    degrees = degrees or Degrees.power_law()
    # Files are read, and notices given, only once.
    tables = build(sources, False, Classes.of(degrees)).tables
    known = {key: Source(own, sources[key].place) for key, own in tables.items()}
    return NetworkModel(partial(build, known, True), degrees)


def _build(
    text: str,
    given: ModelTable,
    place: Place,
    name: str,
    overrides: Mapping[str, object],
    sources: Mapping[str, Source],
    is_silent: bool,
    classes: Classes | None,
) -> FileModel:
    with silence() if is_silent else nullcontext():
        scope = Scope()
        parameters = _parameters(given.parameters, scope, place / "parameters")
        for word, value, at in entries(given.indices, place / "indices"):
            scope.declare(word, "index", at)
            scope.indexing.declare(word, value, at, classes)
        for word, source in sources.items():
            scope.declare(word, "data", source.place)
        scope.indexing.sources.update(sources)
        period = _size(given.forcing_period, parameters, place / "forcing_period")
        reading = FormReader(given, scope, place, parameters, is_forced=period is not None)
        model = FileModel(
            text,
            reading.form,
            scope.indexing.tables,
            **{
                "name": given.name or name,
                "infected": reading.infected,
                "parameters": parameters,
                "transmission": _transmission(given.transmission, parameters, place / "transmission"),
                "forcing_period": period,
                "population": _size(given.population, parameters, place / "population"),
                "equations": reading.equations,
                "source": given.source,
                **overrides,
            },  # type: ignore[arg-type]
        )
        scope.notice_products(place)
        check_use(model, place / "parameters")
        check_digits(model, reading.stated)
        check_reciprocity(model, sources)
    return model


def _parameters(given: object, scope: Scope, place: Place) -> dict[str, Parameter]:
    parameters = {}
    for name, value, at in entries(given, place):
        name = "R0" if plain(name) == "R0" else without_latex(name).strip()
        if isinstance(value, list) or "[" in name:
            raise at.error(
                "a parameter is one number; put a list under [data], and multiply it by a parameter"
            )
        if isinstance(value, str):
            refuse_misplaced(name, place)
            _refuse_names(value, at)
        scope.add_name(name, "parameter", at)
        is_table = isinstance(value, dict)
        parameter = (
            Parameter(**dict(ParameterTable.check(value, at))) if is_table else Parameter(number(value, at))
        )
        if not parameter.admits(parameter.default):
            raise at.error(f"the default must be {parameter.domain}, got {parameter.default:g}")
        parameters[name] = parameter
    if not parameters:
        raise place.error("there are none, and so nothing to scan; write them as beta = 0.5")
    return parameters


def _refuse_names(text: str, place: Place) -> None:
    try:
        finite(text)
    except ValueError as error:
        has_name = any(plain(word) not in (*CALLS, "e", "E", "pi") for word in NAME.findall(text))
        raise place.error(f"{error}{'; formulas with names belong in [definitions]' * has_name}") from None


def _transmission(given: str | None, parameters: dict[str, Parameter], place: Place) -> str:
    if "R0" in parameters:
        if given is not None and plain(given) != "R0":
            raise place.error("R0 is a parameter of this model, so no rate is solved for it; leave this out")
        return "R0"
    if given is None and find_name("beta", parameters) is None:
        return ""
    return resolve_name("beta" if given is None else given, parameters, str(place))


def _size(given: object, parameters: dict[str, Parameter], place: Place) -> float | str | None:
    if given is None:
        return None
    if isinstance(given, str) and NAME.fullmatch(plain(given)):
        return resolve_name(given, parameters, str(place))
    if number(given, place) <= 0:
        raise place.error(f"must be positive, got {shown(given)}")
    return number(given, place)
