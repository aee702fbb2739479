"""A run after a burst of steps: has it arrived, and if not, from where does it go on?"""

import jax.numpy as jnp

from scanner.engine.cycles.multi_lap import revisit
from scanner.engine.cycles.return_map import LAP_ERROR, LapLimits, cross, lap_error, was_nudged
from scanner.engine.equilibria.arrangement import Arrangement
from scanner.engine.equilibria.trapping import Endemic
from scanner.engine.field import State, VectorField
from scanner.engine.passes import RunLimits
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, Ending, Run, begin
from scanner.numerics.trees import choose, difference, moved
from scanner.numerics.types import Count, Flag, Scalar
from scanner.regimes import Reason

WANDERING = 30  # crossings: a run that uses up its steps after so many is oscillating, not crawling


def check_arrival(
    field: VectorField, equilibria: Arrangement, limits: RunLimits, run: Run
) -> tuple[Run, Ending]:
    stepper, state, control = run.stepper, run.stepper.state, run.control
    clearance = stepper.clearance / equilibria.saddle_nearest(control.saddle_u).reach ** 2
    crossed, lap = _after_crossing(field, equilibria.centre_at(control.section), limits, run, clearance < 1)
    has_crossed = stepper.is_waiting & equilibria.has_centre
    no = jnp.zeros((), bool)
    going_on = stepper._replace(is_waiting=no, is_armed=stepper.is_armed & ~stepper.is_waiting)
    run = choose(has_crossed, crossed, run._replace(stepper=going_on))

    exhausted = jnp.where(run.crossings > WANDERING, Reason.neither_equilibrium_nor_cycle, Reason.step_budget)
    code = first_that_holds(
        (clearance < limits.least_clearance**2, Reason.on_bifurcation),
        (equilibria.free_trap.holds(field, state, stepper.growth), FREE),
        *((centre.traps(field, state, stepper.growth), ENDEMIC) for centre in equilibria.centres),
        (has_crossed & (lap.code != 0), lap.code),
        (~(stepper.h * equilibria.rate > 1e-14), Reason.not_finite),
        (run.steps >= limits.max_steps, exhausted),
    )
    run, code = _doubt_escape(field, equilibria.rate, run, code)
    has_fallen = (code == ENDEMIC) & was_nudged(field, run.laps, LAP_ERROR * limits.tolerance)
    code = jnp.where(has_fallen, jnp.int32(Reason.on_bifurcation), code)
    return run, lap._replace(code=code)


def first_that_holds(*endings: tuple[Flag, int | Count]) -> Count:
    code = jnp.int32(0)
    for condition, meaning in reversed(endings):
        code = jnp.where(condition, jnp.int32(meaning), code)
    return code


def _doubt_escape(field: VectorField, rate: Scalar, run: Run, code: Count) -> tuple[Run, Count]:
    """A run that has left its spiral straight after a jump outwards may have jumped too far."""
    has_escaped = (code == FREE) | (code == ENDEMIC)
    if run.last_jump is None:
        # The saddle's own run finds the outermost cycle. Only a drift that was dying down hints at another.
        was_slowing = jnp.isnan(run.laps.drift) & (run.laps.sampled_drift > 0) & (run.laps.slope < 0)
        return run, jnp.where(has_escaped & was_slowing, jnp.int32(Reason.on_bifurcation), code)
    is_undone = has_escaped & run.last_jump.is_suspect
    again = begin(field, run.last_jump.crossing, rate, run.anchor is not None, undoes_jumps=True)
    stepper = again.stepper._replace(clearance=run.stepper.clearance)
    again = again._replace(
        stepper=stepper, last_jump=run.last_jump.undone(), steps=run.steps, crossings=run.crossings
    )
    return choose(is_undone, again, run), jnp.where(is_undone, 0, code)


def _after_crossing(
    field: VectorField, centre: Endemic, limits: RunLimits, run: Run, is_near_saddle: Flag
) -> tuple[Run, Ending]:
    """For a run that waits at its section: the start of its next lap, and the last lap as an ending."""
    stepper, last_jump, anchor = run.stepper, run.last_jump, run.anchor
    velocity = field.velocity(stepper.state)
    remainder = (centre.u - stepper.state.u) / velocity.u
    x, lap = moved(stepper.state.x, remainder, velocity.x), stepper._replace(clock=stepper.clock + remainder)
    growth = field.velocity(State(x, centre.u)).u
    error = lap_error(field, centre, x, limits.tolerance)
    longest = last_jump.longest_allowed if last_jump else jnp.inf
    allowed = LapLimits(error, limits.widest_jump, longest, is_near_saddle)
    crossing = cross(field, centre, run.laps, x, growth, allowed)
    last_jump = last_jump and last_jump._replace(crossing=State(x, centre.u), length=crossing.jump)
    is_closed, is_marginal, cycle = crossing.is_closed, crossing.is_marginal, (lap.clock, lap.high, lap.low)
    if anchor is not None:
        distance = field.norm(difference(x, anchor.x)) / field.norm(difference(x, centre.x))
        anchor, is_multi_lap = revisit(anchor, x, distance, lap, error)
        cycle = choose(is_closed, cycle, (anchor.clock, anchor.high, anchor.low))
        is_closed |= is_multi_lap
    if growth.dtype == jnp.float32:  # a slow passage can outlast its range
        is_closed &= jnp.isfinite(lap.clock)
        is_marginal |= ~jnp.isfinite(lap.clock)
    code = jnp.where(is_closed, CYCLE, jnp.where(is_marginal, Reason.on_bifurcation, 0))

    no, start = jnp.zeros((), bool), State(crossing.laps.x, centre.u)
    stepper = stepper._replace(
        state=start, clock=jnp.zeros_like(growth), high=centre.u, low=centre.u, is_armed=no, is_waiting=no
    )
    crossed = Run(stepper, run.control, crossing.laps, anchor, last_jump, run.steps, run.crossings + 1)
    return crossed, Ending(code, *cycle, centre.u, run.steps, x)
