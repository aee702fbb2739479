"""Runs in logarithms. The section is where the infected level peaks, which needs no equilibrium to circle."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import PoincareMap, Run
from scanner.engine.cycles.recurrence import Lap, Recurrence, close_in_several_laps
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.integrate.sections import Peak, PeakNotes
from scanner.engine.integrate.solvers import solver_named
from scanner.engine.integrate.step import Attempt, Flow, Stepper, first_stepper
from scanner.engine.passes import RunLimits
from scanner.engine.results import Box, End, Ending, Span, Start
from scanner.engine.runs.runner import relaxed
from scanner.engine.starts import Scales
from scanner.numerics.trees import choose
from scanner.numerics.types import Row, Scalar

HOST_STEP = 5.0  # in z: so that a host that dies out is seen to, before it underflows
FASTEST_RETURN = 10.0  # times the mean speed of a step, on the way back to its peak


class Extents(NamedTuple):
    """The velocity; the extremes of z in this lap; those in the latest steps, and how many those are."""

    velocity: Row
    lap: Box
    recent: Box
    taken: Scalar


class Accuracy(NamedTuple):
    """Each z's amplitude in the last lap, by how much that lap missed closing, and so the tolerance."""

    amplitude: Row
    displacement: Scalar
    tolerance: Scalar


@dataclass(frozen=True)
class _WatchedPeak(Peak):
    """It keeps `Extents`, and moves back onto a peak that a step has just passed."""

    field: LogField

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        after, old, velocity = super().arrive(before, after, attempt), before.notes.more, attempt.velocity
        back = jnp.where(after.is_waiting, (1 - attempt.turn) * attempt.h, 0)
        move = back * (velocity + (old.velocity - velocity) * (0.5 * back / attempt.h))
        # Over a vast step, the rounding of a fast stage's velocity would outweigh all true motion.
        most = FASTEST_RETURN * back / attempt.h * jnp.abs(after.state - before.state).max()
        z = after.state - jnp.clip(move, -most, most)
        notes = after.notes._replace(
            more=Extents(velocity, old.lap.around(z), old.recent.around(z), old.taken + 1)
        )
        h = jnp.minimum(after.h, self._longest(after.state, velocity))
        return after._replace(state=z, h=h, clock=after.clock - back, notes=notes)

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(
            notes=PeakNotes(jnp.zeros((), bool), at.notes.more._replace(lap=Box(at.state, at.state)))
        )

    def _longest(self, z: Row, velocity: Row) -> Scalar:
        """A step may double a trough's depth. More would cost the ratios in a siphon their digits."""
        system = self.field.system
        hosts = system.siphons[~system.is_strain].any(axis=0)
        reach = jnp.where(hosts & (z > th.EMPTY), HOST_STEP, 30 + jnp.abs(z))
        return 1 / jnp.maximum(jnp.abs(velocity / reach).max(), 1e-30 * self.field.rate)


