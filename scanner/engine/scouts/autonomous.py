"""Scouts without forcing: implicit steps in amounts, which land on nothing.

A scout is believed only if it reaches a trap while its range keeps changing by far more than its own error.
One that lingers may be near a cycle. Of all that linger alike, one goes on as an exact run. A scout that
fails leaves its own start to an exact run.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.coordinates.amounts import AmountField
from scanner.coordinates.contract import PointField
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Problem
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.integrate.solvers import Rodas4
from scanner.engine.integrate.step import Attempt, Flow, Section, Stepper, first_stepper
from scanner.engine.results import End, Ending, Marks, Span, Start, first_that_holds
from scanner.numerics.trees import choose, in_precision, larger, only_first, picked, scaled, smaller
from scanner.numerics.types import Count, Flag, Row, Scalar, Vector

LONGEST_STEP = 1e5  # of the model's time scale: beside a conserved total, a longer one is lost in rounding
OVERSHOOT = 2.0  # in z: how far a step may carry a strain above the depth at which it is held


class Range(NamedTuple):
    low: Vector
    high: Vector

    def around(self, other: "Range") -> "Range":
        return Range(smaller(self.low, other.low), larger(self.high, other.high))


class Notes(NamedTuple):
    """What must be added to the z of each strain's amounts; and the range of the latest burst."""

    depths: Vector
    recent: Range


class Scout(NamedTuple):
    """
    Attributes:
        dwell: The steps for which it has been in a trap.
        window, before: Its range since the last look at it, and up to that look.
        due: The `steps` at the next look.
        amplitude: Relative, in the last window.
    """

    stepper: Stepper
    steps: Scalar
    dwell: Scalar
    window: Range
    before: Range
    due: Scalar
    amplitude: Scalar


@dataclass(frozen=True)
class _Troughs(Section):
    """No event. A strain that is held dies as fast as it would grow, and its depth takes up that growth."""

    field: AmountField
    per_least: Vector
    longest: Scalar

    def _growths(self, at: Stepper) -> Vector:
        sum_over = self.field.system.sum_over
        shares, changes = (
            jax.tree.map(jnp.multiply, each, self.per_least)
            for each in (at.state, self.field.velocity(at.state))
        )
        return tuple(
            jnp.where(depth < 0, sum_over(members, changes) / sum_over(members, shares), 0)
            for members, depth in zip(self.field.strains, at.notes.depths, strict=True)
        )

    def aim(self, at: Stepper) -> Scalar:
        h = smaller(self.longest, at.h)
        for growth, depth in zip(self._growths(at), at.notes.depths, strict=True):
            h = jnp.where(growth * h > OVERSHOOT + jnp.abs(depth), (OVERSHOOT - depth) / growth, h)
        return h

    def field_for(self, at: Stepper, field: PointField) -> PointField:
        return replace(self.field, deaths=self._growths(at))

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        depths = jax.tree.map(
            lambda depth, growth: depth + growth * attempt.h, before.notes.depths, self._growths(before)
        )
        return after._replace(
            notes=Notes(depths, before.notes.recent.around(Range(after.state, after.state)))
        )

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(notes=at.notes._replace(recent=Range(at.state, at.state)))


