"""A model from a file of parameters and flows."""

import re
from pathlib import Path

from scanner.inputs.encoding import PathLike, locate, normalise_text, read_text
from scanner.inputs.model.flows import equation, net_rates, read_flows
from scanner.inputs.model.mistakes import check_digits, check_use
from scanner.inputs.model.parser import NAME
from scanner.inputs.model.scope import Scope, entries, faults_at, read_formula
from scanner.inputs.names import find_name, plain, resolve_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, refuse_misplaced
from scanner.inputs.toml import parse_toml
from scanner.models.contract import Domain, FileModel, Parameter

MAX_CHARACTERS = 200_000


class ModelTable(Schema):
    name: str = ""
    infected: str | list[str]
    transmission: str | None = None
    population: object = None
    source: str = ""
    parameters: object
    definitions: object = None
    flows: object


class ParameterTable(Schema):
    default: Number
    meaning: str = ""
    domain: Domain = "real"


def read_model(path: PathLike) -> FileModel:
    file = locate(path)
    return parse_model(read_text(file), str(file))


def parse_model(text: str, origin: str) -> FileModel:
    """`origin` names the file in messages, and names the model if the text does not."""
    if len(text) > MAX_CHARACTERS:
        raise Place(origin).error(f"a model file may have at most {MAX_CHARACTERS:,} characters")
    text = normalise_text(text)
    data, place = parse_toml(text, origin)
    if "model" in data and "flows" not in data:
        raise place.error("this is an experiment file, where a model file is needed")
    given = ModelTable.check(data, place)
    scope = Scope()
    parameters = _parameters(given.parameters, scope, place / "parameters")
    compartments, flows = read_flows(given.flows, scope, place / "flows")
    definitions = {
        name: read_formula(value, at) for name, value, at in entries(given.definitions, place / "definitions")
    }
    scope.define(definitions)
    rates = [scope.add(flow.rate) for flow in flows]
    infected = _infected(given.infected, compartments, place / "infected")
    infectious = scope.formulas.depending_on([scope.indices[plain(name)] for name in infected])
    infections = [
        (flow._replace(source=""), rate)
        for flow, rate in zip(flows, rates, strict=True)
        if flow.target in infected and flow.source not in infected and rate in infectious
    ]
    if not infections:
        raise (place / "flows").error(
            "nobody is ever infected: no flow into the infected compartments depends on any of them"
        )
    with faults_at(place / "flows"):
        net = net_rates(compartments, list(zip(flows, rates, strict=True)), scope.formulas)
        new = net_rates(compartments, infections, scope.formulas)
    model = FileModel(
        text,
        name=given.name or Path(origin).stem,
        compartments=compartments,
        infected=infected,
        parameters=parameters,
        field=scope.formulas.as_field(net),
        transmission=_transmission(given.transmission, parameters, place / "transmission"),
        new_infections=scope.formulas.as_field(new),
        population=_population(given.population, parameters, place / "population"),
        equations=[
            *(equation(name, flows) for name in compartments),
            *(f"{name} = {formula.text}" for name, formula in definitions.items()),
        ],
        source=given.source,
    )
    check_use(model, scope, rates, place / "parameters")
    check_digits(model, scope.formulas, flows, rates)
    return model


def _parameters(given: object, scope: Scope, place: Place) -> dict[str, Parameter]:
    parameters = {}
    for name, value, at in entries(given, place):
        if plain(name) == "R0":
            raise at.error("R0 is derived from the flows, and cannot be a parameter")
        if isinstance(value, str):
            refuse_misplaced(name, place)
            if re.search(r"[^\W\deE]", value):
                raise at.error(f"expected a number, got {shown(value)}; formulas belong in [definitions]")
        scope.add_leaf(name, "parameter", name, at)
        is_table = isinstance(value, dict)
        parameter = (
            Parameter(**dict(ParameterTable.check(value, at))) if is_table else Parameter(number(value, at))
        )
        if not parameter.admits(parameter.default):
            raise at.error(f"the default must be {parameter.domain}, got {parameter.default:g}")
        parameters[name] = parameter
    return parameters


def _infected(given: str | list[str], compartments: list[str], place: Place) -> list[str]:
    words = [given] if isinstance(given, str) else given
    infected = [resolve_name(word, compartments, str(place)) for word in words]
    if len(set(infected)) < len(infected):
        raise place.error("a compartment is listed twice")
    if not 0 < len(infected) < len(compartments):
        raise place.error("name some of the compartments, but not all")
    return infected


def _transmission(given: str | None, parameters: dict[str, Parameter], place: Place) -> str:
    if given is None and find_name("beta", parameters) is None:
        raise place.error('there is no parameter beta; name the one that R0 sets, as in transmission = "tau"')
    return resolve_name("beta" if given is None else given, parameters, str(place))


def _population(given: object, parameters: dict[str, Parameter], place: Place) -> float | str | None:
    if given is None:
        return None
    if isinstance(given, str) and NAME.match(given):
        return resolve_name(given, parameters, str(place))
    if number(given, place) <= 0:
        raise place.error(f"must be positive, got {shown(given)}")
    return number(given, place)
