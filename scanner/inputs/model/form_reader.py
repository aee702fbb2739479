"""A model file's flows or equations, definitions and initial values, read into a form."""

from collections.abc import Mapping

import numpy as np

from scanner.arrays import Mask
from scanner.inputs.model.flows import (
    StatedFlow,
    equations_of,
    named_flows,
    read_equations,
    read_flows,
)
from scanner.inputs.model.keys import Key, read_key
from scanner.inputs.model.operations import faults_at
from scanner.inputs.model.schema import ModelTable
from scanner.inputs.model.scope import Piece, Scope, entries, read_formula
from scanner.inputs.model.stages import Chains, amount_of
from scanner.inputs.model.transfers import transfers_of
from scanner.inputs.names import plain, resolve_name
from scanner.inputs.place import Place
from scanner.models.algebra import product_of
from scanner.models.contract import Parameter, clock_beside
from scanner.models.expressions import Expression, Indices, depending_on
from scanner.models.form import Form, Transfer, net_rates
from scanner.models.groups import MOST_CELLS, Groups


class FormReader:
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
        """The infected may infect by way of others, such as free virus, or be infected from a reservoir."""

        def may_infect(flow: Transfer) -> bool:
            others = {*self.compartments, *self.chains.delays} - {flow.source}
            is_contact = bool(flow.source) or flow.target in self.infected
            return bool(depending_on(others if is_contact else self.infected, flow.rate))

        entering = (flow for flow in transfers if flow.target and flow.source not in self.infected)
        feeding = (flow.rate for flow in transfers if flow.target in self.infected)
        is_fed = depending_on([*self.compartments, *self.chains.delays], *feeding)
        if not (is_fed and any(may_infect(flow) for flow in entering if flow.is_infection is not False)):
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


def _infected(given: str | list[str], compartments: list[str], place: Place) -> list[str]:
    words = [given] if isinstance(given, str) else given
    infected = [resolve_name(word, compartments, str(place)) for word in words]
    if len(set(infected)) < len(infected):
        raise place.error("a compartment is listed twice")
    if not infected:
        raise place.error("name at least one compartment")
    return infected
