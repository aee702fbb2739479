"""The [outputs] table: formulas of compartments and parameters, each of which becomes a layer."""

from scanner.inputs.model.parser import NAME
from scanner.inputs.model.scope import Scope, entries, read_formula
from scanner.inputs.names import plain
from scanner.inputs.numbers import shown
from scanner.inputs.place import Place
from scanner.models.contract import Model
from scanner.models.evaluation import Formulas
from scanner.models.expressions import names_in
from scanner.models.form import Outputs

MOST_OUTPUTS = 32
# An output, like a varied parameter, becomes a dataset at the root of the map, beside these.
MAP_NAMES = (
    *("point", "regime", "reason", "level", "period", "peak", "log10_trough"),
    *("stable_free", "stable_endemic", "stable_cycles", "basin_free", "basin_endemic", "basin_cycle"),
)


def read_outputs(given: object, model: Model, place: Place) -> Outputs | None:
    if not (stated := entries(given, place)):
        return None
    if len(stated) > MOST_OUTPUTS:
        raise place.error(f"at most {MOST_OUTPUTS} are allowed, got {len(stated)}")
    form, scope = model.form, Scope()
    names = (model.level_name,) if model.classes else model.compartments
    for kind, declared in (("parameter", model.parameters), ("compartment", names)):
        for name in declared:
            scope.add_name(name, kind, place)
    for name, meaning in form.definitions.items():
        scope.add_name(name, "definition", place, meaning)
    if model.forcing_period:
        scope.add_clock(model.clock, ())
    taken = *MAP_NAMES, "stable_irregular", "lyapunov", *model.parameters, "R0"
    formulas, results, used = {}, [], set(map(plain, taken))
    for name, value, at in stated:
        if not NAME.fullmatch(name) or len(name) > 100:
            raise at.error(
                f"{shown(name)} is not a name: use up to 100 letters, digits and _, a letter first"
            )
        if plain(name) in used:
            raise at.error(f"the map already uses the name {name}; choose another")
        used.add(plain(name))
        formula = read_formula(value, at)
        formulas[name] = formula.text
        results.append(scope.add(formula))
    passive = _passive(model, names_in(*results), place)
    function = Formulas(results, names, form.data)
    passive_rates = form.function(form.rates[n] for n in passive)
    return Outputs(tuple(formulas.items()), tuple(results), names, passive, function, passive_rates)


def _passive(model: Model, needed: list[str], place: Place) -> tuple[str, ...]:
    if model.classes:
        return ()
    from scanner.structure.probing import passive_compartments  # the first need of JAX

    passive, counters = passive_compartments(model, needed)
    if counters:
        raise place.error(
            f"{counters[0]} only adds up, and has no long-run mean; use its rate of filling, as in nu*I"
        )
    return passive
