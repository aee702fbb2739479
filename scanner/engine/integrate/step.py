"""One adaptive step of one run. This is the hot loop."""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner.engine.field import State, VectorField, level_of
from scanner.engine.integrate.solvers import TERM, error_order
from scanner.engine.kinks import first_kink, switches
from scanner.numerics.trees import choose, difference, moved
from scanner.numerics.types import Flag, Scalar

LANDING = 2e-3  # of a step: this near the section, a straight line is as exact as the solver
KINK_OVERSHOOT = 1e-3  # of a step: so near its end, the error estimate does see a kink


class Kinks(NamedTuple):
    switches: tuple[Scalar, ...]
    ahead: Scalar  # the time to a kink that the last attempt crossed, or infinity


class Stepper(NamedTuple):
    """What changes from step to step.

    Attributes:
        growth: u' at the state.
        h: The step that the error estimate allows.
        clock, high, low: The time and the extremes of u since the lap began.
        last_peak: u at its latest maximum.
        clearance: The least squared distance at which the run has approached a saddle.
        kinks: None for a smooth field.
        is_armed: The run has been below the section since it last crossed it.
        is_waiting: The run stands on the section, or has ended, and takes no steps.
    """

    state: State
    solver_state: PyTree
    growth: Scalar
    h: Scalar
    clock: Scalar
    high: Scalar
    low: Scalar
    last_peak: Scalar
    clearance: Scalar
    kinks: Kinks | None
    is_armed: Flag
    is_waiting: Flag


class StepControl(NamedTuple):
    """The section u = `section`, the errors allowed in a step, and the nearest saddle.

    Errors are measured against the distance from the section's equilibrium, so that a narrow cycle is
    followed as exactly as a wide one, and a deep trough costs no extra steps.
    """

    section: Scalar
    u_error: Scalar
    u_error_per_depth: Scalar
    per_square_x_error: Scalar
    saddle_u: Scalar
    saddle_time: Scalar  # makes u' comparable to u there


def step(
    solver: diffrax.AbstractSolver, field: VectorField, control: StepControl, stepper: Stepper
) -> Stepper:
    h, is_aimed = _aim(control, stepper)
    after, error, _, solver_state, _ = solver.step(
        TERM, jnp.zeros_like(h), h, stepper.state, field, stepper.solver_state, False
    )
    assert error is not None  # only solvers with an error estimate are admitted
    growth = field.velocity(after).u
    turn, extreme = turning_point(stepper.state.u, stepper.growth, h, after.u, growth)

    excess = _excess(field, control, stepper.state, after, error)
    next_h = next_step(jnp.abs(h), excess, error_order(solver), jnp.where(is_aimed, stepper.h, 4 * h))
    accepted = (excess <= 1) & ~stepper.is_waiting
    rejected = stepper._replace(h=jnp.where(stepper.is_waiting, stepper.h, next_h))
    kinks = None
    if stepper.kinks is not None:
        kinks = Kinks(switches(field, after.x, level_of(after.u)), jnp.full_like(h, jnp.inf))
        share = _kink_share(field, stepper, after, kinks, turn, extreme)
        is_at_start = (
            share * (jnp.abs(extreme - stepper.state.u) + jnp.abs(after.u - extreme)) < 10 * control.u_error
        )
        is_blurred = (share < 1 - KINK_OVERSHOOT) & ~is_at_start & (h > 0) & (excess < 1e6)
        retry = stepper._replace(kinks=stepper.kinks._replace(ahead=(1 + KINK_OVERSHOOT / 3) * share * h))
        next_h = jnp.where(h == stepper.kinks.ahead, stepper.h, next_h)
        rejected, accepted = choose(is_blurred & ~stepper.is_waiting, retry, rejected), accepted & ~is_blurred

    height = after.u - control.section
    is_armed = (height < 0) | (stepper.is_armed & (growth > 0))
    advanced = Stepper(
        state=after,
        solver_state=solver_state,
        growth=growth,
        h=next_h,
        clock=stepper.clock + h,
        high=jnp.maximum(stepper.high, extreme),
        low=jnp.minimum(stepper.low, extreme),
        last_peak=jnp.where((stepper.growth > 0) & (growth <= 0), extreme, stepper.last_peak),
        clearance=_clearance(control, stepper, after.u, growth),
        kinks=kinks,
        is_armed=is_armed,
        is_waiting=is_armed & (jnp.abs(height) < LANDING * growth * next_h),
    )
    return choose(accepted, advanced, rejected)


def _aim(control: StepControl, stepper: Stepper) -> tuple[Scalar, Flag]:
    """The step to take: where the section is in reach, a Newton step towards it, forwards or back."""
    to_section = (control.section - stepper.state.u) / stepper.growth
    is_aimed = stepper.is_armed & (stepper.growth > 0) & (to_section < stepper.h)
    h = jnp.where(is_aimed, jnp.maximum(to_section, -stepper.h / 2), stepper.h)
    if stepper.kinks is None:
        return h, is_aimed
    return jnp.minimum(h, stepper.kinks.ahead), is_aimed | (stepper.kinks.ahead < h)


def _excess(field: VectorField, control: StepControl, before: State, after: State, error: State) -> Scalar:
    """The square of the step's error, in units of what is allowed."""
    depth = jnp.minimum(jnp.abs(before.u - control.section), jnp.abs(after.u - control.section))
    u_excess = (error.u / (control.u_error + control.u_error_per_depth * depth)) ** 2
    return u_excess + field.square_norm(error.x) * control.per_square_x_error


def next_step(h: Scalar, excess: Scalar, order: float, longest: Scalar) -> Scalar:
    # Single precision is ample for a step size. NaN only rejects a step.
    factor = 0.9 * jnp.exp(jnp.log(excess.astype(jnp.float32) + 1e-30) * (-0.5 / order))
    return jnp.minimum(h * jnp.where(factor > 0.1, factor, 0.1).astype(h.dtype), longest)


def turning_point(
    start: Scalar, slope: Scalar, h: Scalar, u: Scalar, growth: Scalar
) -> tuple[Scalar, Scalar]:
    """Where in the step u turns, and its value there, by the cubic through the ends; else its end."""
    t = jnp.where(slope * growth < 0, slope / (slope - growth), 1)
    rise = u - start
    bend = (1 - t) * (h * slope - rise) - t * (h * growth - rise)
    return t, start + t * (rise + (1 - t) * bend)


def _kink_share(
    field: VectorField, stepper: Stepper, after: State, kinks: Kinks, turn: Scalar, extreme: Scalar
) -> Scalar:
    """The turning point is tried too, because a narrow cycle may cross a kink and return within one step."""
    assert stepper.kinks is not None
    before = stepper.state
    turning = State(moved(before.x, turn, difference(after.x, before.x)), extreme)
    grazed = turn * first_kink(stepper.kinks.switches, switches(field, turning.x, level_of(turning.u)))
    return jnp.minimum(grazed, first_kink(stepper.kinks.switches, kinks.switches))


def _clearance(control: StepControl, stepper: Stepper, u: Scalar, growth: Scalar) -> Scalar:
    old, new = (
        (level - control.saddle_u) ** 2 + (rate * control.saddle_time) ** 2
        for level, rate in ((stepper.state.u, stepper.growth), (u, growth))
    )
    return jnp.where(new < old, jnp.minimum(stepper.clearance, new), stepper.clearance)