class AutonomousScouts:
    def __init__(self, problem: Problem[LogField, LogData]) -> None:
        logs, data, self.scheme, self.limits = problem
        assert data.for_scouts is not None
        self.field, self.traps, self.rate = AmountField(logs.system, logs.values), data.for_scouts, logs.rate
        self.section = _Troughs(self.field, logs.system.split(1 / self.traps.least), LONGEST_STEP / logs.pull)

    def begin(self, start: Start) -> Scout:
        z, amplitude, _ = in_precision("float32", start)
        assert amplitude is not None
        y, zero = self.field.from_z(z), jnp.zeros_like(amplitude)
        here = Range(y, y)
        stepper = first_stepper(
            self.field, y, 0.1 / self.rate, Notes((zero,) * len(self.field.strains), here), False
        )
        return Scout(stepper, zero, zero, here, here, zero + th.SCOUT_WINDOW, amplitude)

    def turn(self, scout: Scout) -> tuple[Scout, Ending]:
        at = self._flow(scout.amplitude).burst(self.section.restart(scout.stepper), self.scheme.burst)
        steps, window = scout.steps + self.scheme.burst, scout.window.around(at.notes.recent)
        at, trap = self._held(at), self._trap_around(at.notes.recent)
        dwell, is_due = (scout.dwell + self.scheme.burst) * (trap != End.running), steps >= scout.due
        amplitude, change = _compared(*(self._visible(each) for each in (window, scout.before)))
        lingers = is_due & (change < th.LINGERING * amplitude) & (amplitude > th.LEAST_SCOUT_AMPLITUDE)
        is_spent = steps >= jnp.minimum(th.SCOUT_BUDGET, self.limits.max_steps)
        is_stalled = (is_due & (amplitude < th.LEAST_CHANGE)) | ~(at.h * self.rate > th.SHORTEST_STEP)
        code = first_that_holds(
            (dwell >= th.WINDOW, trap), (lingers | is_spent | is_stalled, End.handed_over)
        )

        scout = scout._replace(stepper=at, steps=steps, dwell=dwell, window=window)
        ending = self._ending(scout, code, lingers & (code == End.handed_over))
        # Each window is longer than the last, so that one will hold a lap.
        due = steps + jnp.maximum(steps / 4, th.SCOUT_WINDOW)
        looked = scout._replace(window=Range(at.state, at.state), before=window, due=due, amplitude=amplitude)
        return choose(is_due, looked, scout), ending

    def _flow(self, amplitude: Scalar) -> Flow:
        tolerance = jnp.clip(
            th.SCOUT_TOLERANCE * self.limits.tolerance, th.SINGLE_TOLERANCE, th.LOOSEST_SCOUT
        )
        per_tolerance = 1 / (tolerance * jnp.clip(amplitude, th.LEAST_SCOUT_AMPLITUDE, 1))
        floors = self.field.system.split(th.NEGLIGIBLE * self.traps.least)

        def norm(before: Stepper, after: Stepper, error: Vector) -> Scalar:
            sizes = self.field.sizes(after.state, floors)
            excess = reduce(
                larger, (jnp.abs(each / size).max() for each, size in zip(error, sizes, strict=True))
            )
            return jnp.where(
                reduce(jnp.logical_and, ((size > 0).all() for size in sizes)),
                (excess * per_tolerance) ** 2,
                jnp.nan,
            )

        return Flow(self.field, Rodas4(), norm, self.section)

    def _held(self, at: Stepper) -> Stepper:
        """With each strain at its true amounts, or else at `LINEAR_DEPTH`."""
        y, depths, system = at.state, [], self.field.system
        for members, depth in zip(self.field.strains, at.notes.depths, strict=True):
            height = jnp.log(system.sum_over(members, jax.tree.map(jnp.multiply, y, self.section.per_least)))
            depths.append(jnp.minimum(height + depth + th.LINEAR_DEPTH, 0))
            factor = jnp.exp(depth - depths[-1])
            y = system.among(members, scaled(factor, y), y)
        return at._replace(state=y, notes=at.notes._replace(depths=tuple(depths)))

    def _trap_around(self, recent: Range) -> Count:
        floor, ceiling, is_infected, _ = self.traps
        is_inside = ((jnp.hstack(recent.low) > floor) & (jnp.hstack(recent.high) < ceiling)).all(axis=1)
        return first_that_holds(((is_inside & is_infected).any(), End.endemic), (is_inside.any(), End.free))

    def _visible(self, amounts: Range) -> tuple[Row, Row]:
        return jnp.hstack(amounts.low) + self.traps.least, jnp.hstack(amounts.high) + self.traps.least

    def _ending(self, scout: Scout, code: Count, lingers: Flag) -> Ending:
        """One that lingers has its state, and its last window as a span, with its steps for the time."""

        def described() -> tuple[Span, Row]:
            at, (_, high) = scout.stepper, self._visible(scout.window)
            y = larger(
                system.split(self.traps.least * np.exp(-2 * th.LINEAR_DEPTH, dtype="float32")), at.state
            )
            depths = sum(
                (depth * members for depth, members in zip(at.notes.depths, self.field.strains, strict=True)),
                zero,
            )
            low, top = (
                jnp.log(system.sum_over(system.level_weights, system.split(each)))
                for each in self._visible(scout.window)
            )
            return Span(scout.steps, top, low, jnp.log(high)), self.field.to_z(y) + depths

        system, zero, none = self.field.system, jnp.zeros_like(scout.steps), jnp.zeros_like(self.traps.least)
        span, state = jax.lax.cond(lingers, described, lambda: (Span(zero, zero, zero, none), none))
        return in_precision("float64", Ending(code, span, None, state, scout.steps))


def _compared(now: tuple[Row, Row], before: tuple[Row, Row]) -> tuple[Scalar, Scalar]:
    """The widest range of any compartment, and the most that an end of one has moved; both relative."""
    (low, high), per_size = now, 1 / now[1]
    moved = jnp.maximum(jnp.abs(low - before[0]), jnp.abs(high - before[1]))
    return ((high - low) * per_size).max(), 2 * (moved * per_size).max()


def one_of_each_kind(
    problem: Problem[LogField, LogData], starts: Start, endings: Ending
) -> tuple[Start, Ending]:
    """Of the scouts that linger alike, the first goes on from where it stands, and the others are dropped.

    Starts for the basins each need an ending of their own.
    """
    cycle, lingers = endings.cycle, (endings.code == End.handed_over) & (endings.cycle.time > 0)
    assert cycle.peaks is not None and starts.amplitude is not None and endings.state is not None
    tops, heights = jnp.column_stack([cycle.peaks, cycle.high, cycle.low]), cycle.high - cycle.low
    is_for_basins = np.arange(len(lingers)) >= problem.scheme.room.starts

    def choose_one(carry: tuple[Marks, Marks]) -> tuple[Marks, Marks]:
        left, leaders = carry
        own, height = picked((tops, heights), jnp.argmax(left))
        is_alike = jnp.abs(tops - own).max(axis=1) < th.SAME_LINGERING * jnp.minimum(height, 1)
        return left & ~is_alike & ~only_first(left), leaders | only_first(left)

    leaders = jax.lax.while_loop(
        lambda carry: carry[0].any(), choose_one, (lingers, lingers & is_for_basins)
    )[1]
    state = jnp.where(leaders[:, None], endings.state, starts.state)
    amplitude = jnp.where(leaders, jnp.clip(heights, th.LEAST_SCOUT_AMPLITUDE, 1), starts.amplitude)
    code = jnp.where(lingers & ~leaders, jnp.int32(End.transient), endings.code)
    return Start(state, amplitude), endings._replace(code=code)
