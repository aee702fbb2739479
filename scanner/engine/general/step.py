"""One implicit step of one run. Steps land on each peak of the infected level, and on each kink."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.general.field import EMPTY, LogField
from scanner.engine.integrate.solvers import TERM, Rodas4
from scanner.engine.integrate.step import next_step, turning_point
from scanner.engine.kinks import first_kink
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar

LANDING = 2e-3  # of a step: this near a peak, a straight line is as exact as the solver
LEAST_SWING = 1e-7  # of the level's logarithm: a lower peak is rounding
HOST_STEP = 5.0  # in z: so that a host that dies out is seen to, before it underflows


class Box(NamedTuple):
    low: Row
    high: Row

    def around(self, z: Row) -> "Box":
        return Box(jnp.minimum(self.low, z), jnp.maximum(self.high, z))


class Motion(NamedTuple):
    """u is the logarithm of the infected level, and `growth` its derivative."""

    z: Row
    velocity: Row
    u: Scalar
    growth: Scalar
    switches: tuple[Scalar, ...]


class LogStepper(NamedTuple):
    """What changes from step to step.

    Attributes:
        h: The step that the error estimate allows.
        ahead: The time to a peak or kink that the last attempt crossed, or infinity.
        lap, clock, high, low: The extremes of z, the time, and the extremes of u since the last peak.
        recent, taken: The extremes of z in the latest steps, and how many those are.
        is_armed: The level has risen since the last peak.
        is_waiting: The run stands on a peak, and takes no steps.
    """

    at: Motion
    h: Scalar
    ahead: Scalar
    lap: Box
    clock: Scalar
    high: Scalar
    low: Scalar
    recent: Box
    taken: Scalar
    is_armed: Flag
    is_waiting: Flag


@jax.jit
def motion(field: LogField, z: Row) -> Motion:
    velocity = field.velocity(z)
    u, growth = jax.jvp(lambda z: field.level(field.logarithms(z)), (z,), (velocity,))
    return Motion(z, velocity, u, growth, field.switches(z))


def step(field: LogField, least: Row, swing: Row, tolerance: Scalar, stepper: LogStepper) -> LogStepper:
    """Errors are measured against each compartment's swing, and against its depth below `least`."""
    at, h = stepper.at, jnp.minimum(stepper.h, stepper.ahead)
    z, error, *_ = Rodas4().step(TERM, jnp.zeros_like(h), h, at.z, field, None, False)
    after = motion(field, z)
    allowed = tolerance * (swing + jnp.maximum(least - jnp.maximum(z, at.z), 0)) + 4e-15 * (1 + jnp.abs(z))
    excess = ((error / allowed) ** 2).max()
    is_accurate = (excess <= 1) & (jnp.abs(after.growth) < jnp.inf)
    excess = jnp.where(is_accurate | (excess > 1), excess, jnp.nan)
    next_h = next_step(h, excess, 4, jnp.where(h < stepper.h, stepper.h, 4 * h))
    next_h = jnp.where(is_accurate & (h < stepper.h), stepper.h, next_h)

    has_peaked = stepper.is_armed & (at.growth > 0) & (after.growth <= 0)
    to_peak = at.growth / (at.growth - after.growth)
    share = jnp.where(has_peaked, to_peak, 1.0)
    if at.switches:
        share = jnp.minimum(share, first_kink(at.switches, after.switches))
    overshoots = ((1 - share) * h > LANDING * stepper.h) & (excess < 1e3)
    aim = jnp.where(overshoots, share * h + LANDING / 3 * stepper.h, jnp.inf)
    rejected = stepper._replace(h=jnp.where(overshoots, stepper.h, next_h), ahead=aim)

    back = jnp.where(has_peaked, (1 - to_peak) * h, 0)
    z = z - back * (after.velocity + (at.velocity - after.velocity) * (0.5 * back / h))
    extreme = turning_point(at.u, at.growth, h, after.u, after.growth)[1]
    low = jnp.minimum(stepper.low, extreme)
    advanced = LogStepper(
        at=after._replace(z=z),
        h=jnp.minimum(next_h, _longest(field, after)),
        ahead=jnp.full_like(h, jnp.inf),
        lap=stepper.lap.around(z),
        clock=stepper.clock + h - back,
        high=jnp.maximum(stepper.high, extreme),
        low=low,
        recent=stepper.recent.around(z),
        taken=stepper.taken + 1,
        is_armed=(after.growth > 0)
        & (after.u > low + LEAST_SWING)
        & (stepper.is_armed | (at.growth <= 0) | (at.u <= stepper.low + LEAST_SWING) & (stepper.clock > 0)),
        is_waiting=has_peaked,
    )
    return choose(stepper.is_waiting, stepper, choose(is_accurate & ~overshoots, advanced, rejected))


def _longest(field: LogField, at: Motion) -> Scalar:
    """A step may double a trough's depth; with more, the ratios within a siphon would lose their digits."""
    hosts = field.orthant.siphons[~field.orthant.is_strain].any(axis=0)
    reach = jnp.where(hosts & (at.z > EMPTY), HOST_STEP, 30 + jnp.abs(at.z))
    return 1 / jnp.maximum(jnp.abs(at.velocity / reach).max(), 1e-30 * field.rate)
