"""A model from a file of parameters, and flows or equations."""

import re
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from scanner.arrays import Mask
from scanner.errors import notice, silence
from scanner.inputs.data.reader import Source, sources_in
from scanner.inputs.encoding import PathLike, locate, normalise_text, read_text
from scanner.inputs.model.contacts import check_reciprocity
from scanner.inputs.model.flows import (
    StatedFlow,
    equations_of,
    named_flows,
    read_equations,
    read_flows,
)
from scanner.inputs.model.keys import Key, read_key
from scanner.inputs.model.operations import faults_at
from scanner.inputs.model.parser import NAME
from scanner.inputs.model.scope import Piece, Scope, entries, read_formula
from scanner.inputs.model.stages import Chains, amount_of
from scanner.inputs.model.transfers import transfers_of
from scanner.inputs.names import find_name, plain, resolve_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, refuse_misplaced, table
from scanner.inputs.toml import parse_toml
from scanner.models.algebra import product_of
from scanner.models.contract import Domain, FileModel, Model, Parameter, clock_beside
from scanner.models.data import DataTable
from scanner.models.degrees import Degrees
from scanner.models.evaluation import shape_of
from scanner.models.expressions import Expression, Indices, depending_on, names_in
from scanner.models.form import Form, Transfer, infecting, net_rates
from scanner.models.groups import MOST_CELLS, Groups
from scanner.models.network.compression import Classes
from scanner.models.network.model import NetworkModel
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
    indices: object = None
    data: object = None
    definitions: object = None
    flows: object = None
    equations: object = None
    initial: object = None
    new_infections: str | list[str] | None = None


class ParameterTable(Schema):
    default: Number
    meaning: str = ""
    domain: Domain = "real"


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
        reading = _FormReader(given, scope, place, parameters, is_forced=period is not None)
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
        _check_use(model, place / "parameters")
        _check_digits(model, reading.stated)
        check_reciprocity(model, sources)
    return model


