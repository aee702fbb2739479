"""One run between its bursts of steps: has it arrived, and if not, how does it go on?"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from scanner.engine.cycles import undo_jump
from scanner.engine.cycles.multi_lap import Anchor, drop_anchor, revisit
from scanner.engine.cycles.return_map import LapLimits, Laps, cross, lap_error, no_laps
from scanner.engine.equilibria.arrangement import Arrangement, Saddle
from scanner.engine.equilibria.trapping import SAFE_GROWTH, Endemic, FreeTrap
from scanner.engine.field import State, VectorField, level_of
from scanner.engine.integrate.solvers import TERM
from scanner.engine.integrate.step import Kinks, StepControl, Stepper
from scanner.engine.kinks import switches
from scanner.numerics.elementary import logarithm
from scanner.numerics.trees import choose, difference, moved
from scanner.regimes import Reason

# How a run ends. Failures are the codes of `Reason`, and 0 is a run that has not ended.
FREE, ENDEMIC, CYCLE = -1, -2, -3
WANDERING = 30  # crossings: a run that uses up its steps after so many is oscillating, not crawling


class RunLimits(NamedTuple):
    """The settings of a pass that do not change its code."""

    tolerance: Any
    widest_jump: Any  # in ρ
    max_steps: Any
    least_clearance: Any  # of a saddle, in its reach: a run that comes nearer may leave on the wrong side


class Run(NamedTuple):
    stepper: Stepper
    control: StepControl
    laps: Laps
    anchor: Anchor | None
    way_back: undo_jump.Retreat | None
    steps: Any
    crossings: Any


class Ending(NamedTuple):
    """For a cycle, `x` and `section` give a point on it."""

    code: Any
    period: Any
    high: Any
    low: Any
    section: Any
    steps: Any
    x: Any


def begin(
    field: VectorField, start: State, equilibria: Arrangement, seeks_long_cycles: bool, may_retreat: bool
) -> Run:
    """A run that `resume` has yet to complete."""
    zero, no = jnp.zeros_like(start.u), jnp.zeros((), bool)
    kinks = Kinks(values, zero + jnp.inf) if (values := switches(field, start.x, level_of(start.u))) else None
    u = start.u
    stepper = Stepper(start, None, zero, 0.5 / equilibria.rate, zero, u, u, u, zero + jnp.inf, kinks, no, no)
    anchor = drop_anchor(start.x, zero) if seeks_long_cycles else None
    way_back = undo_jump.no_retreat(start) if may_retreat else None
    control = StepControl(zero + jnp.nan, zero, zero, zero, zero, zero)
    return Run(stepper, control, no_laps(start.x, zero + jnp.nan), anchor, way_back, zero, zero)


def resume(solver: Any, field: VectorField, equilibria: Arrangement, limits: RunLimits, run: Run) -> Run:
    """Ready a run for its next burst: choose its section, and scale its errors to where it is now."""
    stepper, state = run.stepper, run.stepper.state
    growth = field.velocity(state).u
    centre = equilibria.centre_under(jnp.maximum(stepper.last_peak, state.u))
    control = _control(field, centre, equilibria.saddle_nearest(state.u), state, growth, limits.tolerance)

    is_new_section = centre.u != run.control.section
    laps = choose(is_new_section, no_laps(state.x, jnp.full_like(growth, jnp.nan)), run.laps)
    begins_lap = (state.u == centre.u) & (growth > 0) & (stepper.clock == 0)
    laps = laps._replace(rho=jnp.where(begins_lap, logarithm(growth / centre.frequency), laps.rho))
    stepper = stepper._replace(
        solver_state=solver.init(TERM, jnp.zeros_like(stepper.h), stepper.h, state, field),
        growth=growth,
        kinks=stepper.kinks and stepper.kinks._replace(switches=switches(field, state.x, level_of(state.u))),
        is_armed=jnp.where(is_new_section, state.u < centre.u, stepper.is_armed),
    )
    return run._replace(stepper=stepper, control=control, laps=laps)


def _control(
    field: VectorField, centre: Endemic, saddle: Saddle, state: State, growth: Any, tolerance: Any
) -> StepControl:
    rounding = 8 * jnp.finfo(growth.dtype).eps
    amplitude = jnp.minimum(jnp.sqrt(_square_radius(centre, state, growth)), 1)
    x_size = field.norm(difference(state.x, centre.x)) + amplitude * centre.aspect
    x_error = tolerance * x_size + rounding * field.norm(state.x)
    return StepControl(
        centre.u,
        tolerance * amplitude + rounding * (1 + jnp.abs(centre.u)),
        tolerance,
        x_error**-2,
        saddle.u,
        1 / saddle.frequency,
    )


def _square_radius(centre: Endemic, state: State, growth: Any) -> Any:
    return (state.u - centre.u) ** 2 + (growth / centre.frequency) ** 2


def review(
    field: VectorField, equilibria: Arrangement, limits: RunLimits, burst: int, run: Run
) -> tuple[Run, Ending]:
    stepper = run.stepper
    clearance = stepper.clearance / equilibria.saddle_nearest(run.control.saddle_u).reach ** 2
    crossed, lap = _after_crossing(
        field, equilibria.centre_at(run.control.section), limits, run, clearance < 1
    )
    has_crossed = stepper.is_waiting & equilibria.has_centre
    no = jnp.zeros((), bool)
    going_on = stepper._replace(is_waiting=no, is_armed=stepper.is_armed & ~stepper.is_waiting)
    run = choose(has_crossed, crossed, run._replace(stepper=going_on))._replace(steps=run.steps + burst)

    exhausted = jnp.where(run.crossings > WANDERING, Reason.neither_equilibrium_nor_cycle, Reason.step_budget)
    endings = [
        (clearance < limits.least_clearance**2, Reason.on_bifurcation),
        (_is_in_free_trap(field, equilibria.free_trap, stepper), FREE),
        *((_is_trapped(field, centre, stepper), ENDEMIC) for centre in equilibria.centres),
        (has_crossed & (lap.code != 0), lap.code),
        (~(stepper.h * equilibria.rate > 1e-14), Reason.not_finite),
        (run.steps >= limits.max_steps, exhausted),
    ]
    code = jnp.int32(0)
    for condition, meaning in reversed(endings):
        code = jnp.where(condition, jnp.int32(meaning), code)
    run, code = _doubt_escape(field, equilibria, run, code)
    return run, lap._replace(code=code, steps=run.steps)


def _doubt_escape(field: VectorField, equilibria: Arrangement, run: Run, code: Any) -> tuple[Run, Any]:
    """A run that has left its spiral straight after a jump outwards may have jumped too far."""
    has_escaped = (code == FREE) | (code == ENDEMIC)
    if run.way_back is None:
        # The saddle's own run finds the outermost cycle. Only a drift that was dying down hints at another.
        was_slowing = jnp.isnan(run.laps.drift) & (run.laps.sampled_drift > 0) & (run.laps.slope < 0)
        return run, jnp.where(has_escaped & was_slowing, Reason.on_bifurcation, code)
    is_due = undo_jump.is_due(run.way_back, has_escaped)
    again = begin(field, run.way_back.crossing, equilibria, run.anchor is not None, True)
    again = again._replace(
        stepper=again.stepper._replace(
            solver_state=run.stepper.solver_state, clearance=run.stepper.clearance
        ),
        way_back=undo_jump.taken(run.way_back),
        steps=run.steps,
        crossings=run.crossings,
    )
    return choose(is_due, again, run), jnp.where(is_due, 0, code)


def _after_crossing(
    field: VectorField, centre: Endemic, limits: RunLimits, run: Run, is_near_saddle: Any
) -> tuple[Run, Ending]:
    """For a run that waits at its section: the start of its next lap, and the last lap as an ending."""
    stepper = run.stepper
    velocity = field.velocity(stepper.state)
    remainder = (centre.u - stepper.state.u) / velocity.u
    x, lap = moved(stepper.state.x, remainder, velocity.x), stepper._replace(clock=stepper.clock + remainder)
    growth = field.velocity(State(x, centre.u)).u
    error = lap_error(field, centre, x, limits.tolerance)
    way_back = run.way_back
    lap_limits = LapLimits(
        error, limits.widest_jump, way_back.longest_jump if way_back else jnp.inf, is_near_saddle
    )
    crossing = cross(field, centre, run.laps, x, growth, lap_limits)
    way_back = way_back and way_back._replace(crossing=State(x, centre.u), length=crossing.jump)
    is_closed, cycle, anchor = crossing.is_closed, (lap.clock, lap.high, lap.low), run.anchor
    if anchor is not None:
        anchor, is_long = revisit(field, anchor, x, field.norm(difference(x, centre.x)), lap, error)
        cycle = choose(is_closed, cycle, (anchor.clock, anchor.high, anchor.low))
        is_closed |= is_long
    if growth.dtype == jnp.float32:  # a slow passage can outlast its range
        is_closed &= jnp.isfinite(lap.clock)
        crossing = crossing._replace(is_marginal=crossing.is_marginal | ~jnp.isfinite(lap.clock))
    code = jnp.where(is_closed, CYCLE, jnp.where(crossing.is_marginal, Reason.on_bifurcation, 0))

    no, start = jnp.zeros((), bool), State(crossing.laps.x, centre.u)
    stepper = stepper._replace(
        state=start, clock=jnp.zeros_like(growth), high=centre.u, low=centre.u, is_armed=no, is_waiting=no
    )
    crossed = Run(stepper, run.control, crossing.laps, anchor, way_back, run.steps, run.crossings + 1)
    return crossed, Ending(code, *cycle, centre.u, run.steps, x)


def _is_in_free_trap(field: VectorField, free_trap: FreeTrap, stepper: Stepper) -> Any:
    is_near = field.norm(difference(stepper.state.x, free_trap.x)) < 0.25
    return is_near & (stepper.state.u < free_trap.u) & (stepper.growth < SAFE_GROWTH * free_trap.relaxation)


def _is_trapped(field: VectorField, centre: Endemic, stepper: Stepper) -> Any:
    """Inside half the reach of a stable equilibrium, measured by the energy of the oscillation about it."""
    rounding = 100 * jnp.finfo(stepper.growth.dtype).eps * field.norm(centre.x)
    is_near = field.norm(difference(stepper.state.x, centre.x)) < centre.reach * centre.aspect + rounding
    is_inside = _square_radius(centre, stepper.state, stepper.growth) < (centre.reach / 2) ** 2
    return centre.is_stable & is_near & is_inside
