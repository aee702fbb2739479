"""The disease-free state of a model that reduces to its level."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField
from scanner.coordinates.system import System
from scanner.engine.equilibria.transmission import solve_transmission
from scanner.models.values import Amount, Values
from scanner.numerics.matrices import inverse, is_hurwitz, times
from scanner.numerics.trees import choose, moved
from scanner.numerics.types import Count, Flag, Matrix, Scalar, Vector
from scanner.regimes import Reason

MOST_ITERATIONS = 300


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
) -> tuple[LevelField, DiseaseFree]:
    """The field at a point and its free state. Unless `r0` is NaN, it sets the transmission rate."""
    is_inside = system.admits(values) & ~(r0 < 0)
    field = LevelField(system, values, jnp.ones(()))
    x, found = _relax(field, system.guess(Values(values)))
    transmission, reached = solve_transmission(
        lambda rate: replace(field, values=values | {system.transmission: rate}).r0(x), r0
    )
    transmission = jnp.where(jnp.isnan(r0), values[system.transmission], transmission)
    reached |= jnp.isnan(r0)
    values = values | {system.transmission: transmission}
    field = LevelField(system, values, system.population(x, Values(values)) * jnp.ones(()))
    if system.fractions:  # the fractions of an invasion depend on the transmission rate
        x, found = _relax(field, x)

    def growth_with(rate: Scalar) -> Scalar:
        return replace(field, values=values | {system.transmission: rate}).rates(
            x, jnp.float64(th.LEVEL_FLOOR)
        )[1]

    growth, gain = jax.jvp(growth_with, (transmission,), (transmission,))
    found &= field.population > 0
    reason = jnp.select(
        [~is_inside, ~found, ~reached], [Reason.outside_domain, Reason.no_free_state, Reason.unreachable_R0]
    )
    r0 = jnp.where(jnp.isnan(r0), field.r0(x), r0)
    r0 = jnp.where((transmission == 0) & (jnp.abs(r0) < th.ROUNDED_ZERO), 0, r0)  # what rounding leaves
    return field, DiseaseFree(x, r0, growth, jnp.abs(gain) + jnp.abs(growth), reason)


def _relax(field: LevelField, x: Vector) -> tuple[Vector, Flag]:
    """Where x goes without infection, and whether it arrives at an attracting state."""
    floor = jnp.float64(th.LEVEL_FLOOR)
    if not field.system.is_affine:
        x = _continue_in_time(field, x)
    x = field.rest(field.rest(x, floor)[0], floor)[0]
    jacobian = field.jacobian(x, floor)
    size = field.norm(x)
    settled = field.norm(jacobian.resolve(0.0, field.rates(x, floor)[0])) <= th.CONVERGED * (
        size + th.CONVERGED
    )
    if isinstance(jacobian.block, tuple):
        return x, settled & jnp.all(jnp.concatenate([jnp.ravel(rate) < 0 for rate in jacobian.block]))
    return x, settled & is_hurwitz(jacobian.block, jnp.abs(jnp.diag(jacobian.block)).mean())


def _continue_in_time(field: LevelField, x: Vector) -> Vector:
    """Pseudo-transient continuation: implicit Euler steps grow into Newton's, and so end on what attracts."""
    floor = jnp.float64(th.LEVEL_FLOOR)

    def block_at(x: Vector) -> Matrix:
        block = field.jacobian(x, floor).block
        return jnp.diag(jnp.stack(block)) if isinstance(block, tuple) else block

    def step(carry: tuple[Vector, Scalar, Count]) -> tuple[Vector, Scalar, Count]:
        x, shift, count = carry
        resolvent, sign = inverse(shift * jnp.eye(len(x)) - block_at(x))
        after = moved(x, 1.0, tuple(times(resolvent, jnp.stack(field.rates(x, floor)[0]))))
        fractions = after[len(x) - field.system.fractions :]
        follows = (sign > 0) & (jnp.stack([*after, 1.0 - sum(fractions)]).min() >= -th.ROUNDED_ZERO)
        return choose(follows, after, x), shift * jnp.where(follows, 0.25, 3.0), count + 1

    fastest = jnp.abs(jnp.diag(block_at(x))).max() + th.LEVEL_FLOOR
    return jax.lax.while_loop(
        lambda carry: (carry[1] > th.NO_SHIFT * fastest) & (carry[2] < MOST_ITERATIONS),
        step,
        (x, 2 * fastest, jnp.asarray(0)),
    )[0]
