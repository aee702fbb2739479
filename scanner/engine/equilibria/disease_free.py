"""The disease-free state, and the transmission rate that gives a wanted R0."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.field import VectorField
from scanner.models.contract import Amount, Values
from scanner.models.system import System, level_floor
from scanner.numerics.matrices import inverse, is_hurwitz
from scanner.numerics.trees import choose, moved
from scanner.numerics.types import Count, Flag, Matrix, Scalar, Vector
from scanner.regimes import Reason

FLOOR = level_floor("float64")
SMALL_R0 = 1e-4


class DiseaseFree(NamedTuple):
    """
    Attributes:
        growth: The per-capita growth rate of an invasion.
        rate: The size of the gains and losses whose difference that is: the model's fast time scale.
        reason: Why there is nothing to classify here, if so.
    """

    x: Vector
    r0: Scalar
    growth: Scalar
    rate: Scalar
    reason: Count


def find_disease_free(
    system: System, values: dict[str, Amount], r0: Scalar
) -> tuple[VectorField, DiseaseFree]:
    """The field at a point and its free state. Unless `r0` is NaN, it sets the transmission rate."""
    is_inside = system.admits(values) & ~(r0 < 0)
    field = VectorField(system, values, jnp.ones(()))
    x, found = _relax(field, system.guess(Values(values)))
    transmission, reached = solve_transmission(
        lambda rate: replace(field, values=values | {system.transmission: rate}).r0(x), r0
    )
    transmission = jnp.where(jnp.isnan(r0), values[system.transmission], transmission)
    reached |= jnp.isnan(r0)
    values = values | {system.transmission: transmission}
    field = VectorField(system, values, system.population(x, Values(values)) * jnp.ones(()))
    if system.shares:  # the shares of an invasion depend on the transmission rate
        x, found = _relax(field, x)

    def growth_with(rate: Scalar) -> Scalar:
        return replace(field, values=values | {system.transmission: rate}).rates(x, jnp.float64(FLOOR))[1]

    growth, gain = jax.jvp(growth_with, (transmission,), (transmission,))
    found &= field.population > 0
    reason = jnp.select(
        [~is_inside, ~found, ~reached], [Reason.outside_domain, Reason.no_free_state, Reason.unreachable_R0]
    )
    r0 = jnp.where(jnp.isnan(r0), field.r0(x), r0)
    r0 = jnp.where((transmission == 0) & (jnp.abs(r0) < 1e-12), 0, r0)  # what rounding leaves
    return field, DiseaseFree(x, r0, growth, jnp.abs(gain) + jnp.abs(growth), reason)


def _relax(field: VectorField, x: Vector) -> tuple[Vector, Flag]:
    """Where x goes without infection, and whether it arrives at an attracting state."""
    floor = jnp.float64(FLOOR)
    if not field.system.is_affine:
        x = _continue_in_time(field, x)
    x = field.rest(field.rest(x, floor)[0], floor)[0]
    jacobian = field.jacobian(x, floor)
    size = field.norm(x)
    settled = field.norm(jacobian.resolve(0.0, field.rates(x, floor)[0])) <= 1e-9 * (size + 1e-9)
    if isinstance(jacobian.block, tuple):
        return x, settled & jnp.all(jnp.concatenate([jnp.ravel(rate) < 0 for rate in jacobian.block]))
    return x, settled & is_hurwitz(jacobian.block, jnp.abs(jnp.diag(jacobian.block)).mean())


def _continue_in_time(field: VectorField, x: Vector) -> Vector:
    """Implicit Euler steps that grow into Newton steps, and so end on an attracting state, not just any."""
    floor = jnp.float64(FLOOR)

    def block_at(x: Vector) -> Matrix:
        block = field.jacobian(x, floor).block
        return jnp.diag(jnp.stack(block)) if isinstance(block, tuple) else block

    def step(carry: tuple[Vector, Scalar, Count]) -> tuple[Vector, Scalar, Count]:
        x, shift, count = carry
        resolvent, sign = inverse(shift * jnp.eye(len(x)) - block_at(x))
        after = moved(x, 1.0, tuple((resolvent * jnp.stack(field.rates(x, floor)[0])).sum(axis=1)))
        shares = after[len(x) - field.system.shares :]
        follows = (sign > 0) & (jnp.stack([*after, 1.0 - sum(shares)]).min() >= -1e-12)
        return choose(follows, after, x), shift * jnp.where(follows, 0.25, 3.0), count + 1

    fastest = jnp.abs(jnp.diag(block_at(x))).max() + FLOOR
    return jax.lax.while_loop(
        lambda carry: (carry[1] > 1e-14 * fastest) & (carry[2] < 300), step, (x, 2 * fastest, jnp.asarray(0))
    )[0]


def solve_transmission(r0_at: Callable[[Scalar], Scalar], wanted: Scalar) -> tuple[Scalar, Flag]:
    """By secant steps on log R0 against the log rate. The first is exact where R0 is proportional to it."""
    # R0 may be a difference of terms near 1, so a tiny one is reached by a power law from a small one.
    target = jnp.where(wanted < SMALL_R0, SMALL_R0, wanted)

    def is_off(r0: Scalar) -> Flag:
        return jnp.abs(r0 - target) > 8e-15 * jnp.maximum(target, 1)

    def step(carry: tuple[Scalar, Scalar, Scalar, Count]) -> tuple[Scalar, Scalar, Scalar, Count]:
        rate, r0, power, count = carry
        r0 = jnp.maximum(r0, 1e-8)
        better = rate * jnp.clip((target / r0) ** power, 1e-30, 1e30)
        reached = r0_at(better)
        span = jnp.log(better / rate)
        measured = span / jnp.log(reached / r0)
        is_sound = (
            (jnp.abs(span) > 1e-3) & (jnp.minimum(r0, reached) > 1e-8) & (measured > 0) & (measured < 1e6)
        )
        return better, reached, jnp.where(is_sound, measured, power), count + 1

    one = jnp.ones(())
    start = (one, r0_at(one), one, jnp.asarray(0))
    rate, r0, power, _ = jax.lax.while_loop(lambda carry: is_off(carry[1]) & (carry[3] < 60), step, start)
    rate = jnp.where(wanted < target, rate * (wanted / target) ** power, rate)
    is_reached = jnp.abs(r0 - target) < 1e-9 * target
    return jnp.where(is_reached, rate, jnp.nan), is_reached
