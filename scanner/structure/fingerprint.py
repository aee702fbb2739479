"""What tells models apart. For one that was written in Python, it is the operations that it traces to."""

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr

from scanner.models.contract import Model
from scanner.models.expressions import digest_of
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.jaxprs import Slot, flatten
from scanner.numerics.platforms import jax_settings


def fingerprint(model: Model) -> str | None:
    """By which a map recognises a model that was written in Python. Maps store it, so it may never change."""
    names = model.compartments, model.infected, model.defaults, model.transmission, model.population
    forcing = (model.forcing_period,) if model.forcing_period else ()
    text = _operations(model)
    return text and digest_of((names, (model.states_population, *model.initial, *forcing), text))


def code_digest(model: Model) -> str | None:
    """Of all in a model that reaches compiled code: not its name, its defaults or its wording."""
    domains = sorted((name, parameter.domain) for name, parameter in model.parameters.items())
    text = _operations(model) if model.form.opaque else model.form.digest
    names = model.compartments, model.infected, domains, model.transmission, model.forcing_period
    return text and digest_of((names, model.kind, [*model.rules], text))


def _operations(model: Model) -> str | None:
    """None for a model that cannot be traced, or that calls back into Python."""

    def everything(y: Amounts, values: dict[str, Amount]) -> object:
        def rates(y: Amounts, values: dict[str, Amount]) -> object:
            return [field(y, Values(values)) for field in (model.field, model.new_infections) if field]

        initial = {name: amount(Values(values)) for name, amount in model.initial.items()}
        # With the derivative, since a custom rule for it does not show in the function itself.
        return jax.jvp(rates, (y, values), (y, values)), model.admits(values), initial

    ones = (1.0,) * len(model.compartments), dict.fromkeys(model.parameters, 1.0)
    ones[1].update({model.clock: 1.0} if model.forcing_period else {})
    with jax_settings():
        try:
            text = _text(jax.make_jaxpr(everything)(*ones))
        except Exception:  # the field is the user's code, and `probe` says what is wrong with it
            return None
    return None if "callback" in text else text


def _text(traced: ClosedJaxpr) -> str:
    """Unlike a printed jaxpr, it has the value of every constant."""
    graph = flatten(traced)
    slots = [*graph.inputs, *(slot for operation in graph.operations for slot in operation.outputs)]
    numbers = {slot: str(number) for number, slot in enumerate(slots)}

    def name(slot: Slot) -> str:
        return f"{numbers.get(slot) or np.asarray(slot.value).tobytes().hex()}:{slot.dtype}{slot.shape}"

    lines = [
        repr((each.name, each.options, *map(name, each.inputs), *map(_text, each.subprograms)))
        for each in graph.operations
    ]
    return "\n".join([*lines, *map(name, graph.outputs)])
