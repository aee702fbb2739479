"""Periodic orbits, as fixed points of the Poincaré map: Newton's method, and their Floquet multipliers.

Let a lap from z miss it by the gap g, and let M be the derivative of the map. A step δ solves

    (s + (1 - s)(1 - M)) δ = g.

With s = 0 that is Newton's step, and with s = 1 it is the lap itself. Between them it is an implicit Euler
step over about 1/s laps. The least s is taken whose step is short, and leads the way that the orbit goes.
So the iteration follows a slow approach to its end, however many slow modes there are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments
from scanner.engine.integrate.chart import Chart
from scanner.engine.integrate.step import Flow, Stepper
from scanner.numerics.matrices import inverse, log_spectral_radius, times
from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar

MOST_STEPS = 200_000.0  # of one integration


class Shot(NamedTuple):
    """The Poincaré map at one state, to first order.

    Attributes:
        scale: Against which the gap counts.
        share_of_room: How much of the longest step that is allowed a given step takes.
        notes_after: What the caller remembers once a given step is taken.
        can_step, can_close: Whether the gap is exact enough for a step, and the monodromy for a verdict.
        is_over: Whether to give up, or to stop.
    """

    gap: Row
    monodromy: Matrix
    scale: Row
    share_of_room: Callable[[Row], Scalar]
    notes_after: Callable[[Row], PyTree]
    can_step: Flag | bool = True
    can_close: Flag | bool = True
    is_over: Flag | bool = False


class ClosedOrbit(NamedTuple):
    """`growth` is the logarithm of the largest multiplier."""

    z: Row
    has_closed: Flag
    growth: Scalar
    notes: PyTree


def fixed_point(
    shoot: Callable[[Row, PyTree], Shot], z: Row, notes: PyTree, tolerance: float | Scalar, tries: Count
) -> ClosedOrbit:
    Carry = tuple[Row, PyTree, Matrix, Flag, Count]

    def iterate(carry: Carry) -> Carry:
        z, notes, _, _, left = carry
        shot = shoot(z, notes)
        change, newton = _step(shot)
        miss, size = (jnp.abs(each / shot.scale).max() for each in (shot.gap, newton))
        has_closed = (miss < th.SHOOTING_MISS * tolerance) & (size < th.SHOOTING_STEP * jnp.sqrt(tolerance))
        has_closed &= shot.can_step & shot.can_close
        change = jnp.where(shot.can_step, jnp.where(has_closed, newton, change), 0)
        left = jnp.where(has_closed | shot.is_over | jnp.isnan(miss), 0, left - 1)
        return z + change, shot.notes_after(change), shot.monodromy, has_closed, left

    first = z, notes, jnp.eye(len(z)), jnp.zeros((), bool), tries
    z, notes, monodromy, has_closed, _ = jax.lax.while_loop(lambda carry: carry[4] > 0, iterate, first)
    return ClosedOrbit(z, has_closed, log_spectral_radius(monodromy, squarings=40), notes)


def _step(shot: Shot) -> tuple[Row, Row]:
    """The step to take, and Newton's."""
    eye = jnp.eye(len(shot.gap))
    Carry = tuple[Row, Row, Scalar, Flag]

    def attempt(carry: Carry) -> Carry:
        _, newton, shift, _ = carry
        resolvent, sign = inverse(shift * eye + (1 - shift) * (eye - shot.monodromy))
        change = times(resolvent, shot.gap)
        is_taken = ((sign > 0) & (shot.share_of_room(change) <= 1)) | ~(shift < 1)
        least = shot.share_of_room(shot.gap) / 9 + 1e-12  # no step is much longer than the gap over s
        return change, jnp.where(shift == 0, change, newton), jnp.clip(3 * shift, least, 1), is_taken

    first = shot.gap, shot.gap, jnp.zeros(()), jnp.zeros((), bool)
    return jax.lax.while_loop(lambda carry: ~carry[3], attempt, first)[:2]


def over_periods(flow: Flow, at: Stepper, periods: Scalar) -> Stepper:
    """z is NaN if the steps run out."""
    at = flow.laps(at, periods, jnp.asarray(MOST_STEPS))[0]
    z = jnp.where(at.is_waiting | (periods == 0), at.state.z, jnp.nan)
    return at._replace(state=at.state._replace(z=z))


def close_orbit(
    chart: Chart,
    method: str,
    tolerance: float | Scalar,
    z: Row,
    periods: Scalar,
    held: Compartments,
    tries: Count,
) -> ClosedOrbit:
    """Under forcing. The `held` compartments are next to empty, and the notes are what a lap adds to z."""
    flow = chart.flow(method, tolerance)

    def shoot(z: Row, _: Row) -> Shot:
        end, _, tangents = over_periods(flow, chart.begin(z, jnp.eye(len(z)) * ~held), periods).state
        gap, monodromy = jnp.where(held, 0, end - z), jnp.where(held[:, None], 0, tangents.T)
        room = th.WIDEST_SHOT * chart.scale(z)
        return Shot(
            gap, monodromy, chart.scale(z), lambda step: jnp.abs(step / room).max(), lambda _: end - z
        )

    return fixed_point(shoot, z, z, tolerance, tries)
