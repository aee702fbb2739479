"""Names and numbers as a journal prints them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from scanner.errors import InputError, notice, suggestion
from scanner.inputs.names import GREEK, plain
from scanner.inputs.numbers import shown

SYMBOL = re.compile(rf"({GREEK}|[A-Za-z])(?:([0-9]+)|_([A-Za-z0-9]+))?")

_own: ContextVar[tuple[dict[str, str], set[str]]] = ContextVar("labels")  # and the names that were asked for


def literal(text: str) -> str:
    """Text that matplotlib shows as it is."""
    return text.replace("$", r"\$")


@contextmanager
def labelled(labels: object) -> Iterator[None]:
    """The user's own words for some names, in the figure that is drawn meanwhile. They stay text."""
    if labels is not None and not (
        isinstance(labels, Mapping) and all(isinstance(at, str) for at in labels.values())
    ):
        raise InputError(f"labels: expected a mapping of names to text, got {shown(labels)}")
    words, met = (
        {plain(str(name)): " ".join(text.split()) for name, text in (labels or {}).items()},
        set[str](),
    )
    token = _own.set((words, met))
    try:
        yield
    finally:
        _own.reset(token)
    for name in sorted(words.keys() - met):
        notice(f"The label for {name} has no effect: no such name is shown; {suggestion(name, sorted(met))}")


def own_label(name: str) -> str | None:
    words, met = _own.get(({}, set()))
    met.add(plain(name))
    return literal(words[plain(name)]) if plain(name) in words else None


def typeset(name: str) -> str:
    """`mu1` becomes μ₁. Only a letter with a subscript is set as mathematics; any other name stays text."""
    if (own := own_label(name)) is not None:
        return own
    match = SYMBOL.fullmatch(plain(name))
    if match is None:
        return literal(name)
    letter, subscript = match[1], match[2] or match[3]
    symbol = "\\" + letter.replace("epsilon", "varepsilon") if len(letter) > 1 else letter
    return rf"${symbol}_{{\mathrm{{{subscript}}}}}$" if subscript else f"${symbol}$"


def numeral(value: float, digits: int = 4) -> str:
    text = f"{value:.{max(digits, 6) if abs(value) >= 10**digits else digits}g}"
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        return text.replace("-", "−")
    factor = "" if mantissa == "1" else rf"{mantissa}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def power_of_ten(exponent: float) -> str:
    return f"$10^{{{exponent + 0:g}}}$"


def equations(values: Mapping[str, float], digits: int = 4) -> str:
    return ",  ".join(f"{typeset(name)} = {numeral(value, digits)}" for name, value in values.items())


def notable(values: Mapping[str, float], defaults: Mapping[str, float]) -> dict[str, float]:
    """The values that are not the model's defaults, unless they are too many for a title."""
    changed = {name: value for name, value in values.items() if value != defaults.get(name)}
    return changed if len(changed) <= 6 else {}
