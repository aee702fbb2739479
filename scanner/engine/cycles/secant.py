"""The accelerator where a model reduces to its level: secant steps on the return map, and slow passages.

A jump outwards can clear a stable cycle and the separatrix just beyond it, and the run then ends where the
true orbit never would. So a run that ends straight after such a jump is in doubt, or takes the jump back.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField, State
from scanner.engine.contract import Accelerator, Jump, Run
from scanner.engine.cycles.recurrence import Lap
from scanner.engine.cycles.return_map import LapLimits, Laps, cross, no_laps, was_perturbed
from scanner.engine.cycles.slow_passage import pass_through
from scanner.engine.equilibria.by_level import LevelData
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import End, Start, first_that_holds
from scanner.engine.runs.level_map import saddle_distance
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Scalar


class LastJump(NamedTuple):
    """`length` is that of the outward jump from `crossing` with which the current lap began, or else 0."""

    crossing: State
    length: Scalar
    longest_allowed: Scalar


class Memory(NamedTuple):
    """The `laps` are those on the section at this u. `last_jump` is None unless jumps are taken back."""

    section: Scalar
    laps: Laps
    last_jump: LastJump | None


class SecantJumps(Accelerator[LevelField, LevelData]):
    def begin(self, start: Start) -> Memory:
        unknown = jnp.full_like(start.state.u, jnp.nan)
        none = LastJump(start.state, jnp.zeros_like(unknown), jnp.full_like(unknown, jnp.inf))
        # Every basin start must end where its orbit does. Other runs need only find each attractor once.
        is_exact = self.scheme.is_thorough or self.scheme.basin_starts > 0
        return Memory(unknown, no_laps(start.state.x, unknown), none if is_exact else None)

    def before_burst(self, run: Run) -> Run:
        memory, stepper, focus = run.memory, run.stepper, self.data.equilibria.focus_at(run.control.section)
        laps = choose(focus.u != memory.section, self.begin(Start(stepper.state)).laps, memory.laps)
        growth = stepper.level.growth
        begins_lap = (stepper.state.u == focus.u) & (growth > 0) & (stepper.clock == 0)
        laps = laps._replace(rho=jnp.where(begins_lap, jnp.log(growth / focus.frequency), laps.rho))
        return run._replace(memory=Memory(focus.u, laps, memory.last_jump))

    def after_burst(self, stepper: Stepper) -> Stepper:
        passage = self.data.passage
        skip = partial(pass_through, self.field, self.data.equilibria.free_trap, passage)
        return jax.lax.cond(stepper.state.u < passage.exit, skip, lambda stepper: stepper, stepper)

    def cross(self, run: Run, lap: Lap) -> Jump:
        (section, laps, last_jump), equilibria = run.memory, self.data.equilibria
        longest = jnp.where(equilibria.has_focus, last_jump.longest_allowed if last_jump else jnp.inf, 0)
        allowed = LapLimits(lap.error, self.limits.widest_jump, longest, saddle_distance(equilibria, run) < 1)
        growth = self.field.velocity(lap.state).u
        onward = cross(
            self.field, equilibria.focus_at(run.control.section), laps, lap.state.x, growth, allowed
        )
        code = first_that_holds((onward.is_closed, End.cycle), (onward.is_marginal, End.on_bifurcation))
        if growth.dtype == jnp.float32:  # a slow passage can outlast its range
            code = jnp.where(jnp.isfinite(lap.span.time), code, jnp.int32(End.on_bifurcation))
        last_jump = last_jump and last_jump._replace(crossing=lap.state, length=onward.jump)
        run = run._replace(memory=Memory(section, onward.laps, last_jump))
        return Jump(run, State(onward.laps.x, lap.state.u), code * equilibria.has_focus)

    def review(self, run: Run, code: Count, begin: Callable[[Start], Run]) -> tuple[Run, Count]:
        (_, laps, last_jump), has_escaped = run.memory, (code == End.free) | (code == End.endemic)
        if last_jump is None:
            # The saddle's own run finds the outermost cycle. Only a spiral that was slowing hints at another.
            was_slowing = jnp.isnan(laps.displacement) & (laps.sampled_displacement > 0) & (laps.slope < 0)
            code = jnp.where(has_escaped & was_slowing, jnp.int32(End.on_bifurcation), code)
        else:
            is_undone = has_escaped & (last_jump.length > th.HARMLESS_JUMP)
            run = choose(is_undone, _taken_back(run, begin(Start(last_jump.crossing))), run)
            code = jnp.where(is_undone, jnp.int32(End.running), code)
        was_thrown = was_perturbed(self.field, run.memory.laps, th.LAP_ERROR * self.limits.tolerance)
        return run, jnp.where((code == End.endemic) & was_thrown, jnp.int32(End.on_bifurcation), code)


def _taken_back(run: Run, again: Run) -> Run:
    """`again` begins where the run jumped from. It goes on with shorter jumps."""
    notes = again.stepper.notes._replace(saddle_distance=run.stepper.notes.saddle_distance)
    shorter = again.memory.last_jump._replace(longest_allowed=run.memory.last_jump.length / 3)
    stepper, memory = again.stepper._replace(notes=notes), again.memory._replace(last_jump=shorter)
    return again._replace(stepper=stepper, memory=memory, crossings=run.crossings, steps=run.steps)
