"""From an SBML file, and what only the user can say of it, to a model file that is known to be read."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import libsbml

from scanner.errors import InputError, notice, silence
from scanner.inputs.model.reader import parse_model
from scanner.inputs.model.transmission import likeliest_transmission
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.numbers import finite
from scanner.inputs.sbml.document import read_document
from scanner.inputs.sbml.model_file import Draft, one_line
from scanner.inputs.sbml.system import ReactionSystem
from scanner.inputs.sbml.timeless import switches_of_time
from scanner.models.file_model import FileModel


def import_sbml(path: Path, infected: Sequence[str], transmission: str = "", period: str = "") -> FileModel:
    document = read_document(path)  # it owns all its elements, so it must outlive them
    system = ReactionSystem(document.getModel())
    if not system.variables:
        raise InputError(f"{path}: nothing changes in this model: it has no reaction and no rate rule")
    if not infected:
        raise InputError(_question(path, system))
    chosen = [_chosen(word, system.variables, system, f"{path}: --infected") for word in infected]
    try:
        held = {}
        with silence(), suppress(RecursionError):  # the reader of model files names the circle
            held = {} if period else switches_of_time(ReactionSystem(system.model))
        system = ReactionSystem(system.model, held) if held else system
        draft = Draft(system, list(dict.fromkeys(chosen)), period and _period(period, system, path))
    except RecursionError:
        raise InputError(f"{path}: rules or functions refer to each other in a circle") from None
    if held:
        notice(f"{path}: {draft.account_of_time()}")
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
    with silence():
        likeliest = likeliest_transmission(read(None))
    if not likeliest:
        if (model := read(None)).transmission:
            notice(f"{model.transmission} is taken as the transmission rate; --transmission names another.")
        else:
            notice("No parameter acts as a transmission rate; for R0 as an axis, --transmission names one.")
        return model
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
