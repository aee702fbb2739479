"""The [outputs] table: formulas of compartments and parameters, each of which becomes a layer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from scanner.arrays import Integers
from scanner.inputs.experiment.each_group import for_each_group
from scanner.inputs.model.scope import Scope, check_name, entries, read_formula
from scanner.inputs.model.stages import amount_of
from scanner.inputs.names import plain
from scanner.inputs.place import Place
from scanner.inputs.schema import Schema
from scanner.models.contract import Model
from scanner.models.evaluation import Formulas
from scanner.models.expressions import names_in
from scanner.models.file_model import CellModel, FileModel
from scanner.models.form import Outputs
from scanner.models.groups import Layout
from scanner.models.network.lumping import LEVEL, level_of
from scanner.models.network.model import NetworkModel
from scanner.models.values import Amount, Amounts, Field, Values

MOST_OUTPUTS = 32
# An output, like a varied parameter, becomes a dataset at the root of the map, beside these.
MAP_NAMES = (
    *("point", "regime", "reason", "level", "period", "peak", "log10_trough"),
    *("stable_free", "stable_endemic", "stable_cycles", "basin_free", "basin_endemic", "basin_cycle"),
)


class OutputTable(Schema):
    of: object
    take: Literal["mean", "min", "max"] = "mean"


def read_outputs(given: object, model: Model, place: Place) -> Outputs | None:
    stated = entries(given, place)
    return _outputs(stated, model, place) if stated else None


def read_output(formula: object, model: Model, place: Place) -> Outputs:
    """One that needs no name."""
    return _outputs([("vertical_axis", formula, place)], model, place)


def _outputs(stated: Sequence[tuple[str, object, Place]], model: Model, place: Place) -> Outputs:
    if len(stated) > MOST_OUTPUTS:
        raise place.error(f"at most {MOST_OUTPUTS} are allowed, got {len(stated)}")
    is_bare = isinstance(model, NetworkModel) and model.kind == "built-in"  # a scan knows only its level
    cells = model.scanned() if isinstance(model, NetworkModel) and is_bare else model.in_cells()
    scope = _scope_of(cells, place, is_bare)
    taken = *MAP_NAMES, "stable_irregular", "lyapunov", *model.parameters, "R0"
    formulas, takes, results, used = {}, list[str](), [], set(map(plain, taken))
    for key, value, at in stated:
        entry = OutputTable.check(value, at) if isinstance(value, Mapping) else OutputTable(of=value)
        for name, formula in for_each_group(
            key, scope.written_out(read_formula(entry.of, at)), scope.indexing
        ):
            check_name(name, at)
            if plain(name) in used:
                raise at.error(f"the map already uses the name {name}; choose another")
            used.add(plain(name))
            formulas[name] = formula.text
            takes.append(entry.take)
            results.append(scope.add(formula))
        if len(results) > MOST_OUTPUTS:
            raise at.error(
                f"at most {MOST_OUTPUTS} are allowed, and with one for each group there are {len(results)}"
            )
        if (
            scope.indexing.tells_degrees_apart
            and isinstance(model, NetworkModel)
            and model.resolved().nodes != "all"
        ):
            raise at.error(
                'this names single degrees or adds over them; use mean(k, ...), or network.groups = "all"'
            )
    scope.notice_products(place)
    described = tuple(formulas.items()), tuple(takes), tuple(results)
    if is_bare:
        return Outputs(*described, (LEVEL,), (), Formulas(results, [LEVEL], {}), _none)
    passive = _passive(cells, names_in(*results), place)
    function = replace(cells.form, data=scope.indexing.arrays).function(results)
    if isinstance(cells, CellModel):
        function = partial(_of_cells, function, cells.layout)
    rates = partial(_rates_of, cells, np.flatnonzero(np.isin(cells.compartments, passive)))
    return Outputs(*described, cells.compartments, passive, function, rates)


def _scope_of(model: Model, place: Place, is_bare: bool) -> Scope:
    form, groups, scope = model.form, model.groups, Scope()
    for name in model.parameters:
        scope.add_name(name, "parameter", place)
    if not is_bare:
        for name in (each for each in form.rates if each not in (LEVEL, *form.histories)):
            scope.add_name(name, "compartment", place, amount_of(name, groups.of(name)))
        for name, meaning in form.definitions.items():
            scope.add_name(name, "definition", place, meaning)
        tables = model.tables if isinstance(model, FileModel | CellModel) else {}
        scope.indexing.resume(groups, form.data, tables)
        for name, kind in [
            *((index.name, "index") for index in groups.declared),
            *((n, "data") for n in tables),
        ]:
            scope.declare(name, kind, place)
    if groups.degree and model.level_name not in scope.declared:
        scope.add_name(model.level_name, "compartment", place, level_of(model))
    if model.forcing_period:
        scope.add_clock(model.clock, ())
    return scope


def _of_cells(function: Field, layout: Layout, y: Amount, p: Values) -> Amounts:
    return function(layout.split(y), p)


def _rates_of(model: Model, places: Integers, y: Amount, p: Values) -> Amount:
    return model.table(model.field, y, p)[places]


def _none(y: Amount, p: Values) -> Amount:
    return y[:0]


def _passive(model: Model, needed: list[str], place: Place) -> tuple[str, ...]:
    from scanner.structure.probing import passive_compartments  # the first need of JAX

    cells = [cell for name in needed if name in model.form.rates for cell in model.groups.cells_of(name)]
    passive, counters = passive_compartments(model, cells)
    if counters:
        name = model.in_words(counters)[0]
        raise place.error(
            f"{name} only adds up, and has no long-run mean; use its rate of filling, as in nu*I"
        )
    return passive
