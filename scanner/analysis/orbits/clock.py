"""The time, as a forced model reads it."""

import jax.numpy as jnp

from scanner.coordinates.seasons import find_breaks
from scanner.models.contract import Model
from scanner.models.values import Amount
from scanner.numerics.types import Scalar

LEAST_STEPS = 50  # in a period


def at_time(model: Model, values: dict[str, Amount], t: Amount) -> dict[str, Amount]:
    return values | {model.clock: t % model.period_of(values)} if model.forcing_period else values


def longest_step(model: Model, values: dict[str, Amount]) -> Scalar:
    """So that no step passes over a season, or over a short holiday."""
    if not model.forcing_period:
        return jnp.asarray(jnp.inf)
    period = jnp.asarray(model.period_of(values), float)
    breaks = find_breaks(model, {name: jnp.asarray(at) for name, at in values.items()})[0]
    gaps = jnp.diff(period[None] if breaks is None else breaks, prepend=0, append=period)
    return jnp.minimum(period / LEAST_STEPS, jnp.where(gaps > 1e-6 * period, gaps / 3, jnp.inf).min())
