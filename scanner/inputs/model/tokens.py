"""The text of a formula as tokens, whether it was typed, or pasted from a page or from LaTeX."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from scanner.inputs.model.operations import FormulaError
from scanner.inputs.names import with_powers, without_latex

MAX_LENGTH = 10_000

NAME = re.compile(r"[^\W\d]\w*")
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
CLOSING = {"(": ")", "[": "]", "{": "}"}
_LABEL = r"""'[^']*'(?=\s*[,\]])|"[^"]*"(?=\s*[,\]])"""
_TOKEN = re.compile(rf"{_LABEL}|{NUMBER.pattern}|{NAME.pattern}|\*\*|\\[A-Za-z]+|\S")
_TYPOGRAPHY = str.maketrans("−–‐‑×·⋅∙•∗÷∕（）", "----******//()")
_FRACTIONS = ("\\frac", "\\dfrac", "\\tfrac")
# Between whole numbers, of which the second is no power of ten.
_RAISED_POINT = re.compile(
    r"(?<![\w.])(?<![0-9][eE][-+])([0-9]+)([·⋅∙•])(?!10\s*(?:\^|\*\*))([0-9]+)(?![0-9.])"
)
_FALLEN_EXPONENT = re.compile(r"([0-9]\s*[×·⋅]\s*10)[-−–]([0-9]+)")  # as copying from a PDF leaves it


def tokenize(text: str) -> list[str]:
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than {MAX_LENGTH:,} characters; split it into definitions")
    text = with_powers(text)
    if found := _FALLEN_EXPONENT.search(text):
        raise two_readings(f"10-{found[2]}", f"10^-{found[2]}", f'"10 - {found[2]}"')
    if re.search(r"\\sqrt\s*\[", text):
        raise FormulaError("write a root as a power, as in x^(1/3)")
    if found := _RAISED_POINT.search(text):
        raise two_readings(found[0], f"{found[1]}.{found[3]}", f"{found[1]}*{found[3]}")
    matches = list(_TOKEN.finditer(without_latex(text).translate(_TYPOGRAPHY)))
    _refuse_decimal_commas(matches)
    return list(_with_quotients([match[0] for match in matches]))


def as_released(text: str) -> str:
    """A stored model file, with each doubtful number spelt as it was read when its map was made."""
    text = _RAISED_POINT.sub(r"\1*\3", _FALLEN_EXPONENT.sub(r"\1 - \2", text))
    return re.sub(r"(?<![\w.])([0-9]+),(?=[0-9])", r"\1, ", text)


def two_readings(written: str, *readings: str) -> FormulaError:
    return FormulaError(f"{written} may mean {' or '.join(readings)}; write one of the two")


@dataclass
class _Call:
    name: str
    commas: int = 0
    between_digits: tuple[str, str] | None = None


def _refuse_decimal_commas(matches: list[re.Match[str]]) -> None:
    """Only `min` and `max` take one argument less as readily. Elsewhere a leading zero gives it away."""
    calls = [_Call("")]
    for before, match, after in zip([None, *matches], matches, [*matches[1:], None], strict=False):
        if match[0] in CLOSING:
            calls.append(_Call(before[0] if before else ""))
        elif match[0] in CLOSING.values() and len(calls) > 1:
            call = calls.pop()
            if digits := call.between_digits:
                has_zero = re.match("0[0-9]", digits[1]) and match[0] == ")"
                if has_zero or (call.name in ("min", "max") and call.commas > 1):
                    raise two_readings(",".join(digits), ".".join(digits), f'"{", ".join(digits)}"')
        elif match[0] == "," and before and after:
            calls[-1].commas += 1
            is_tight = before.end() + 1 == after.start()
            if is_tight and re.fullmatch("[0-9]+,[0-9]+([eE].*)?", f"{before[0]},{after[0]}"):
                calls[-1].between_digits = calls[-1].between_digits or (before[0], after[0])


def _with_quotients(tokens: list[str]) -> Iterator[str]:
    r"""\frac{a}{b} becomes {{a}/{b}}."""
    sequels, waiting = list[str](), ""  # what follows each open brace's close; and the next one's
    for token, after in zip(tokens, [*tokens[1:], ""], strict=False):
        if token in _FRACTIONS:
            token, waiting = "{", "/"
        elif token == "{":
            sequels.append(waiting)
            waiting = ""
        elif token == "}" and sequels and (sequel := sequels.pop()):
            yield token
            token, waiting = sequel, "}" * (sequel == "/")
        if waiting and after != "{":
            raise FormulaError(r"\frac needs both of its parts in braces, as in \frac{a}{b}")
        yield token


def is_single_term(tokens: list[str]) -> bool:
    """Whether a minus sign can stand before the formula without brackets."""
    depth = 0
    for token in tokens:
        depth += (token in CLOSING) - (token in CLOSING.values())
        if depth == 0 and token in ("+", "-"):
            return False
    return True
