"""Periodic orbits, as fixed points of the map over some periods: Newton's method, and their multipliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.general.field import Compartments
from scanner.engine.integrate.flow import Flow, FlowState
from scanner.numerics.matrices import inverse, log_spectral_radius
from scanner.numerics.types import Count, Flag, Row, Scalar

MOST_STEPS = 200_000  # of one integration
NOISE = 300  # tolerances: how far an orbit may fail to close


class ClosedOrbit(NamedTuple):
    """`growth` is the logarithm of the largest multiplier, and `drift` the change of what was held."""

    z: Row
    has_closed: Flag
    growth: Scalar
    drift: Row


def over_periods(flow: Flow, at: FlowState, periods: Scalar) -> FlowState:
    """z is NaN if the steps run out."""

    def step(carry: tuple[FlowState, Scalar]) -> tuple[FlowState, Scalar]:
        at = flow.advance(carry[0])
        is_over = at.t >= jnp.asarray(flow.period)
        return at._replace(t=jnp.where(is_over, 0, at.t)), carry[1] - is_over

    at, left = jax.lax.while_loop(
        lambda carry: (carry[1] > 0) & (carry[0].steps < MOST_STEPS) & (carry[0].h > 0), step, (at, periods)
    )
    return at._replace(z=jnp.where(left > 0, jnp.nan, at.z))


def close_orbit(flow: Flow, z: Row, periods: Scalar, held: Compartments, iterations: Count) -> ClosedOrbit:
    """The `held` compartments are next to empty, and begin every lap as they are in z."""
    eye = jnp.eye(len(z))

    def newton(carry: tuple[ClosedOrbit, Count]) -> tuple[ClosedOrbit, Count]:
        z = carry[0].z
        lap = over_periods(flow, flow.begin(z, eye * ~held), periods)
        monodromy, gap = jnp.where(held[:, None], 0, lap.tangents.T), jnp.where(held, 0, lap.z - z)
        change = (inverse(eye - monodromy)[0] * gap).sum(axis=1)
        miss, size = (jnp.abs(each / flow.scale(z)).max() for each in (gap, change))
        has_closed = (miss < NOISE * flow.tolerance) & (size < jnp.sqrt(flow.tolerance) * 3)
        growth = log_spectral_radius(monodromy, squarings=32)
        found = ClosedOrbit(z + change / jnp.maximum(2 * size, 1), has_closed, growth, lap.z - z)
        return found, jnp.where(has_closed | jnp.isnan(size), 0, carry[1] - 1)

    first = ClosedOrbit(z, jnp.zeros((), bool), jnp.zeros(()), z), iterations
    return jax.lax.while_loop(lambda carry: carry[1] > 0, newton, first)[0]
