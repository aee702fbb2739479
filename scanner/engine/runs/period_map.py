"""Runs under forcing. The section is the end of each period, and a run stops once it nearly repeats."""

from dataclasses import dataclass

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.coordinates.seasons import Timed
from scanner.engine.contract import PoincareMap, Problem, Run
from scanner.engine.cycles.recurrence import Lap, Recurrence
from scanner.engine.equilibria.by_season import SeasonData
from scanner.engine.integrate.sections import Period
from scanner.engine.integrate.step import Attempt, Flow, Stepper
from scanner.engine.results import Approach, Box, End, Ending, Span, Start, first_that_holds
from scanner.engine.runs.runner import relaxed
from scanner.engine.starts import Scales
from scanner.numerics.types import Row


@dataclass(frozen=True)
class WatchedPeriod(Period):
    """Its notes are the extremes of z in this period."""

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        return super().arrive(before, after, attempt)._replace(notes=before.notes.around(after.state.z))

    def restart(self, at: Stepper) -> Stepper:
        return super().restart(at)._replace(notes=Box(at.state.z, at.state.z))


class PeriodMap(PoincareMap[LogField, SeasonData]):
    """A return within its `noise` says nothing of how fast the run converges."""

    ends_on_section = True

    def __init__(self, problem: Problem[LogField, SeasonData]) -> None:
        super().__init__(problem)
        self.noise = th.AT_REST * self.limits.tolerance

    def begin(self, start: Start) -> tuple[Stepper, None]:
        return self.data.chart(self.field).begin(start.state)._replace(
            notes=Box(start.state, start.state)
        ), None

    def no_ending(self, start: Start) -> Ending:
        zero, none = jnp.zeros((), start.state.dtype), jnp.zeros_like(start.state)
        return Ending(jnp.int32(End.running), Span(zero, zero, zero, none), Approach(zero, none > 0))

    def prepare(self, run: Run) -> tuple[Flow, Run]:
        assert run.recurrence is not None
        displacement = jnp.where(run.recurrence.returns > 0, run.recurrence.first, jnp.inf)
        chart = self.data.chart(self.field, WatchedPeriod)
        return chart.flow(self.scheme.method, relaxed(self.limits.tolerance, displacement)), run

    def land(self, run: Run) -> Lap:
        """The extremes of u are left to shooting, since they would cost a tenth of each step."""
        zero, near = jnp.zeros_like(run.steps), th.NEAR_RETURN * jnp.sqrt(self.limits.tolerance)
        return Lap(run.stepper.state, Span(run.stepper.clock, zero, zero, run.stepper.notes.high), near)

    def recur(self, run: Run, recurrence: Recurrence, lap: Lap) -> tuple[Recurrence, Ending]:
        z, scales, cycle = lap.state.z, self.data.scales, recurrence.since.then(lap.span)
        assert cycle.peaks is not None
        is_gone = dying_out(self.field.system, scales, cycle.peaks, z - recurrence.checkpoint)
        gap = scales.distance(z, recurrence.checkpoint, is_gone)
        patience = jnp.clip(run.crossings / 4, th.FIRST_PATIENCE, th.MOST_LAPS)
        new = recurrence.after(z, lap.span, gap, gap < lap.error, patience)
        # The gaps shrink as a geometric series, whose sum is the way that is left.
        shrinking = jnp.maximum(-jnp.expm1(jnp.log(gap / new.first) / jnp.maximum(new.returns - 1, 1)), 1e-9)
        left = jnp.where(gap < self.noise, gap, gap / shrinking)
        left, is_spent = jnp.where(gap < lap.error, left, 1), run.steps >= self.limits.max_steps
        is_returning = (new.returns >= th.RETURNS) & ~(is_gone | ~self.field.system.diseased).all()
        code = first_that_holds((is_returning & (is_spent | (left < lap.error)), End.near_cycle))
        cycle = cycle._replace(time=new.period * lap.span.time)
        return new, Ending(code, cycle, Approach(left, is_gone))

    def as_row(self, state: Timed) -> Row:
        return state.z


def dying_out(system: LogSystem, scales: Scales, peaks: Row, change: Row) -> Compartments:
    """Far down and falling, or fed only by a siphon that is; or bounded by 1 and tending to it."""
    is_sinking = (peaks < scales.least - th.GONE) & (change <= 0)
    is_filling = system.bounded & (peaks > th.GONE) & (change > th.LEAST_CHANGE)
    is_gone = (is_sinking & ~system.siphons.any(axis=0)) | is_filling
    for members, family in zip(system.siphons, system.families, strict=True):
        is_gone |= (is_sinking | ~members).all() & family
    return is_gone
