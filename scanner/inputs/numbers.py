"""Numbers from TOML values, command lines and Python objects."""

import math
import reprlib
import unicodedata

import numpy as np

from scanner.arrays import Floats
from scanner.inputs.place import Place


def shown(value: object) -> str:
    """A value as a message quotes it: short, and in TOML's spelling."""
    if isinstance(value, np.generic):
        value = value.item()
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def ascii_digits(text: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces become their plain forms."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()


def finite(value: object) -> float:
    """A finite number, given as such or as text like "0.5" or "1/70". Raises ValueError with the cause."""
    try:
        if isinstance(value, str):
            numerator, slash, denominator = ascii_digits(value).partition("/")
            result = float(numerator) / float(denominator) if slash else float(numerator)
        elif (array := np.asarray(value)).ndim == 0 and array.dtype.kind in "iufO":
            result = float(array.item())
        else:
            raise TypeError
    except (TypeError, ValueError, ArithmeticError):
        hint = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise ValueError(f"expected a number, got {shown(value)}{hint}") from None
    if not math.isfinite(result):
        raise ValueError(f"expected a finite number, got {shown(value)}")
    return result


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
