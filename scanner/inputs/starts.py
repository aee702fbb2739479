"""The start and the times of a trajectory."""

from collections.abc import Mapping

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.names import resolve_name
from scanner.models.contract import Model
from scanner.models.evaluation import shape_of
from scanner.models.expressions import Indices
from scanner.models.groups import Groups, Layout
from scanner.models.values import Values


def without_stages(model: Model, name: str, cells: Floats) -> Floats:
    return cells if model.groups.of(name) == model.groups.visible(name) else cells.sum(axis=-1)


def in_first_stage(model: Model, name: str, amounts: Floats) -> Floats:
    axes = model.groups.of(name)
    return (
        amounts
        if axes == model.groups.visible(name)
        else np.multiply.outer(amounts, np.eye(axes[-1].size)[0])
    )


def with_histories(model: Model, state: Mapping[str, Floats], values: Mapping[str, float]) -> list[Floats]:
    """Every compartment. Each stage of a delay holds what is delayed, as if that had always been so."""
    form, p = model.form, Values({model.clock: 0.0, **values})
    whole = {name: state.get(name, np.zeros(shape_of(model.groups.of(name)))) for name in form.rates}
    for name, history in form.histories.items():
        whole[name] = np.array(form.field_of({name: history})([*whole.values()], p)[0])
    return [*whole.values()]


def initial_state(model: Model, values: Mapping[str, float]) -> dict[str, Floats]:
    if not model.initial:
        raise InputError(f"start: {model.name} has no initial values, so give them here")
    return {
        name: without_stages(model, name, amount(Values(values))) for name, amount in model.initial.items()
    }


def read_start(model: Model, start: object, values: Mapping[str, float]) -> list[Floats]:
    """An array for each compartment, over its groups and stages."""
    groups, names = model.groups, [name for name in model.compartments if name not in model.form.histories]
    shapes = {name: shape_of(groups.visible(name)) for name in names}
    if isinstance(start, Mapping):
        given = {str(name): value for name, value in start.items()}
    else:
        axes = {name: groups.visible(name) for name in names}
        if groups.axes and isinstance(start, np.ndarray) and start.shape == (Layout(axes).size,):
            start = Layout(axes).split(start)
        if (
            not np.iterable(start)
            or isinstance(start, str)
            or not 2 <= len(start := list(start)) <= len(names)
        ):
            raise InputError(f"start: give values for {', '.join(names)} in this order, or by name")
        given = dict(zip(names, start, strict=False))
    state: dict[str, Floats] = {}
    for key, value in sorted(given.items(), key=lambda entry: "[" in entry[0]):
        word, bracket, rest = key.partition("[")
        name = resolve_name(word, names, "start")
        if not bracket:
            state[name] = _amounts(value, groups, groups.visible(name), f"start.{name}")
            continue
        cells = groups.cells_of(name, groups.visible(name))
        place = cells.index(resolve_name(f"{name}[{rest}".replace(", ", ","), cells, "start"))
        state.setdefault(name, np.zeros(shapes[name])).flat[place] = _amounts(
            value, groups, (), f"start.{key}"
        )
    missing = [name for name in names if name not in state and name not in model.infected]
    if missing and all(groups.visible(name) == (groups.degree,) for name in names):
        state[missing[0]] = np.maximum(1 - sum(state.values(), np.zeros(shapes[missing[0]])), 0)
    return with_histories(
        model, {name: in_first_stage(model, name, own) for name, own in state.items()}, values
    )


def _amounts(value: object, groups: Groups, axes: Indices, place: str) -> Floats:
    try:
        amounts = np.array(np.broadcast_to(np.asarray(value, float), shape_of(axes)))
    except (TypeError, ValueError) as error:
        count, kind = (
            " by ".join(map(str, shape_of(axes))),
            "degrees" if axes == (groups.degree,) else "groups",
        )
        raise InputError(
            f"{place}: need a number" + f", or one for each of the {count} {kind}" * bool(axes)
        ) from error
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