class _FormReader:
    """Reads the `form` when it is made. `stated` has each flow with the place at which it stands."""

    def __init__(
        self,
        given: ModelTable,
        scope: Scope,
        place: Place,
        parameters: Mapping[str, Parameter],
        is_forced: bool,
    ) -> None:
        self.given, self.scope, self.place, indexing = given, scope, place, scope.indexing
        self.chains = scope.chains = Chains(indexing, scope.is_constant)
        flows, pieces = self._read_compartments()
        definitions = [
            (read_key(key, at), read_formula(value, at))
            for key, value, at in entries(given.definitions, place / "definitions")
        ]
        clock = clock_beside([*parameters, *self.compartments])
        if is_forced:
            scope.add_clock(clock, [key.name for key, _ in definitions])
        meanings = {name: scope.meanings[plain(name)] for name in scope.define(definitions)}
        self.equations += [f"{key} = {formula.text}" for key, formula in definitions]
        self.stated = self._transfers(flows)
        transfers = [transfer for transfer, _ in self.stated]
        transfers += [Transfer("", name, scope.piecewise(own)) for name, own in pieces.items()]
        self.infected = _infected(given.infected, self.compartments, place / "infected")
        self._require_infection(transfers)
        scope.chains, transfers = None, transfers + self.chains.flows
        initial = self._initial(clock, place / "initial")
        indexing.bind_other_data()
        axes = {name: self._axes(name) for name in self.compartments} | self.chains.delays
        groups = Groups(
            {name: own for name, own in axes.items() if own},
            indexing.degree,
            indexing.tells_degrees_apart,
            indexing.labels,
            tuple(indexing.declared.values()),
            indexing.axes,
        )
        if (size := groups.size_of(axes)) > MOST_CELLS and not groups.degree:
            raise place.error(
                f"it has {size:,} compartments in its groups and stages, and at most {MOST_CELLS:,} may be"
            )
        rates, kept = net_rates(axes, transfers), tuple(transfers) if flows else ()
        self.form = Form(rates, kept, meanings, initial, indexing.arrays, None, groups, self.chains.histories)

    def _read_compartments(self) -> tuple[list[StatedFlow], dict[str, list[Piece]]]:
        given, scope, flows, pieces = self.given, self.scope, list[StatedFlow](), {}
        if (given.flows is None) == (given.equations is None):
            raise self.place.error(
                "give either [flows] or [equations]" + ("" if given.flows is None else ", not both")
            )
        if given.equations is None:
            self.compartments, flows = read_flows(given.flows, scope, self.place / "flows")
            self.equations = equations_of(self.compartments, flows)
        else:
            pieces = read_equations(given.equations, scope, self.place / "equations")
            self.compartments = [*pieces]
            self.equations = [f"{key}' = {formula.text}" for own in pieces.values() for key, formula in own]
        for flow in (each for each in flows if each.stages):
            with faults_at(flow.rate.place):
                self.chains.add_stay(flow.source.name, flow.stages)
        scope.meanings |= {plain(name): amount_of(name, self._axes(name)) for name in self.compartments}
        return flows, pieces

    def _axes(self, name: str) -> Indices:
        return (*self.scope.indexing.axes.get(plain(name), ()), *filter(None, [self.chains.stages.get(name)]))

    def _transfers(self, flows: list[StatedFlow]) -> list[tuple[Transfer, Place]]:
        named, place, staying = self.given.new_infections, self.place / "new_infections", dict[str, Mask]()
        if named is not None and not flows:
            raise place.error("this names flows, so it needs [flows] in place of [equations]")
        chosen = [] if named is None else named_flows(named, flows, place)
        return [
            (transfer._replace(is_infection=(flow in chosen and not step) or None), flow.rate.place)
            for flow in flows
            for step, transfer in enumerate(transfers_of(flow, self.scope, self.chains, staying))
        ]

    def _require_infection(self, transfers: list[Transfer]) -> None:
        infectious = list(self.infected)
        for name, history in self.chains.histories.items():
            infectious += [name] * bool(depending_on(infectious, history))
        entering = [flow._replace(target=infectious[0]) for flow in transfers if flow.target]
        if not infecting(entering, infectious):
            raise (self.place / ("flows" if self.stated else "equations")).error(
                "nobody is ever infected: no flow into the infected compartments depends on any of them"
            )

    def _initial(self, clock: str, place: Place) -> dict[str, Expression]:
        """A stay begins in its first stage."""
        pieces: dict[str, list[Piece]] = {}
        indexing, amounts = self.scope.indexing, {}
        for word, value, at in entries(self.given.initial, place):
            name = resolve_name((key := read_key(word, at)).name, self.compartments, str(at))
            if len(key.subscripts) != len(axes := indexing.axes.get(plain(name), ())):
                raise at.error(f"write this as {Key(name, tuple((axis.name,) for axis in axes))}")
            pieces.setdefault(name, []).append((key, read_formula(value, at)))
        for name, own in pieces.items():
            amount, at = self.scope.piecewise(own, is_whole=False), own[0][1].place
            if depending_on([*self.compartments, *self.chains.delays], amount):
                raise at.error("an initial value may use parameters, but no compartment")
            if depending_on([clock], amount):
                raise at.error("an initial value may use parameters, but not the time")
            if stage := self.chains.stages.get(name):
                amount = product_of([indexing.constant(np.arange(stage.size) == 0, (stage,)), amount])
            amounts[name] = amount
        if amounts and self.given.population is not None:
            raise (self.place / "population").error("[initial] fixes the population too; keep one of the two")
        return amounts


def _parameters(given: object, scope: Scope, place: Place) -> dict[str, Parameter]:
    parameters = {}
    for name, value, at in entries(given, place):
        name = "R0" if plain(name) == "R0" else name
        if isinstance(value, list) or "[" in name:
            raise at.error(
                "a parameter is one number; put a list under [data], and multiply it by a parameter"
            )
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


def _check_digits(model: FileModel, flows: list[tuple[Transfer, Place]]) -> None:
    """A rate such as 1 - 1/(1 + I) rounds to zero in a trough, which would read as no infection."""
    levels, form = np.array([1e-100, 1e-9, 1e-8]), model.form
    y = [
        np.multiply.outer(
            levels if name in model.infected else np.ones(3), np.ones(shape_of(model.groups.of(name)))
        )
        for name in model.compartments
    ]
    with np.errstate(all="ignore"):
        rates = form.function(flow.rate for flow, _ in flows)(y, Values({model.clock: 0.0} | model.defaults))
        for (flow, place), rate in zip(flows, rates, strict=True):
            deep, low, higher = rate.reshape(3, -1).sum(axis=1) / levels
            is_infected = flow.source in model.infected or flow.target in model.infected
            if is_infected and deep == 0 and abs(low - higher) < 0.1 * abs(higher):
                raise place.error(
                    "this rate rounds to 0 when few are infected, as it subtracts nearly equal numbers; "
                    "write it without that difference, such as I/(1 + I) for 1 - 1/(1 + I)"
                )
