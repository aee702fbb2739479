"""A model from a file of parameters and flows."""

import graphlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanner.errors import notice
from scanner.inputs.encoding import PathLike, locate, read_text, tidy
from scanner.inputs.model.formulas import FormulaError, Formulas
from scanner.inputs.model.parser import NAME, is_single_term, names_in, parse, tokenize
from scanner.inputs.names import find_name, plain, resolve_name, unknown_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Section, refuse_misplaced, table
from scanner.inputs.toml import parse_toml
from scanner.models.contract import Domain, FileModel, Parameter, Values

MAX_CHARACTERS = 200_000
MAX_COMPARTMENTS = 100
MAX_ENTRIES = 1000


class ModelTable(Section):
    name: str = ""
    infected: str | list[str]
    transmission: str | None = None
    population: Any = None
    source: str = ""
    parameters: Any
    definitions: Any = None
    flows: Any


class ParameterTable(Section):
    default: Number
    meaning: str = ""
    domain: Domain = "real"


class Formula(NamedTuple):
    text: str
    tokens: list[str]
    place: Place


class Flow(NamedTuple):
    """An empty `source` is birth, and an empty `target` is death."""

    source: str
    target: str
    rate: Formula


class _Scope:
    """The names of one model, and the formulas built on them."""

    def __init__(self) -> None:
        self.formulas = Formulas()
        self.declared: dict[str, tuple[str, str]] = {}
        self.indices: dict[str, int] = {}

    def declare(self, name: str, kind: str, place: Place) -> None:
        if not NAME.fullmatch(name) or tokenize(name[:100]) != [name]:
            raise place.error(
                f"{shown(name)} is not a name: use up to 100 letters, digits and _, a letter first"
            )
        if plain(name) in self.declared:
            earlier, earlier_kind = self.declared[plain(name)]
            raise place.error(f"{name!r} cannot be a {kind}, as {earlier!r} is already a {earlier_kind}")
        self.declared[plain(name)] = name, kind

    def add_leaf(self, name: str, kind: str, value: Any, place: Place) -> None:
        self.declare(name, kind, place)
        self.indices[plain(name)] = self.formulas.leaf(kind, value)

    def used_by(self, formula: Formula) -> list[str]:
        for word in formula.tokens:
            if word in ("t", "time") and word not in self.declared:
                raise formula.place.at(word).error(f"{word!r} is unknown, and rates cannot depend on time")
        words = names_in(formula.tokens)
        for word in words:
            if plain(word) not in self.declared:
                raise formula.place.at(word).error(unknown_name(word, (n for n, _ in self.declared.values())))
        return [plain(word) for word in words]

    def add(self, formula: Formula) -> int:
        self.used_by(formula)
        with _faults_at(formula.place):
            # A definition that is called like a function is not yet built, but is known all the same.
            return parse(formula.tokens, dict.fromkeys(self.declared, -1) | self.indices, self.formulas)

    def define(self, definitions: dict[str, Formula]) -> None:
        """Definitions may use each other in any order."""
        for name, formula in definitions.items():
            self.declare(name, "definition", formula.place)
        by_key = {plain(name): formula for name, formula in definitions.items()}
        needs = {key: [used for used in self.used_by(f) if used in by_key] for key, f in by_key.items()}
        try:
            for key in graphlib.TopologicalSorter(needs).static_order():
                self.indices[key] = self.add(by_key[key])
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            chain = " -> ".join(self.declared[key][0] for key in cycle)
            raise by_key[cycle[0]].place.error(f"the definitions form a cycle: {chain}") from None


def read_model(path: PathLike) -> FileModel:
    file = locate(path)
    return parse_model(read_text(file), str(file))


def parse_model(text: str, origin: str) -> FileModel:
    """`origin` names the file in messages, and names the model if the text does not."""
    if len(text) > MAX_CHARACTERS:
        raise Place(origin).error(f"a model file may have at most {MAX_CHARACTERS:,} characters")
    text = tidy(text)
    data, place = parse_toml(text, origin)
    if "model" in data and "flows" not in data:
        raise place.error("this is an experiment file, where a model file is needed")
    given = ModelTable.check(data, place)
    scope = _Scope()
    parameters = _parameters(given.parameters, scope, place / "parameters")
    compartments, flows = _flows(given.flows, scope, place / "flows")
    definitions = {
        name: _formula(*entry) for name, *entry in _entries(given.definitions, place / "definitions")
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
    with _faults_at(place / "flows"):
        net = _net_rates(compartments, list(zip(flows, rates, strict=True)), scope.formulas)
        new = _net_rates(compartments, infections, scope.formulas)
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
            *(_equation(name, flows) for name in compartments),
            *(f"{name} = {formula.text}" for name, formula in definitions.items()),
        ],
        source=given.source,
    )
    _check_use(model, scope, rates, place / "parameters")
    _check_digits(model, scope.formulas, flows, rates)
    return model


