"""A model from a file of parameters, and flows or equations."""

import re
from pathlib import Path

import numpy as np

from scanner.errors import notice
from scanner.inputs.encoding import PathLike, locate, normalise_text, read_text
from scanner.inputs.model.flows import StatedFlow, equation, named_flows, read_equations, read_flows
from scanner.inputs.model.parser import NAME
from scanner.inputs.model.scope import Scope, entries, read_formula
from scanner.inputs.names import find_name, plain, resolve_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, refuse_misplaced
from scanner.inputs.toml import parse_toml
from scanner.models.contract import Domain, FileModel, Parameter, clock_beside
from scanner.models.expressions import Expression, depending_on, names_in
from scanner.models.form import Form, Transfer, infecting, net_rates
from scanner.models.values import Values

MAX_CHARACTERS = 200_000


class ModelTable(Schema):
    name: str = ""
    infected: str | list[str]
    transmission: str | None = None
    population: object = None
    forcing_period: object = None
    source: str = ""
    parameters: object
    definitions: object = None
    flows: object = None
    equations: object = None
    initial: object = None
    new_infections: str | list[str] | None = None


class ParameterTable(Schema):
    default: Number
    meaning: str = ""
    domain: Domain = "real"


def read_model(path: PathLike) -> FileModel:
    file = locate(path)
    return parse_model(read_text(file), str(file))


def parse_model(text: str, origin: str, name: str = "") -> FileModel:
    """`origin` names the file in messages. It names the model too, if neither the text nor `name` does."""
    if len(text) > MAX_CHARACTERS:
        raise Place(origin).error(f"a model file may have at most {MAX_CHARACTERS:,} characters")
    text = normalise_text(text)
    data, place = parse_toml(text, origin)
    if "model" in data and not {"flows", "equations"} & data.keys():
        raise place.error("this is an experiment file, where a model file is needed")
    given = ModelTable.check(data, place)
    scope = Scope()
    parameters = _parameters(given.parameters, scope, place / "parameters")
    if (given.flows is None) == (given.equations is None):
        raise place.error(
            "give either [flows] or [equations]" + ("" if given.flows is None else ", not both")
        )
    if given.equations is None:
        compartments, flows = read_flows(given.flows, scope, table := place / "flows")
        equations = [equation(name, flows) for name in compartments]
    else:
        compartments, flows = read_equations(given.equations, scope, table := place / "equations")
        equations = [f"{flow.target}' = {flow.rate.text}" for flow in flows]
    definitions = {
        name: read_formula(value, at) for name, value, at in entries(given.definitions, place / "definitions")
    }
    period = _size(given.forcing_period, parameters, place / "forcing_period")
    clock = clock_beside([*parameters, *compartments])
    if period is not None:
        scope.add_clock(clock, definitions)
    scope.define(definitions)
    rates = [scope.add(flow.rate) for flow in flows]
    infected = _infected(given.infected, compartments, place / "infected")
    chosen = _named_infections(given, flows, place / "new_infections")
    transfers = tuple(
        Transfer(flow.source, flow.target, rate, flow in chosen)
        for flow, rate in zip(flows, rates, strict=True)
    )
    if not infecting([flow._replace(target=infected[0]) for flow in transfers if flow.target], infected):
        raise table.error(
            "nobody is ever infected: no flow into the infected compartments depends on any of them"
        )
    transmission = _transmission(given.transmission, parameters, place / "transmission")
    initial = _initial(given.initial, scope, compartments, clock, place / "initial")
    if initial and given.population is not None:
        raise (place / "population").error("[initial] fixes the population too; keep one of the two")
    meanings = {name: scope.meanings[plain(name)] for name in definitions}
    model = FileModel(
        text,
        Form(net_rates(compartments, transfers), transfers if given.flows else (), meanings, initial),
        name=given.name or name or Path(origin).stem,
        infected=infected,
        parameters=parameters,
        transmission=transmission,
        forcing_period=period,
        population=_size(given.population, parameters, place / "population"),
        equations=equations + [f"{name} = {formula.text}" for name, formula in definitions.items()],
        source=given.source,
    )
    _check_use(model, place / "parameters")
    if given.flows:
        _check_digits(model, flows)
    return model


