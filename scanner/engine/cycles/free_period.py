"""Shooting without forcing, where the period is one more unknown.

A lap lasts for the period so far, and its end is then slid along the flow onto the plane through its start
that is square to the flow. That needs no landing on a peak, which a stiff model would blur.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Problem
from scanner.engine.cycles.shooting import ClosedOrbit, Shot, fixed_point, over_periods
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.integrate.chart import Chart, log_chart
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import Box, End, Span
from scanner.engine.runs.peak_map import room_to_rise
from scanner.engine.runs.period_map import WatchedPeriod, dying_out
from scanner.numerics.matrices import times
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Row, Scalar

ITERATIONS, LEAST_STEPS = 80, 8
EXPLICIT_STEPS = 200  # in a lap, at a tolerance of 1


class Spiral(NamedTuple):
    """The latest lap, and the `End` that its trap stands for, if it lay in one."""

    span: Span
    trap: Count


def _one_lap(
    chart: Chart, implicit: str, tolerance: float | Scalar, first: Stepper, stiffness: Scalar
) -> Stepper:
    """Explicit steps cost a fraction with tangents, so they come first unless the lap is too stiff."""
    budget = EXPLICIT_STEPS * jnp.power(tolerance, -0.2)
    at = chart.flow("Tsit5", tolerance).laps(first, 1.0 * (stiffness < budget), budget)[0]
    again = over_periods(chart.flow(implicit, tolerance), first, 1.0 * ~at.is_waiting)
    return choose(at.is_waiting, at, again)


def close_cycle(problem: Problem[LogField, LogData], z: Row, span: Span) -> ClosedOrbit:
    """From the end of a lap with this span. The notes are a `Spiral`."""
    field, data, scheme, limits = problem
    tolerance, scales = th.FREE_SHOOTING_TOLERANCE * limits.tolerance, data.scales

    def shoot(z: Row, last: Spiral) -> Shot:
        period, amplitude = last.span.time, jnp.minimum(last.span.high - last.span.low, 2)
        chart = log_chart(field, scales, WatchedPeriod(period, period / LEAST_STEPS))
        # Errors count against the amplitude, as far as rounding allows.
        chart = replace(chart, scale=lambda z: (amplitude + 1e-13 / tolerance) * scales.errors(z))
        first = chart.begin(z, jnp.eye(len(z)), has_level=True)._replace(notes=Box(z, z))
        at = _one_lap(chart, scheme.method, tolerance, first, field.rate * period)

        is_gone, scale = dying_out(field.system, scales, at.notes.high, at.state.z - z), chart.scale(z)
        gap = jnp.where(is_gone, 0, at.state.z - z)
        monodromy = jnp.where(is_gone[:, None] | is_gone, 0, at.state.tangents.T)
        # The velocity at the end, but without the error that a fast stage would give it there.
        flow = jnp.where(is_gone, 0, times(at.state.tangents.T, field.velocity(z)))
        delay = flow / scale**2 / ((flow / scale) ** 2).sum()  # the time by which a change of z is ahead
        ahead = (delay * gap).sum()
        across, slide = gap - ahead * flow, jnp.abs(ahead * flow / scale).max()
        miss, depth = jnp.abs(across / scale).max(), jnp.maximum(scales.least - at.notes.high, 0)

        def share_of_room(step: Row) -> Scalar:
            """As for a run's jumps: neither the level's amplitude nor any amount may change by much."""
            rise = jnp.abs(field.growth(z, step)[1]) / room_to_rise(field, scales, limits, last.span)
            return jnp.maximum(rise, jnp.abs(step / (th.WIDEST_SHIFT * (scales.errors(z) + depth))).max())

        def notes_after(step: Row) -> Spiral:
            time = period - ahead - (delay * (times(monodromy, step) - step)).sum()
            span = Span(jnp.clip(time, period / 2, 2 * period), at.level.high, at.level.low, at.notes.high)
            return Spiral(span, trap)

        trap = data.trap_around(field, at.notes)
        is_lost = ~(jnp.maximum(miss, slide / 3) < th.SLOW_SPIRAL) | ~(amplitude > th.LEAST_RISE)
        # Sliding follows a straight line. So the gap errs by the square of the way, and the multipliers by
        # the way itself. On a narrow ellipse, only the phase shows how far that is.
        phase = 2 * jnp.pi * jnp.abs(ahead) / period
        can_step = jnp.maximum(slide, phase) ** 2 < th.SLIDING_ERROR * miss + tolerance
        flags = can_step, phase < th.CLOSING_PHASE * tolerance, is_lost | (trap != 0)
        projected = monodromy - flow[:, None] * times(monodromy.T, delay)
        return Shot(across, projected, scale, share_of_room, notes_after, *flags)

    return fixed_point(shoot, z, Spiral(span, jnp.int32(End.running)), tolerance, jnp.int32(ITERATIONS))
