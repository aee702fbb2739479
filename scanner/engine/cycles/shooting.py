"""Periodic orbits, as fixed points of the map over some periods: Newton's method, and their multipliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments
from scanner.coordinates.seasons import Timed
from scanner.engine.integrate.chart import Chart
from scanner.engine.integrate.step import Flow, Stepper
from scanner.numerics.matrices import inverse, log_spectral_radius, times
from scanner.numerics.types import Count, Flag, Row, Scalar

MOST_STEPS = 200_000.0  # of one integration


class ClosedOrbit(NamedTuple):
    """`growth` is the logarithm of the largest multiplier, and `change` that of the z that were held."""

    z: Row
    has_closed: Flag
    growth: Scalar
    change: Row


def over_periods(flow: Flow, at: Stepper, periods: Scalar) -> Timed:
    """z is NaN if the steps run out."""
    at = flow.laps(at, periods, jnp.asarray(MOST_STEPS))[0]
    return at.state._replace(z=jnp.where(at.is_waiting | (periods == 0), at.state.z, jnp.nan))


def close_orbit(
    chart: Chart,
    method: str,
    tolerance: float | Scalar,
    z: Row,
    periods: Scalar,
    held: Compartments,
    tries: Count,
) -> ClosedOrbit:
    """The `held` compartments are next to empty, and begin every lap as they are in z."""
    eye, flow = jnp.eye(len(z)), chart.flow(method, tolerance)

    def newton(carry: tuple[ClosedOrbit, Count]) -> tuple[ClosedOrbit, Count]:
        z = carry[0].z
        end, _, tangents = over_periods(flow, chart.begin(z, eye * ~held), periods)
        assert tangents is not None
        monodromy, gap = jnp.where(held[:, None], 0, tangents.T), jnp.where(held, 0, end - z)
        change = times(inverse(eye - monodromy)[0], gap)
        miss, size = (jnp.abs(each / chart.scale(z)).max() for each in (gap, change))
        has_closed = (miss < th.SHOOTING_MISS * tolerance) & (size < th.SHOOTING_STEP * jnp.sqrt(tolerance))
        growth = log_spectral_radius(monodromy, squarings=32)
        found = ClosedOrbit(z + change / jnp.maximum(2 * size, 1), has_closed, growth, end - z)
        return found, jnp.where(has_closed | jnp.isnan(size), 0, carry[1] - 1)

    first = ClosedOrbit(z, jnp.zeros((), bool), jnp.zeros(()), z), tries
    return jax.lax.while_loop(lambda carry: carry[1] > 0, newton, first)[0]
