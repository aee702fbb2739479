"""Names as people write them: `μ₁`, `mu_1` and `mu1` are one name."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType

from scanner.errors import InputError, suggestion

GREEK = (  # the letters that LaTeX knows by name, as a pattern
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)


def _spelt_out(letter: str) -> str:
    word = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return word.capitalize() if letter.isupper() else word.lower()


_GREEK = {ord(letter): _spelt_out(letter) for letter in "αβγδεζηθικλμνξοπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_WORDS = f"{GREEK}|exp|ln|log|sqrt|sin|cos|tanh|min|max"
_LATEX: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"\\(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle)(?![A-Za-z])|\\[,;:! ]|\\(?=[{}])|\$": " ",
    r"\\(?:mathrm|mathit|text|operatorname)\{(\w+)\}": r"\1",
    r"\\(?:cdot|times)(?![a-z])": "*",
    r"\\(?:to|rightarrow)(?![a-z])": "->",
    rf"(_?)\\(?:var)?({_WORDS})(?![a-z])": lambda found: (found[1] or " ") + found[2],
    r"_\{\s*(\w+)\s*\}": r"_\1 ",
}
# What follows a backslash in LaTeX. TOML would take the first letters of \beta, \tau and \nu for escapes.
LATEX_COMMAND = (
    f"(?:(?:var)?(?:{_WORDS})|[dt]?frac|cdot|times|dot|left|right|rightarrow|to|[bB]igg?[lr]?|q?quad"
    "|displaystyle|mathrm|mathit|text|operatorname)(?![a-z])|[,;:!{}]"
)


def with_powers(text: str) -> str:
    """I² is I^2."""
    return re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: f"^{raised[0].translate(_SUPERSCRIPTS)} ", text)


def without_latex(text: str) -> str:
    """But for its braces and fractions."""
    for pattern, replacement in _LATEX.items() if re.search(r"[\\${]", text) else ():
        text = re.sub(pattern, replacement, text)
    return text


@lru_cache(maxsize=4096)
def plain(word: str) -> str:
    """The spelling in which names are compared. Case is kept, for `A` and `a` are different parameters."""
    word = unicodedata.normalize("NFKC", without_latex(word)).strip().translate(_GREEK)
    return re.sub(r"(?<=[A-Za-z])_(?=\d)", "", word)


def find_name(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` spells, if there is exactly one."""
    matches = [name for name in known if plain(name) == plain(word)]
    if word in matches:
        return word
    return matches[0] if len(matches) == 1 else None


def unknown_name(word: str, known: Iterable[str], aliases: Mapping[str, str] = MappingProxyType({})) -> str:
    """What to tell someone who wrote `word`."""
    if alias := find_name(word, aliases):
        return f"{word!r} is called {aliases[alias]!r} here"
    names = list(known)
    advice = suggestion(plain(word), map(plain, names))
    for name in names:
        advice = advice.replace(repr(plain(name)), repr(name))
    return f"{word!r} is unknown; {advice}"


def resolve_name(
    word: str, known: Iterable[str], place: str, aliases: Mapping[str, str] = MappingProxyType({})
) -> str:
    """The known name that `word` spells, or else an error that starts with `place`."""
    names = list(known)
    if not isinstance(word, str):
        raise InputError(f"{place}: expected a name, got {word!r}")
    name = find_name(word, names)
    if name is None:
        raise InputError(f"{place}: {unknown_name(word, names, aliases)}")
    return name
