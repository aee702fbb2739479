"""Numbers from TOML values, command lines and Python objects."""

import math
import reprlib
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from scanner.arrays import Floats
from scanner.inputs.model.notation import Notation
from scanner.inputs.model.operations import FormulaError
from scanner.inputs.model.parser import Words, parse
from scanner.inputs.model.tokens import CLOSING, NUMBER, tokenize
from scanner.inputs.names import plain, with_powers
from scanner.inputs.place import Place
from scanner.models.expressions import Expression, constant


def shown(value: object) -> str:
    """A value as a message quotes it: short, and in TOML's spelling."""
    if isinstance(value, np.generic):
        value = value.item()
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def ascii_digits(text: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces become plain, and 10⁶ not 106."""
    return unicodedata.normalize("NFKC", with_powers(text)).replace("−", "-").replace("–", "-").strip()


def finite(value: object) -> float:
    """A finite number, given as such or as text like "1/(70*365)". Raises ValueError with the cause."""
    try:
        if isinstance(value, str):
            result = _of_text(value)
        elif (array := np.asarray(value)).ndim == 0 and array.dtype.kind in "iufO":
            result = float(array.item())
        else:
            raise TypeError
    except FormulaError as error:
        raise ValueError(f"expected a number, got {shown(value)}{f': {error}' * bool(str(error))}") from None
    except (TypeError, ValueError, ArithmeticError):
        raise ValueError(f"expected a number, got {shown(value)}") from None
    if not math.isfinite(result):
        raise ValueError(f"expected a finite number, got {shown(value)}")
    return result


def _of_text(text: str) -> float:
    numerator, slash, denominator = (digits := ascii_digits(text)).partition("/")
    with suppress(ValueError):
        return float(numerator) / float(denominator) if slash else float(numerator)
    tokens = tokenize(digits)
    numbers = [float(token) for token in tokens[::2] if NUMBER.fullmatch(token)]
    if (
        {*tokens[1::2]} == {"-"}
        and 2 * len(numbers) > len(tokens)
        and (numbers[2:] or numbers[0] < numbers[1])
    ):
        raise FormulaError("it may be a range or a date; put a difference in brackets")
    if any(NUMBER.fullmatch(one) and other in CLOSING for one, other in pairwise(tokens)):
        raise FormulaError("the bracket may hold an interval; leave that out, or write a product with *")
    tokens = Notation({}, (), {}).written_out(tokens)
    if not any(NUMBER.match(token) or plain(token) == "pi" for token in tokens):
        raise FormulaError
    return parse(tokens, _NoNames()).value


class _NoNames:
    def value(self, word: str, subscripts: Sequence[Words]) -> Expression:
        if plain(word) != "pi" or subscripts:
            raise FormulaError
        return constant(math.pi)

    def total(self, *_: object) -> Expression:
        raise FormulaError

    delayed = total


def whole(value: object) -> int:
    """Like `finite`, for counts; 1e5 and 32.0 are whole."""
    result = finite(value)
    if not result.is_integer():
        raise ValueError(f"expected a whole number, got {shown(value)}")
    return int(result)


def number(value: object, place: Place) -> float:
    try:
        return finite(value)
    except ValueError as error:
        raise place.error(str(error)) from None


def vector(values: object, place: Place) -> Floats:
    """A fresh array of finite numbers, from a list or anything like an array."""
    if not isinstance(values, list | tuple):
        array = np.asarray(values)
        if array.ndim != 1:
            got = f"an array of shape {array.shape}" if array.ndim else shown(values)
            raise place.error(f"expected a list of numbers, got {got}")
        if array.dtype.kind in "iuf" and np.isfinite(array).all():
            return array.astype(np.float64)
        return vector(list(array), place)
    result = np.empty(len(values))
    for index, value in enumerate(values):
        try:
            result[index] = finite(value)
        except ValueError as error:
            raise place.error(f"value {index + 1}: {error}") from None
    return result
