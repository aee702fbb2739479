"""Which plane of a map is meant: the same choice for plots, curves and comparisons."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Floats
from scanner.errors import InputError, notice
from scanner.experiment import DRAW, Experiment
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.numbers import number
from scanner.inputs.place import Place
from scanner.maps.provenance import Outline

SAME_VALUE = 1e-6  # relative: a value copied from printed output needs no notice


class Slice(NamedTuple):
    """`y` is None for a map with one axis. `held` has a grid value for each of the other axes."""

    x: str
    y: str | None
    held: dict[str, float]


def choose_slice(
    scan: Experiment | Outline, x: str | None, y: str | None, held: Mapping[str, object]
) -> Slice:
    """By default x is R0 or the transmission rate, else the last axis, and y is the first other axis.

    Axes that are not named in `held` are held at their middle value.
    """
    if scan.is_table:
        raise InputError("a map of a table of points has no axes, and so no slices")
    axes = scan.varied
    x, y = (None if word is None else _axis(scan, word, key) for key, word in (("x", x), ("y", y)))
    if x is not None and x == y:
        raise InputError(f"x and y are both {x}; choose two different axes")
    chosen = _held_values(scan, held)
    for key, name in (("x", x), ("y", y)):
        if name in chosen:
            raise InputError(f"{name} is the {key} axis, and cannot also be held at a value")
    free = [name for name in axes if name not in (x, y, *chosen)]
    if scan.draws and DRAW in free and (x or y or len(free) > 1):  # draws have no order
        free.remove(DRAW)
    # An axis with a single value spans nothing, so it is the last resort.
    spanning = [name for name in free if len(axes[name]) > 1]
    if x is None:
        if not free and y is None:
            raise InputError("every axis is held at a value; leave one or two of them free")
        preferred = [name for name in spanning if name in ("R0", scan.transmission)]
        x, y = ((preferred or spanning or free)[-1], y) if free else (str(y), None)
    if y is None:
        y = next((name for name in spanning if name != x), None)
    middle = {name: float(values[len(values) // 2]) for name, values in axes.items() if name not in (x, y)}
    return Slice(x, y, middle | chosen)


def choose_box(scan: Outline, held: Mapping[str, object]) -> dict[str, float]:
    """The grid values at which some axes are held."""
    if scan.is_table:
        raise InputError("a map of a table of points has no axes, and so no slices")
    chosen = _held_values(scan, held)
    if len(chosen) == len(scan.varied):
        raise InputError("every axis is held at a value; leave one or two of them free")
    return chosen


def choose_draw(scan: Outline, given: object) -> dict[str, float]:
    if len(scan.varied) == 1:
        raise InputError("draw: without axes a draw is a single point, which `scanner point` shows")
    return _held_values(scan, {DRAW: given})


def choose_lines(scan: Experiment, along: str, held: Mapping[str, object]) -> tuple[str, dict[str, float]]:
    """The axis along which lines of the grid run, and the grid values at which some others are held."""
    if scan.is_table:
        raise InputError("a map of a table of points has no axes, and so no boundaries")
    name, chosen = _axis(scan, along, "along"), _held_values(scan, held)
    if name in chosen:
        raise InputError(f"{name} is the axis to go along, and cannot also be held at a value")
    if scan.draws and name == DRAW:
        raise InputError("along: draws have no order, and so no boundaries; choose an axis")
    if np.ptp(scan.varied[name]) == 0:
        raise InputError(f"along: the axis {name} has one value, and a boundary needs a range")
    return name, chosen


def is_logarithmic(values: ArrayLike) -> bool:
    """Whether the values, in any order, are spread much more evenly in their logarithm."""
    ordered = np.unique(np.asarray(values, float))
    if len(ordered) < 3 or ordered[0] <= 0:
        return False
    linear, logarithmic = (np.std(steps) / np.mean(steps) for steps in np.diff([ordered, np.log(ordered)]))
    return bool(logarithmic < linear / 2)


def _axis(scan: Experiment | Outline, word: str, place: str) -> str:
    axes = scan.varied
    name = find_name(word, [*scan.parameters, "R0"]) if isinstance(word, str) else None
    if name is not None and name not in axes:
        state = f"is fixed at {scan.fixed[name]:g}" if name in scan.fixed else "is derived"
        if scan.draws and name in scan.draws.values:
            raise InputError(f"{place}: {name} is uncertain in this map, and no axis")
        raise InputError(f"{place}: {name} {state} in this map, whose axes are {', '.join(axes)}")
    return name or resolve_name(word, axes, place, scan.aliases)


def _held_values(scan: Experiment | Outline, held: Mapping[str, object]) -> dict[str, float]:
    chosen: dict[str, float] = {}
    for word, given in held.items():
        wanted, fixed = number(given, Place(str(word))), find_name(str(word), scan.fixed)
        if fixed and np.isclose(wanted, scan.fixed[fixed], rtol=SAME_VALUE, atol=0):
            continue
        name = _axis(scan, word, "at")
        if name in chosen:
            raise InputError(f"at: {name} is given twice, in two spellings")
        chosen[name] = _nearest(name, scan.varied[name], wanted)
    return chosen


def _nearest(name: str, values: Floats, wanted: float) -> float:
    distance = np.log(values / wanted) if wanted > 0 and is_logarithmic(values) else values - wanted
    nearest = float(values[np.argmin(np.abs(distance))])
    if not np.isclose(wanted, nearest, rtol=SAME_VALUE, atol=0):
        low, high = values.min(), values.max()
        where = "is not on the grid" if low < wanted < high else f"is outside the axis, {low:g} to {high:g}"
        notice(f"{name} = {wanted:g} {where}; using the nearest value, {nearest:.7g}")
    return nearest
