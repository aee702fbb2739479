"""Where an autonomous run in logarithms ends: in a box about an equilibrium, at rest, faded, or unbounded."""

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Run, Stops
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.equilibria.scales import Scales
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import End, first_that_holds
from scanner.engine.runs.fading import Fading, note_fading, unfaded
from scanner.engine.runs.peak_map import Extents
from scanner.numerics.types import Count, Flag, Row


class LogStops(Stops[LogField, LogData]):
    def begin(self, stepper: Stepper) -> Fading:
        return unfaded(stepper.state, stepper.level.u)

    def check(self, run: Run) -> tuple[Fading, Count]:
        stepper, scales, rate = run.stepper, self.data.scales, self.field.rate
        z, (u, growth, *_), (velocity, _, recent, _) = stepper.state, stepper.level, stepper.notes.more
        fading, has_faded = note_fading(
            self.field, scales.least, run.watch, (z, u), recent, self.scheme.burst
        )
        is_trapped, is_infected = self._trap(stepper.notes.more)
        is_still, has_vanished = self._stillness(z, stepper.notes.more)
        # A flow that does not end as its compartment empties is, per capita, faster than any bound.
        is_drained = (z < scales.least - th.GONE) & (velocity < -th.DRAINING * rate)
        is_drained &= velocity * jnp.exp(z - scales.least) < -th.LEAST_DRAIN * rate
        moves = (stepper.h * (rate + jnp.abs(velocity).max()) > th.LEAST_MOVE) & (
            stepper.h * rate > th.NO_STEP
        )
        return fading, first_that_holds(
            (is_trapped, jnp.where(is_infected, End.endemic, End.free)),
            (is_drained.any(), End.negative),
            (has_faded | ((growth < 0) & has_vanished & is_still) | (u < th.BOTTOM), End.faded),
            (is_vast(self.field, scales, z), jnp.where(growth < 0, End.faded, End.unbounded)),
            (is_still & ~has_vanished, End.at_rest),
            (~moves, self._failure(z, velocity)),
        )

    def _trap(self, extents: Extents) -> tuple[Flag, Flag]:
        """Whether all of the latest steps lay in one trap, and whether that one has infection."""
        low, high = (self.data.scales.visible(self.field.logarithms(side)) for side in extents.recent)
        middle, radius, is_infected = self.data.traps
        is_inside = jnp.maximum(high - middle, middle - low).max(axis=1) < radius
        return is_inside.any() & (extents.taken >= th.WINDOW), (is_inside & is_infected).any()

    def _stillness(self, z: Row, extents: Extents) -> tuple[Flag, Flag]:
        """Whether each compartment has stopped or is leaving; and whether the infection has vanished."""
        (velocity, _, (low, high), taken), system = extents, self.field.system
        is_deep = z < self.data.scales.least - th.VANISHED
        is_falling = (velocity < 0) | (z < high - th.GONE) | (z < th.BOTTOM)  # deep down, speeds are noisy
        is_leaving = (is_deep & is_falling) | (system.bounded & (low > th.VANISHED) & (velocity > 0))
        has_stopped = (high - low < th.AT_REST * self.limits.tolerance) & (taken >= th.WINDOW)
        # What is fed by a vanishing siphon vanishes with it.
        is_unfed = is_deep & ~system.siphons.any(axis=0) & (velocity < th.NO_GROWTH * self.field.rate)
        return (has_stopped | is_leaving | is_unfed).all(), (is_deep | ~system.diseased).all()

    def _failure(self, z: Row, velocity: Row) -> Count:
        """Why the steps have shrunk to nothing."""
        is_high = ((z > self.data.scales.greatest + th.BLOWING_UP) & (velocity > 0)).any()
        return first_that_holds(
            (~(jnp.abs(velocity).max() > th.RUSHING * self.field.rate), End.not_finite),
            (velocity.max() <= -velocity.min(), End.negative),
            (jnp.ones((), bool), jnp.where(is_high, End.unbounded, End.step_budget)),
        )


def is_vast(field: LogField, scales: Scales, z: Row) -> Flag:
    return ((z > scales.greatest + th.UNBOUNDED) & ~field.system.bounded).any()