@contextmanager
def _faults_at(place: Place) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise place.error(str(error)) from None


def _entries(given: Any, place: Place) -> list[tuple[str, Any, Place]]:
    entries = table(given, place)
    if len(entries) > MAX_ENTRIES:
        raise place.error(f"at most {MAX_ENTRIES:,} entries are allowed, got {len(entries):,}")
    return [(key, value, place / key) for key, value in entries.items()]


def _formula(value: Any, place: Place) -> Formula:
    text = value if isinstance(value, str) else f"{number(value, place)!r}"
    with _faults_at(place):
        return Formula(" ".join(text.split()), tokenize(text), place)


def _parameters(given: Any, scope: _Scope, place: Place) -> dict[str, Parameter]:
    parameters = {}
    for name, value, at in _entries(given, place):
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


def _flows(given: Any, scope: _Scope, place: Place) -> tuple[list[str], list[Flow]]:
    compartments: list[str] = []
    flows = []
    for key, rate, at in _entries(given, place):
        refuse_misplaced(key, place)
        sides = [side.strip() for side in re.split(r"[-−–]{1,2}>|→", key)]
        if len(sides) != 2 or plain(sides[0]) == plain(sides[1]):
            raise at.error('a flow joins two different compartments, as in "S -> I", or is "-> S" or "S ->"')
        for side in filter(None, sides):
            if find_name(side, compartments) is None:
                if len(compartments) == MAX_COMPARTMENTS:
                    raise at.error(f"a model may have at most {MAX_COMPARTMENTS} compartments")
                scope.add_leaf(side, "compartment", len(compartments), at)
                compartments.append(side)
        source, target = (find_name(side, compartments) or "" for side in sides)
        flows.append(Flow(source, target, _formula(rate, at)))
    if not flows:
        raise place.error('there are no flows; write them as "S -> I" = "beta*S*I"')
    return compartments, flows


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


def _population(given: Any, parameters: dict[str, Parameter], place: Place) -> float | str | None:
    if given is None:
        return None
    if isinstance(given, str) and NAME.match(given):
        return resolve_name(given, parameters, str(place))
    if number(given, place) <= 0:
        raise place.error(f"must be positive, got {shown(given)}")
    return number(given, place)


def _net_rates(compartments: list[str], flows: list[tuple[Flow, int]], formulas: Formulas) -> list[int]:
    """Inflow less outflow, for each compartment."""
    terms: dict[str, list[int]] = {name: [] for name in ("", *compartments)}
    for flow, rate in flows:
        terms[flow.target].append(rate)
        terms[flow.source].append(formulas.apply("negative", rate))
    return [
        formulas.apply("sum", *terms[name]) if terms[name] else formulas.number(0) for name in compartments
    ]


def _equation(name: str, flows: list[Flow]) -> str:
    terms = [
        ("+ " if flow.target == name else "- ")
        + (flow.rate.text if is_single_term(flow.rate.tokens) else f"({flow.rate.text})")
        for flow in flows
        if name in (flow.source, flow.target)
    ]
    right = " ".join(terms)
    return f"{name}' = {right[2:] if right[0] == '+' else '-' + right[2:]}"


def _check_use(model: FileModel, scope: _Scope, rates: list[int], place: Place) -> None:
    reached = set(scope.formulas.reached_from(rates))
    unused = [name for name in model.parameters if scope.indices[plain(name)] not in reached]
    if model.transmission in unused:
        raise (place / model.transmission).error("no flow uses the transmission parameter")
    for name in unused:
        if name != model.population:
            notice(f"{place / name}: no flow uses this parameter")


def _check_digits(model: FileModel, formulas: Formulas, flows: list[Flow], rates: list[int]) -> None:
    """A rate such as 1 - 1/(1 + I) rounds to zero in a trough, which would read as no infection."""
    levels = np.array([1e-100, 1e-9, 1e-8])
    y = [levels if name in model.infected else np.ones(3) for name in model.compartments]
    with np.errstate(all="ignore"):
        for flow, rate in zip(flows, formulas.as_field(rates)(y, Values(model.defaults)), strict=True):
            deep, low, higher = rate / levels
            is_infected = flow.source in model.infected or flow.target in model.infected
            if is_infected and deep == 0 and abs(low - higher) < 0.1 * abs(higher):
                raise flow.rate.place.error(
                    "this rate rounds to 0 when few are infected, as it subtracts nearly equal numbers; "
                    "write it without that difference, such as I/(1 + I) for 1 - 1/(1 + I)"
                )
