"""Names and numbers as a journal prints them."""

import re
from collections.abc import Mapping

from scanner.inputs.names import plain

GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
SYMBOL = re.compile(rf"({GREEK.pattern}|[A-Za-z])(?:([0-9]+)|_([A-Za-z0-9]+))?")


def literal(text: str) -> str:
    """Text that matplotlib shows as it is."""
    return text.replace("$", r"\$")


def typeset(name: str) -> str:
    """`mu1` becomes μ₁. Only a letter with a subscript is set as mathematics; any other name stays text."""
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
