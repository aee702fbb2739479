"""R0 under forcing: by what the new infections must be divided, for an invasion to neither grow nor shrink
over a period (Wang and Zhao 2008)."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.coordinates.seasons import TimedField
from scanner.engine.cycles.shooting import over_periods
from scanner.engine.integrate.chart import Chart
from scanner.models.values import Values
from scanner.numerics.matrices import log_spectral_radius, product
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.structure.reproduction import next_generation

MOST_SECANTS = 40


def invasion_growth(
    base: LogField,
    chart: Chart,
    method: str,
    free: Row,
    transmission: Scalar,
    divisor: Scalar,
    is_needed: Flag,
) -> Scalar:
    """The logarithm of the invasion's largest Floquet multiplier, on the orbit without infection.

    The fundamental matrix is kept at a constant size, and its growth is added up apart.
    """
    system, size, count = base.system, len(free), len(base.system.structure.diseased)

    def rates(state: Row, t: Scalar) -> Row:
        field, z, matrix = base.at(t), state[:size], state[size:-1].reshape(count, count)
        amounts = system.spread(jnp.where(z > th.PRESENT, field.amounts(z), 0))
        p = Values(field.values | {system.model.scaled: transmission})
        infections, transitions = next_generation(system.model, system.structure, amounts, p)
        change = product(infections / divisor - transitions, matrix)
        growth, hosts = change.sum() / matrix.sum(), jnp.where(free > th.PRESENT, field.velocity(z), 0)
        return jnp.concatenate([hosts, (change - growth * matrix).ravel(), growth[None]])

    chart = replace(chart, field=TimedField(rates), scale=jnp.ones_like)
    first = jnp.concatenate([free, np.eye(count).ravel(), np.zeros(1)])
    last = over_periods(chart.flow(method, th.FLOQUET_TOLERANCE), chart.begin(first), 1.0 * is_needed).state.z
    return last[-1] + log_spectral_radius(last[size:-1].reshape(count, count), squarings=48)


def find_threshold(
    growth_at: Callable[[Scalar, Scalar, Flag], Scalar],
    rate: Scalar,
    r0: Scalar,
    is_wanted: Flag,
    is_needed: Flag,
) -> tuple[Scalar, Scalar]:
    """The transmission rate and R0, by secant steps. The rate is changed if R0 `is_wanted`, and else R0."""

    def scaled(x: Scalar) -> tuple[Scalar, Scalar]:
        return choose(is_wanted, (rate * jnp.exp(x), r0), (rate, r0 * jnp.exp(-x)))

    Carry = tuple[Scalar, Scalar, Scalar, Count]

    def step(carry: Carry) -> Carry:
        x, last, before, count = carry
        growth = growth_at(*scaled(x), is_needed)
        change = jnp.clip(-growth * (x - last) / (growth - before), -1, 1)
        return x + jnp.where(count == 0, 0.01, change), x, growth, count + 1

    def goes_on(carry: Carry) -> Flag:
        return is_needed & (carry[3] < MOST_SECANTS) & (jnp.abs(carry[0] - carry[1]) > th.FORCED_R0_ERROR)

    zero = jnp.zeros(())
    x, last, *_ = jax.lax.while_loop(goes_on, step, (zero, zero + 1, zero, jnp.int32(0)))
    return scaled(jnp.where(is_needed & ~(jnp.abs(x - last) <= th.FORCED_R0_ERROR), jnp.nan, x))
