"""Other ways to write a model, none of which may change its attractors."""

import json
import tomllib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanner.coordinates.building import system_of
from scanner.inputs.model.reader import parse_model
from scanner.models.contract import Model
from scanner.models.file_model import FileModel
from scanner.models.values import Amount, Amounts, Values

HEADS, DAYS, FAST = 3e7, 365.0, 1e6
Tables = dict[str, dict[str, object]]


class Rewritten(NamedTuple):
    """Its levels and its times are these multiples of the original's."""

    model: Model
    level: float = 1.0
    time: float = 1.0


def _with_tables(model: FileModel, change: Callable[[Tables], Tables]) -> Rewritten:
    """`change` gives the tables to replace. An empty one is left out."""
    content = tomllib.loads(model.text)
    content |= change(content)
    lines = [f"{key} = {json.dumps(value)}" for key, value in content.items() if not isinstance(value, dict)]
    for name, table in ((key, value) for key, value in content.items() if isinstance(value, dict) and value):
        lines += [f"[{name}]", *(f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items())]
    return Rewritten(parse_model("\n".join(lines), f"{model.name}.toml"))


def backwards(model: FileModel) -> Rewritten:
    """With the flows, and so the compartments, in the opposite order."""
    key = "flows" if model.form.flows else "equations"
    return _with_tables(model, lambda old: {key: dict(reversed(old[key].items()))})


def as_equations(model: FileModel) -> Rewritten:
    rates = dict(line.split("' = ") for line in model.equations[: len(model.compartments)])
    return _with_tables(model, lambda _: {"flows": {}, "equations": {**rates}})


def with_fast_stage(model: FileModel) -> Rewritten:
    """New cases pass through one more stage, which is a million times as fast as any rate of the model."""
    system, (first, *_) = system_of(model), model.infected
    assert system.structure is not None
    y = np.array([1e-3 if name in system.structure.diseased else 1.0 for name in model.compartments])
    values = Values({model.clock: 0.0} | model.defaults)
    base = np.array(model.field(list(y), values))
    losses = [abs((model.field(list(y * (1 + unit)), values) - base) @ unit) for unit in np.eye(len(y))]
    rate = f"{FAST * max(losses / y):.3g}*brief"

    def change(old: Tables) -> Tables:
        if "equations" in old:
            gain = f"{rate.removesuffix('*brief')}*{first}"
            return {"equations": old["equations"] | {"brief": f"{gain} - {rate}"}}
        key = next(key for key in old["flows"] if key.split("->")[1].strip() in model.infected)
        source, target = key.split("->")
        flows = {(f"{source}-> brief" if each == key else each): flow for each, flow in old["flows"].items()}
        return {"flows": flows | {f"brief ->{target}": rate}}

    return _with_tables(model, change)


def in_other_units(model: FileModel) -> Rewritten:
    """In Python, with heads for shares, a longer unit of time, and the compartments in the opposite order."""
    structure = system_of(model).structure
    assert structure is not None
    units = [1.0 if name in structure.bounded else HEADS for name in model.compartments]
    period = model.forcing_period
    days = 1.0 if isinstance(period, str) else DAYS

    def field(y: Amounts, p: Values) -> Amounts:
        p = Values(vars(p) | {model.clock: p[model.clock] * days}) if period else p
        rates = model.field([amount / unit for amount, unit in zip(y[::-1], units, strict=True)], p)
        return [rate * unit * days for rate, unit in zip(rates, units, strict=True)][::-1]

    def in_heads(size: Callable[[Values], Amount]) -> Callable[[Values], Amount]:
        return lambda p: HEADS * size(p)

    other = Model(
        model.name,
        model.compartments[::-1],
        model.infected[::-1],
        model.parameters,
        field,
        transmission=model.transmission,
        initial={min(law.weights): in_heads(law.size) for law in structure.totals},
        forcing_period=period / days if isinstance(period, float) else period,
    )
    return Rewritten(other, HEADS, 1 / days)


FORMS = {form.__name__: form for form in (backwards, as_equations, in_other_units, with_fast_stage)}
