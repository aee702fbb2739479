"""Where a run in logarithms ends: in a trap, at rest, with its infection faded, or unbounded."""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.contract import Run, Stops
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.equilibria.by_season import SeasonData
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import Box, End, first_that_holds
from scanner.engine.runs.peak_map import Extents
from scanner.engine.starts import Scales
from scanner.experiment import IMPLICIT
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Flag, Row, Scalar


class Fading(NamedTuple):
    """A window of steps without infection: its u at first, and the extremes of z in it and in the last.

    An infection may fall for a long time while the hosts recover. So they must be seen to repeat themselves.
    """

    u: Scalar
    steps: Scalar
    length: Scalar
    box: Box
    before: Box


def unfaded(z: Row, u: Scalar) -> Fading:
    zero, unknown = jnp.zeros(()), z * jnp.nan
    return Fading(u, zero, zero + th.FADING_WINDOW, Box(z, z), Box(unknown, unknown))


def note_fading(
    field: LogField, least: Row, fading: Fading, at: tuple[Row, Scalar], recent: Box, steps: Scalar | int
) -> tuple[Fading, Flag]:
    """After so many more steps, which lay in `recent` and led to this z and u."""
    u, box = at[1], fading.box.around(recent.low).around(recent.high)
    fading = fading._replace(steps=fading.steps + steps, box=box)
    change = jnp.maximum(jnp.abs(box.low - fading.before.low), jnp.abs(box.high - fading.before.high))
    is_lost = (box.high < least - th.GONE) & (box.high <= fading.before.high + th.LEAST_CHANGE)
    repeats = (is_lost | (change < th.SAME_RANGE * (box.high - box.low) + th.LEAST_RISE)).all()
    # A whole outbreak may lie in `recent`.
    is_seen = field.system.level(recent.high) > field.system.level(least) - th.GONE
    is_due = (fading.steps >= fading.length) & (jnp.abs(u - fading.u) > th.GONE)
    # Each window is longer than the last, so that one will hold a lap of the hosts.
    following = unfaded(*at)._replace(length=1.3 * fading.steps, before=box)
    has_faded = is_due & repeats & (u < fading.u) & ~is_seen
    return choose(is_seen, unfaded(*at), choose(is_due, following, fading)), has_faded


