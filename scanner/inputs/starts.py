"""The start and the times of a trajectory."""

from collections.abc import Mapping

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.names import resolve_name
from scanner.models.contract import Model
from scanner.models.values import Values


def initial_state(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    if not model.initial:
        raise InputError(f"start: {model.name} has no initial values, so give them here")
    return {name: amount(Values(values)) for name, amount in model.initial.items()}


def read_start(model: Model, start: object) -> list[Floats]:
    """A value for each compartment; for a network, a vector over the degree classes."""
    names = model.compartments
    shape = tuple(map(len, model.classes.values()))
    if isinstance(start, Mapping):
        given = {resolve_name(str(name), names, "start"): value for name, value in start.items()}
    else:
        if shape and isinstance(start, np.ndarray) and start.shape == (len(names) * shape[0],):
            start = start.reshape(len(names), -1)
        if (
            not np.iterable(start)
            or isinstance(start, str)
            or not 2 <= len(start := list(start)) <= len(names)
        ):
            raise InputError(f"start: give values for {', '.join(names)} in this order, or by name")
        given = dict(zip(names, start, strict=False))
    state = {name: _amounts(value, shape, f"start.{name}") for name, value in given.items()}
    missing = [name for name in names if name not in state and name not in model.infected]
    if shape and missing:
        state[missing[0]] = np.maximum(1 - sum(state.values(), np.zeros(shape)), 0)
    return [state.get(name, np.zeros(shape)) for name in names]


def _amounts(value: object, shape: tuple[int, ...], place: str) -> Floats:
    try:
        amounts = np.broadcast_to(np.asarray(value, float), shape)
    except (TypeError, ValueError) as error:
        wanted = f"a number, or one for each of the {shape[0]} degrees" if shape else "a number"
        raise InputError(f"{place}: need {wanted}") from error
    if not np.all(np.isfinite(amounts) & (amounts >= 0)):
        raise InputError(f"{place}: need a finite value that is not negative")
    return amounts


def read_times(times: object) -> Floats:
    try:
        moments = np.asarray(times, float)
    except (TypeError, ValueError) as error:
        raise InputError("times: need a list of numbers") from error
    if (
        moments.ndim != 1
        or len(moments) < 2
        or not (np.isfinite(moments).all() and (np.diff(moments) > 0).all())
    ):
        raise InputError("times: need at least two finite times in ascending order, the first for the start")
    return moments