class PeakMap(PoincareMap[LogField, LogData]):
    ends_on_section = True

    def begin(self, start: Start) -> tuple[Stepper, Accuracy]:
        z, one = start.state, jnp.ones(())
        assert start.amplitude is not None
        velocity, box = self.field.velocity(z), Box(z, z)
        notes = PeakNotes(jnp.ones((), bool), Extents(velocity, box, box, -th.WINDOW * one))
        h = 0.1 / (self.field.rate + jnp.abs(velocity).max())
        stepper = first_stepper(self.field, z, h, notes, overshoots=True)
        return stepper, Accuracy(jnp.full_like(z, start.amplitude), one, one)

    def no_ending(self, start: Start) -> Ending:
        zero = jnp.zeros(())
        return Ending(jnp.int32(End.running), Span(zero, zero, zero, jnp.zeros_like(start.state)))

    def prepare(self, run: Run) -> tuple[Flow, Run]:
        z = jnp.maximum(run.stepper.state, 2 * th.BOTTOM)
        notes = run.stepper.notes
        least = self.data.scales.least
        _, lap, recent, taken = notes.more
        recent, taken = choose(taken >= th.WINDOW, (Box(z, z), jnp.zeros(())), (recent, taken))
        notes = notes._replace(more=Extents(self.field.velocity(z), lap, recent, taken))
        amplitude = _bounded(jnp.maximum(run.control.amplitude, lap.high - lap.low))
        # After many laps, a run may be near a cycle of several, whose single laps never come near to closing.
        displacement = jnp.where(run.crossings > th.LOOSE_LAPS, 0, run.control.displacement)
        tolerance = relaxed(self.limits.tolerance, displacement)

        def norm(before: Stepper, after: Stepper, error: Row) -> Scalar:
            """Errors are measured against each compartment's amplitude, and against its depth in a trough."""
            depth = jnp.maximum(least - jnp.maximum(after.state, before.state), 0)
            # Rounding in the rates adds up over a vast step, as beside R0 = 1, and no shorter one would help.
            drift = jnp.minimum(4e-15 * self.field.pull * before.h, th.MOST_DRIFT)
            rounding = 4e-15 * (1 + jnp.abs(after.state)) + drift
            excess = ((error / (tolerance * (amplitude + depth) + rounding)) ** 2).max()
            return jnp.where((jnp.abs(after.level.growth) < jnp.inf) | (excess > 1), excess, jnp.nan)

        flow = Flow(
            self.field, solver_named(self.scheme.method), norm, _WatchedPeak(th.LEAST_RISE, self.field)
        )
        stepper = run.stepper._replace(state=z, notes=notes)
        control = run.control._replace(tolerance=tolerance)
        return flow, run._replace(stepper=stepper, control=control)

    def land(self, run: Run) -> Lap:
        stepper = run.stepper
        span = Span(stepper.clock, stepper.level.high, stepper.level.low, stepper.notes.more.lap.high)
        return Lap(stepper.state, span, th.PEAK_LAP_ERROR * jnp.asarray(self.limits.tolerance))

    def recur(self, run: Run, recurrence: Recurrence, lap: Lap) -> tuple[Recurrence, Ending]:
        (scale, depth), change = lap_scales(run.stepper, self.data.scales), lap.state - recurrence.checkpoint
        distance = jnp.abs(change / scale * ~((depth > th.GONE) & (change <= 0))).max()
        is_back = (distance < th.SLOW_SPIRAL) & (recurrence.nearest >= th.SLOW_SPIRAL)
        circuit = jnp.where(recurrence.age > 0, recurrence.since.time + lap.span.time, 0)
        recurrence = recurrence._replace(circuit=jnp.where(is_back, circuit, recurrence.circuit))
        return close_in_several_laps(recurrence, lap, distance)

    def for_shooting(self, run: Run, ending: Ending) -> Ending:
        """Groups that peak in turn are closed over all their peaks."""
        assert run.recurrence is not None
        is_longer = (ending.code == End.unsettled) & (run.recurrence.circuit > 0)
        time = jnp.where(is_longer, run.recurrence.circuit, ending.cycle.time)
        return ending._replace(cycle=ending.cycle._replace(time=time))


def lap_scales(stepper: Stepper, scales: Scales) -> tuple[Row, Row]:
    """Against what a lap's change of z counts; and how far each z stayed below any equilibrium."""
    low, high = stepper.notes.more.lap
    scale = _bounded(high - low) + jnp.maximum(scales.least - stepper.state, 0)
    return scale, jnp.maximum(scales.least - high, 0)


def room_to_rise(field: LogField, scales: Scales, limits: RunLimits, lap: Span) -> Scalar:
    """How far a jump may move the peak of u. A lap below all equilibria circles none, and may sink faster."""
    depth = jnp.maximum(field.system.level(scales.least) - lap.high, 0)
    return limits.widest_jump / 2 * jnp.minimum(lap.high - lap.low, 2) + th.WIDEST_SHIFT * depth


def _bounded(amplitude: Row) -> Row:
    """A compartment that hardly moves is measured against those that do."""
    return jnp.clip(amplitude, th.LEAST_AMPLITUDE * jnp.minimum(amplitude.max(), 1), 2)
