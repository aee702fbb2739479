"""Runs where a model reduces to its level. The section is the level of the equilibrium that a run circles."""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField, State
from scanner.engine.contract import PoincareMap, Run, Stops
from scanner.engine.cycles.recurrence import Lap, Recurrence, close_in_several_laps
from scanner.engine.equilibria.arrangement import Arrangement
from scanner.engine.equilibria.by_level import LevelData
from scanner.engine.equilibria.trapping import Endemic
from scanner.engine.integrate.sections import Crossing, CrossingNotes
from scanner.engine.integrate.solvers import solver_named
from scanner.engine.integrate.step import Flow, Norm, Stepper, first_stepper
from scanner.engine.results import End, Ending, Span, Start, first_that_holds
from scanner.numerics.trees import choose, difference, moved
from scanner.numerics.types import Count, Scalar


class Bearing(NamedTuple):
    """The u of the section, and that of the nearest saddle."""

    section: Scalar
    saddle: Scalar


class LevelMap(PoincareMap[LevelField, LevelData]):
    def begin(self, start: Start) -> tuple[Stepper, Bearing]:
        u = start.state.u
        notes = CrossingNotes(jnp.zeros((), bool), u, jnp.full_like(u, jnp.inf))
        stepper = first_stepper(self.field, start.state, 0.5 / self.data.equilibria.rate, notes)
        return stepper, Bearing(jnp.full_like(u, jnp.nan), jnp.zeros_like(u))

    def no_ending(self, start: Start) -> Ending:
        zero = jnp.zeros_like(start.state.u)
        return Ending(jnp.int32(End.running), Span(zero, zero, zero))

    def seeks_recurrence(self) -> bool:
        return self.scheme.is_thorough and self.field.system.dimension > 1

    def prepare(self, run: Run) -> tuple[Flow, Run]:
        state, notes, equilibria = run.stepper.state, run.stepper.notes, self.data.equilibria
        focus = equilibria.focus_under(jnp.maximum(notes.last_peak, state.u))
        saddle = equilibria.saddle_nearest(state.u)
        is_armed = jnp.where(focus.u != run.control.section, state.u < focus.u, notes.is_armed)
        stepper = run.stepper._replace(notes=notes._replace(is_armed=is_armed))
        section = Crossing(focus.u, saddle.u, 1 / saddle.frequency)
        flow = Flow(self.field, solver_named(self.scheme.method), self._norm(focus, state), section)
        return flow, run._replace(stepper=stepper, control=Bearing(focus.u, saddle.u))

    def _norm(self, focus: Endemic, state: State) -> Norm:
        """Errors are measured against the distance from the section's equilibrium.

        So a narrow cycle is followed as exactly as a wide one, and a deep trough costs no extra steps.
        """
        field, tolerance, rounding = self.field, self.limits.tolerance, 8 * jnp.finfo(state.u.dtype).eps
        amplitude = jnp.minimum(jnp.sqrt(focus.square_distance(state.u, field.velocity(state).u)), 1)
        x_size = field.norm(difference(state.x, focus.x)) + amplitude * focus.amplitude_ratio
        u_error = tolerance * amplitude + rounding * (1 + jnp.abs(focus.u))
        per_square_x_error = (tolerance * x_size + rounding * field.norm(state.x)) ** -2

        def norm(before: Stepper, after: Stepper, error: State) -> Scalar:
            depth = jnp.minimum(jnp.abs(before.level.u - focus.u), jnp.abs(after.level.u - focus.u))
            return (error.u / (u_error + tolerance * depth)) ** 2 + field.square_norm(
                error.x
            ) * per_square_x_error

        return norm

    def land(self, run: Run) -> Lap:
        field, stepper, focus = self.field, run.stepper, self.data.equilibria.focus_at(run.control.section)
        velocity = field.velocity(stepper.state)
        remainder = (focus.u - stepper.state.u) / velocity.u
        x = moved(stepper.state.x, remainder, velocity.x)
        rounding = jnp.finfo(focus.u.dtype).eps * (
            field.norm(x) + focus.amplitude_ratio * (1 + jnp.abs(focus.u))
        )
        error = th.LAP_ERROR * self.limits.tolerance + 20 * rounding / field.norm(difference(x, focus.x))
        state = choose(stepper.is_waiting, State(x, focus.u), stepper.state)
        return Lap(state, Span(stepper.clock + remainder, stepper.level.high, stepper.level.low), error)

    def recur(self, run: Run, recurrence: Recurrence, lap: Lap) -> tuple[Recurrence, Ending]:
        focus = self.data.equilibria.focus_at(run.control.section)
        away, radius = (
            self.field.norm(difference(lap.state.x, x)) for x in (recurrence.checkpoint.x, focus.x)
        )
        return close_in_several_laps(recurrence, lap, away / radius)


def saddle_distance(equilibria: Arrangement, run: Run) -> Scalar:
    """The least so far, squared, in units of the saddle's radius."""
    return run.stepper.notes.saddle_distance / equilibria.saddle_nearest(run.control.saddle).radius ** 2


class LevelStops(Stops[LevelField, LevelData]):
    def check(self, run: Run) -> tuple[None, Count]:
        equilibria, state, growth = self.data.equilibria, run.stepper.state, run.stepper.level.growth
        return None, first_that_holds(
            (saddle_distance(equilibria, run) < self.limits.least_saddle_distance**2, End.on_bifurcation),
            (equilibria.free_trap.holds(self.field, state, growth), End.free),
            *((focus.traps(self.field, state, growth), End.endemic) for focus in equilibria.foci),
            (~(run.stepper.h * equilibria.rate > th.SHORTEST_STEP), End.not_finite),
        )