def _named_infections(given: ModelTable, flows: list[StatedFlow], place: Place) -> list[StatedFlow]:
    if given.new_infections is None:
        return []
    if given.equations is not None:
        raise place.error("this names flows, so it needs [flows] in place of [equations]")
    return named_flows(given.new_infections, flows, place)


def _initial(
    given: object, scope: Scope, compartments: list[str], clock: str, place: Place
) -> dict[str, Expression]:
    amounts = {}
    for word, value, at in entries(given, place):
        name, amount = resolve_name(word, compartments, str(at)), scope.add(read_formula(value, at))
        if name in amounts:
            raise at.error(f"{name} is given twice, in two spellings")
        if depending_on(compartments, amount):
            raise at.error("an initial value may use parameters, but no compartment")
        if depending_on([clock], amount):
            raise at.error("an initial value may use parameters, but not the time")
        amounts[name] = amount
    return amounts


def _parameters(given: object, scope: Scope, place: Place) -> dict[str, Parameter]:
    parameters = {}
    for name, value, at in entries(given, place):
        name = "R0" if plain(name) == "R0" else name
        if isinstance(value, str):
            refuse_misplaced(name, place)
            if re.search(r"[^\W\deE]", value):
                raise at.error(f"expected a number, got {shown(value)}; formulas belong in [definitions]")
        scope.add_name(name, "parameter", at)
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
    if not infected:
        raise place.error("name at least one compartment")
    return infected


def _transmission(given: str | None, parameters: dict[str, Parameter], place: Place) -> str:
    if "R0" in parameters:
        if given is not None and plain(given) != "R0":
            raise place.error("R0 is a parameter of this model, so no rate is solved for it; leave this out")
        return "R0"
    if given is None and find_name("beta", parameters) is None:
        raise place.error('there is no parameter beta; name the one that R0 sets, as in transmission = "tau"')
    return resolve_name("beta" if given is None else given, parameters, str(place))


def _size(given: object, parameters: dict[str, Parameter], place: Place) -> float | str | None:
    if given is None:
        return None
    if isinstance(given, str) and NAME.match(given):
        return resolve_name(given, parameters, str(place))
    if number(given, place) <= 0:
        raise place.error(f"must be positive, got {shown(given)}")
    return number(given, place)


def _check_use(model: FileModel, place: Place) -> None:
    used = names_in(*model.form.rates.values(), *model.form.initial.values())
    unused = [name for name in model.parameters if name not in used]
    if model.transmission in unused:
        raise (place / model.transmission).error(
            f"no flow uses {'the transmission' if model.derives_r0 else 'this'} parameter"
        )
    for name in unused:
        if name not in (model.population, model.forcing_period):
            notice(f"{place / name}: no flow uses this parameter")


def _check_digits(model: FileModel, flows: list[StatedFlow]) -> None:
    """A rate such as 1 - 1/(1 + I) rounds to zero in a trough, which would read as no infection."""
    levels = np.array([1e-100, 1e-9, 1e-8])
    y = [levels if name in model.infected else np.ones(3) for name in model.compartments]
    with np.errstate(all="ignore"):
        rates = model.form.function(flow.rate for flow in model.form.flows)
        for flow, rate in zip(flows, rates(y, Values({model.clock: 0.0} | model.defaults)), strict=True):
            deep, low, higher = rate / levels
            is_infected = flow.source in model.infected or flow.target in model.infected
            if is_infected and deep == 0 and abs(low - higher) < 0.1 * abs(higher):
                raise flow.rate.place.error(
                    "this rate rounds to 0 when few are infected, as it subtracts nearly equal numbers; "
                    "write it without that difference, such as I/(1 + I) for 1 - 1/(1 + I)"
                )