class LogStops(Stops[LogField, LogData]):
    def begin(self, stepper: Stepper) -> Fading:
        return unfaded(stepper.state, stepper.level.u)

    def check(self, run: Run) -> tuple[Fading, Count]:
        stepper, scales, rate = run.stepper, self.data.scales, self.field.rate
        z, (u, growth, *_), (velocity, _, recent, taken) = stepper.state, stepper.level, stepper.notes.more
        fading, has_faded = note_fading(
            self.field, scales.least, run.watch, (z, u), recent, self.scheme.burst
        )
        trap = self.data.trap_around(self.field, recent)
        is_settled, has_vanished = self._stillness(z, stepper.notes.more)
        # At R0 = 1 an infection may sink so deep that only rounding moves it, while the hosts rest.
        is_waiting = has_vanished & (jnp.abs(growth) < th.NEUTRAL * rate)
        is_still, is_waiting = is_settled.all(), is_waiting & (is_settled | self.field.system.diseased).all()
        # A flow that does not end as its compartment empties is, per capita, faster than any bound.
        is_drained = (z < scales.least - th.GONE) & (velocity < -th.DRAINING * rate)
        is_drained &= velocity * jnp.exp(z - scales.least) < -th.LEAST_DRAIN * rate
        moves = (stepper.h * (rate + jnp.abs(velocity).max()) > th.LEAST_MOVE) & (
            stepper.h * rate > th.NO_STEP
        )
        return fading, first_that_holds(
            ((trap != End.running) & (taken >= th.WINDOW), trap),
            (is_drained.any(), End.negative),
            (is_waiting, End.at_rest),
            (has_faded | ((growth < 0) & has_vanished & is_still) | (u < th.BOTTOM), End.faded),
            (_is_vast(self.field, scales, z), jnp.where(growth < 0, End.faded, End.unbounded)),
            (is_still & ~has_vanished, End.at_rest),
            (~moves, self._failure(z, velocity)),
        )

    def _stillness(self, z: Row, extents: Extents) -> tuple[Compartments, Flag]:
        """Whether each compartment has stopped or is leaving; and whether the infection has vanished."""
        (velocity, _, (low, high), taken), system = extents, self.field.system
        is_deep = z < self.data.scales.least - th.VANISHED
        is_falling = (velocity < 0) | (z < high - th.GONE) | (z < th.BOTTOM)  # deep down, speeds are noisy
        is_leaving = (is_deep & is_falling) | (system.bounded & (low > th.VANISHED) & (velocity > 0))
        has_stopped = (high - low < th.AT_REST * self.limits.tolerance) & (taken >= th.WINDOW)
        # What is fed by a vanishing siphon vanishes with it.
        is_unfed = is_deep & ~system.siphons.any(axis=0) & (velocity < th.NO_GROWTH * self.field.rate)
        return has_stopped | is_leaving | is_unfed, (is_deep | ~system.diseased).all()

    def _failure(self, z: Row, velocity: Row) -> Count:
        """Why the steps have shrunk to nothing."""
        is_high = ((z > self.data.scales.greatest + th.BLOWING_UP) & (velocity > 0)).any()
        return first_that_holds(
            (~(jnp.abs(velocity).max() > th.RUSHING * self.field.rate), End.not_finite),
            (velocity.max() <= -velocity.min(), End.negative),
            (jnp.ones((), bool), jnp.where(is_high, End.unbounded, End.step_budget)),
        )


class ForcedStops(Stops[LogField, SeasonData]):
    """The run's `watch` is its `Fading`, and its u as the period began."""

    def begin(self, stepper: Stepper) -> tuple[Fading, Scalar]:
        u = self.field.level(stepper.state.z)
        return unfaded(stepper.state.z, u), u

    def check(self, run: Run) -> tuple[tuple[Fading, Scalar], Count]:
        field, data, chart, stepper = self.field, self.data, self.data.chart(self.field), run.stepper
        z, box, (fading, first) = stepper.state.z, stepper.notes, run.watch
        u, least = field.level(z), data.scales.least
        fading, has_faded = note_fading(field, least, fading, (z, u), box, run.steps / (run.crossings + 1))
        is_trapped = data.is_free_stable & is_by_free_orbit(field, data, z, box.high, first)
        is_stiff = (run.steps > th.STIFF * (run.crossings + 4)) & (self.scheme.method != IMPLICIT)
        is_finite = jnp.isfinite(chart.field.velocity(stepper.state).z).all()
        code = first_that_holds(
            (stepper.is_waiting & (has_faded | is_trapped), data.without_infection),
            (_is_vast(field, data.scales, z), jnp.where(u < first, data.without_infection, End.unbounded)),
            (
                ~(stepper.h > th.NO_FORCED_STEP * data.period),
                jnp.where(is_finite, End.step_budget, End.not_finite),
            ),
            (is_stiff, End.step_budget),
        )
        return choose(stepper.is_waiting, (fading, u), run.watch), code


def is_by_free_orbit(field: LogField, data: SeasonData, z: Row, peaks: Row, first: Scalar) -> Flag:
    """At the end of a period with these peaks, which began at the level exp(first)."""
    is_low = ((peaks < data.scales.least - th.LOW_INFECTION) | ~field.system.diseased).all()
    place = data.chart(field).place
    is_near = jnp.abs(place(z) - place(data.free)).max() < th.SAME_PLACE
    return is_low & is_near & (field.level(z) < first + th.NO_GROWTH)


def _is_vast(field: LogField, scales: Scales, z: Row) -> Flag:
    return ((z > scales.greatest + th.UNBOUNDED) & ~field.system.bounded).any()
