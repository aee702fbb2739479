"""The values along one axis of a grid."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Literal

import numpy as np

from scanner.arrays import Floats
from scanner.inputs.numbers import vector
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, Whole, within

# An axis is held in memory, unlike the grid. This many values take 80 MB.
MAX_AXIS_LENGTH = 10_000_000


class RangeTable(Schema):
    start: Number
    stop: Number
    num: Annotated[Whole, within(1, MAX_AXIS_LENGTH)]
    scale: Literal["linear", "log"] = "linear"


def axis_values(given: object, place: Place) -> Floats:
    if isinstance(given, int | float | str):
        raise place.error(
            f"an axis is a list or a table of start, stop and num, got {given!r}; "
            "a single value belongs in parameters"
        )
    values = (
        _spaced(RangeTable.check(given, place), place) if isinstance(given, Mapping) else vector(given, place)
    )
    if len(values) == 0:
        raise place.error("the axis is empty")
    ordered = np.sort(values)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        raise place.error(f"the value {repeated[0]:g} is repeated; the values of an axis must differ")
    return values


def _spaced(span: RangeTable, place: Place) -> Floats:
    for key, end in (("start", span.start), ("stop", span.stop)):
        if span.scale == "log" and end <= 0:
            raise (place / key).error(f"a log axis needs a positive {key}, got {end:g}")
    if span.num == 1:
        if span.start != span.stop:
            raise (place / "num").error("one value cannot reach from start to stop; list it, as in [0.5]")
        return np.array([span.start])
    return (_logarithmic if span.scale == "log" else _linear)(span.start, span.stop, span.num)


def _linear(start: float, stop: float, num: int) -> Floats:
    """Exact arithmetic on the decimals as written, for `linspace` can miss R0 = 1 and so pick a side."""
    first = Fraction(repr(start))
    step = (Fraction(repr(stop)) - first) / (num - 1)
    unit = math.lcm(first.denominator, step.denominator)
    offset, stride = int(first * unit), int(step * unit)
    return np.fromiter(((offset + stride * index) / unit for index in range(num)), np.float64, num)


def _logarithmic(start: float, stop: float, num: int) -> Floats:
    """Values within rounding error of a short decimal become that decimal."""
    values = np.geomspace(start, stop, num)
    short = np.fromiter((float(f"{value:.6g}") for value in values), np.float64, num)
    values[1:-1] = np.where(np.abs(short - values) <= 1e-14 * values, short, values)[1:-1]
    return values
