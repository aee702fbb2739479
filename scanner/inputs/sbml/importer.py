"""From an SBML file, and what only the user can say of it, to a model file that is known to be read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import libsbml
import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, notice
from scanner.inputs.model.reader import parse_model
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.numbers import finite
from scanner.inputs.sbml.document import read_document
from scanner.inputs.sbml.model_file import Draft, one_line
from scanner.inputs.sbml.system import ReactionSystem
from scanner.models.contract import Model
from scanner.models.file_model import FileModel
from scanner.models.values import Values
from scanner.structure.trials import random_for

_USUAL_NAME = re.compile(r"beta|R_?0|transmi|contact|infection.?rate", re.IGNORECASE)


def import_sbml(path: Path, infected: Sequence[str], transmission: str = "", period: str = "") -> FileModel:
    document = read_document(path)  # it owns all its elements, so it must outlive them
    system = ReactionSystem(document.getModel())
    if not system.variables:
        raise InputError(f"{path}: nothing changes in this model: it has no reaction and no rate rule")
    if not infected:
        raise InputError(_question(path, system))
    chosen = [_chosen(word, system.variables, system, f"{path}: --infected") for word in infected]
    try:
        draft = Draft(system, list(dict.fromkeys(chosen)), period and _period(period, system, path))
    except RecursionError:
        raise InputError(f"{path}: rules or functions refer to each other in a circle") from None
    rates = [symbol for symbol in draft.parameters if symbol in draft.dynamic]
    if not rates:
        raise InputError(f"{path}: the rates have no parameter, so there is nothing to scan")

    def read(name: str | None) -> FileModel:
        return parse_model(draft.text(path.name, name), f"{path} as a model file", path.stem)

    if transmission:
        symbol = next((each for each in rates if draft.names[each] == transmission), None)
        return read(draft.names[symbol or _chosen(transmission, rates, system, f"{path}: --transmission")])
    if find_name("R0", (draft.names[symbol] for symbol in rates)):
        return read(None)
    if not (likeliest := _likeliest_transmission(read(draft.names[rates[0]]))):
        raise InputError(f"{path}: no parameter looks like a transmission rate; name one with --transmission")
    notice(f"{likeliest} is taken as the transmission rate, which R0 sets; --transmission names another.")
    return read(likeliest)


def _question(path: Path, system: ReactionSystem) -> str:
    width = max(map(len, system.variables))
    titles = {symbol: one_line(system.elements[symbol].getName()) for symbol in system.variables}
    rows = [f"  {symbol:{width}}  {title * (title != symbol)}".rstrip() for symbol, title in titles.items()]
    return "\n".join([f"{path}: which of these species are infected? Name them, as in --infected A,B", *rows])


def _chosen(word: str, symbols: Sequence[str], system: ReactionSystem, place: str) -> str:
    """By its id, or by its name."""
    titled = [symbol for symbol in symbols if system.elements[symbol].getName() == word]
    if word in symbols or len(titled) == 1:
        return word if word in symbols else titled[0]
    if word in system.elements:
        cause = (
            "an assignment rule sets it" if system.model.getAssignmentRule(word) else "it has another role"
        )
        raise InputError(f"{place}: {word} cannot be chosen, as {cause}; choose from {', '.join(symbols)}")
    if titled:
        raise InputError(f"{place}: {word!r} is ambiguous; choose from {', '.join(titled)}")
    return resolve_name(word, symbols, place)


def _period(word: str, system: ReactionSystem, path: Path) -> str:
    if isinstance(system.elements.get(word), libsbml.Parameter):
        return word
    with suppress(ValueError):
        if (length := finite(word)) > 0:
            return repr(length)
    raise InputError(f"{path}: --forcing-period: expected a positive number or a parameter, got {word!r}")


def _likeliest_transmission(model: Model) -> str | None:
    """A parameter that makes the infected grow faster; best if it needs hosts, and does so in proportion."""
    is_infected = np.isin(model.compartments, model.infected)
    amounts = np.array([random_for(name).uniform(0.5, 1) for name in model.compartments])
    sizes = [float(amount(Values(model.defaults))) for amount in model.initial.values()]
    state = amounts * max(sizes, default=1) * np.where(is_infected, 1e-3, 1)
    defaults = {name: value or 0.01 for name, value in model.defaults.items()} | {model.clock: 0.0}

    def gains(name: str, factor: float, y: Floats) -> Floats:
        rates = [model.field(list(y), Values(defaults | {name: k * defaults[name]})) for k in (1, factor)]
        return np.asarray(np.diff(rates, axis=0)[0])

    def merits(name: str) -> tuple[bool, ...]:
        gain, twice = gains(name, 2, state), gains(name, 3, state)[is_infected].sum()
        total = gain[is_infected].sum()
        alone, healthy = (
            gains(name, 2, state * kept)[is_infected].sum() for kept in (is_infected, ~is_infected)
        )
        return (
            bool(total > 1e-9 * np.abs(gain).max()) and not np.isclose(healthy, total, rtol=0.5, atol=0),
            bool((gain[~is_infected] < 0).any() or not alone > 1e-3 * total),
            bool(np.isclose(twice, 2 * total, rtol=1e-6, atol=0)),
            bool(_USUAL_NAME.search(f"{name} {model.parameters[name].meaning}")),
            name == "beta",
        )

    with np.errstate(all="ignore"):
        ranked = {name: merits(name) for name in model.parameters}
    return max((name for name in ranked if ranked[name][0]), key=lambda name: ranked[name], default=None)
