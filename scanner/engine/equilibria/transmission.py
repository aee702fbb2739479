"""The transmission rate that gives a wanted R0."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.numerics.types import Count, Flag, Scalar

MOST_STEPS = 60
LEAST_R0, STEEPEST = 1e-8, 1e6  # beyond these a secant is not trusted to give the power


def solve_transmission(r0_at: Callable[[Scalar], Scalar], wanted: Scalar) -> tuple[Scalar, Flag]:
    """By secant steps on log R0 against the log rate. The first is exact where R0 is proportional to it."""
    # R0 may be a difference of terms near 1, so a tiny one is reached by a power law from a small one.
    target = jnp.where(wanted < th.SMALL_R0, th.SMALL_R0, wanted)

    def is_off(r0: Scalar) -> Flag:
        return jnp.abs(r0 - target) > th.R0_ERROR * jnp.maximum(target, 1)

    def step(carry: tuple[Scalar, Scalar, Scalar, Count]) -> tuple[Scalar, Scalar, Scalar, Count]:
        rate, r0, power, count = carry
        r0 = jnp.maximum(r0, LEAST_R0)
        better = rate * jnp.clip((target / r0) ** power, 1e-30, 1e30)
        reached = r0_at(better)
        span = jnp.log(better / rate)
        measured = span / jnp.log(reached / r0)
        is_sound = (
            (jnp.abs(span) > th.LEAST_CHANGE)
            & (jnp.minimum(r0, reached) > LEAST_R0)
            & (measured > 0)
            & (measured < STEEPEST)
        )
        # On a plateau, as where another strain has the higher R0, the steps double.
        is_flat = (jnp.abs(span) > th.CONVERGED) & (reached > LEAST_R0) & ~(jnp.abs(measured) < STEEPEST)
        return better, reached, jnp.where(is_sound, measured, power * (1 + is_flat)), count + 1

    one = jnp.ones(())
    start = (one, r0_at(one), one, jnp.asarray(0))
    rate, r0, power, _ = jax.lax.while_loop(
        lambda carry: is_off(carry[1]) & (carry[3] < MOST_STEPS), step, start
    )
    rate = jnp.where(wanted < target, rate * (wanted / target) ** power, rate)
    is_reached = jnp.abs(r0 - target) < th.CONVERGED * target
    return jnp.where(is_reached, rate, jnp.nan), is_reached
