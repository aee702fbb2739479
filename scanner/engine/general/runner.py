"""How a run at one point begins, goes on and ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.cycles.multi_lap import Anchor, drop_anchor, revisit
from scanner.engine.general.fading import Fading, note_fading, unfaded
from scanner.engine.general.field import LogField
from scanner.engine.general.laps import GONE, LAP_ERROR, Peak, Returns, no_returns, note_peak
from scanner.engine.general.starts import Start
from scanner.engine.general.step import Box, LogStepper, motion, step
from scanner.engine.general.survey import GeneralSite, visible
from scanner.engine.passes import Scheme, Shared
from scanner.engine.runs.arrival import WANDERING, first_that_holds
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, Ending
from scanner.models.system import System
from scanner.numerics.trees import choose, picked
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.regimes import Reason

# More ways for a run to end: at rest where no equilibrium is known, or with a compartment turning negative.
AT_REST, OUTSIDE = -4, -5
WINDOW = 12  # steps, which are a good part of a lap, or else a long way towards rest
VANISHED, VAST = 58.0, 35.0  # in z, below the least and above the greatest amount of any equilibrium
BOTTOM = -1e9  # of z


class GeneralRun(NamedTuple):
    """`swing` and `drift` are those of the last lap, and `peaks` the highest z since the anchor's drop."""

    stepper: LogStepper
    returns: Returns
    anchor: Anchor
    fading: Fading
    swing: Row
    drift: Scalar
    peaks: Row
    laps: Scalar
    steps: Scalar


class GeneralRunner:
    def __init__(self, system: System, scheme: Scheme, shared: Shared, site: GeneralSite) -> None:
        self.field = LogField(system.general, site.values, site.rate)
        self.scheme, self.limits, self.scales, self.traps = scheme, shared.limits, site.scales, site.traps

    def begin(self, start: Start) -> GeneralRun:
        at, zero, no = motion(self.field, start.z), jnp.zeros(()), jnp.zeros((), bool)
        h, box = 0.1 / (self.field.rate + jnp.abs(at.velocity).max()), Box(at.z, at.z)
        stepper = LogStepper(at, h, zero + jnp.inf, box, zero, at.u, at.u, box, zero - WINDOW, ~no, no)
        fading, swing = unfaded(at.z, at.u), jnp.full_like(at.z, start.swing)
        return GeneralRun(
            stepper, no_returns(at.z), drop_anchor((at.z,), zero), fading, swing, zero + 1, at.z, zero, zero
        )

    def turn(self, run: GeneralRun) -> tuple[GeneralRun, Ending]:
        """A burst of steps, and then a test of arrival."""
        stepper, strictest = run.stepper, jnp.asarray(self.limits.tolerance)
        swing = _bounded(jnp.maximum(run.swing, stepper.lap.high - stepper.lap.low), self.field)
        # Only a lap that may be closing needs the whole accuracy.
        loosest = jnp.where(run.laps > WANDERING, strictest, jnp.maximum(jnp.sqrt(strictest) / 10, strictest))
        tolerance = jnp.clip(1e-3 * run.drift, strictest, loosest)
        stepper = jax.lax.fori_loop(
            0,
            self.scheme.burst,
            lambda _, at: step(self.field, self.scales.least, swing, tolerance, at),
            stepper,
        )
        fading, has_faded = note_fading(
            self.field,
            self.scales.least,
            run.fading,
            (stepper.at.z, stepper.at.u),
            stepper.recent,
            self.scheme.burst,
        )
        run = run._replace(stepper=stepper, fading=fading, steps=run.steps + self.scheme.burst)
        slot, is_trapped = self._trap(stepper)
        is_vast, is_still, has_vanished = self._limits(stepper)
        is_fading = (stepper.at.growth < 0) & (has_vanished | (stepper.at.u < BOTTOM))
        is_stuck = ~(stepper.h * (self.field.rate + jnp.abs(stepper.at.velocity).max()) > 1e-9) | ~(
            stepper.h * self.field.rate > 1e-30
        )
        is_drained = (
            (stepper.at.z < self.scales.least - GONE)
            & (stepper.at.velocity * jnp.exp(stepper.at.z - self.scales.least) < -1e-12 * self.field.rate)
            & (stepper.at.velocity < -1e9 * self.field.rate)
        ).any()
        peaked, lap = self._after_peak(run, tolerance == strictest)
        exhausted = jnp.where(run.laps > WANDERING, Reason.neither_equilibrium_nor_cycle, Reason.step_budget)
        code = first_that_holds(
            (is_trapped, jnp.where(picked(self.traps.is_infected, slot), ENDEMIC, FREE)),
            (is_drained, OUTSIDE),
            (has_faded | (is_fading & is_still) | (stepper.at.u < BOTTOM), FREE),
            (is_vast, jnp.where(stepper.at.growth < 0, FREE, Reason.unbounded)),
            (is_still & ~has_vanished, AT_REST),
            (stepper.is_waiting & (lap.code != 0), lap.code),
            (is_stuck, self._failure(stepper)),
            (run.steps >= self.limits.max_steps, exhausted),
        )
        # The push may have cleared a cycle together with an unstable one just inside it.
        code = jnp.where(is_trapped & (run.returns.pushes > 0), jnp.int32(Reason.on_bifurcation), code)
        run = choose(stepper.is_waiting, peaked, run)
        stepper, z = run.stepper, jnp.maximum(run.stepper.at.z, 2 * BOTTOM)
        recent, taken = choose(
            stepper.taken >= WINDOW, (Box(z, z), jnp.zeros(())), (stepper.recent, stepper.taken)
        )
        run = run._replace(stepper=stepper._replace(at=motion(self.field, z), recent=recent, taken=taken))
        return run, lap._replace(code=code, section=jnp.where(is_trapped, slot, -1.0))

    def no_ending(self, start: Start) -> Ending:
        zero, none = jnp.zeros(()), jnp.zeros_like(start.z)
        return Ending(jnp.zeros((), jnp.int32), zero, zero, zero, zero, zero, (none, none))

    def _trap(self, stepper: LogStepper) -> tuple[Count, Flag]:
        """The trap, if any, in which all of the latest steps lay."""
        low, high = (visible(self.field.logarithms(side), self.scales) for side in stepper.recent)
        centre, radius, _ = self.traps
        is_inside = jnp.maximum(high - centre, centre - low).max(axis=1) < radius
        return jnp.argmax(is_inside), is_inside.any() & (stepper.taken >= WINDOW)

    def _limits(self, stepper: LogStepper) -> tuple[Flag, Flag, Flag]:
        """Whether something has grown without bound, all else has stopped, and the infection has vanished."""
        (low, high), at, orthant = stepper.recent, stepper.at, self.field.orthant
        is_deep = at.z < self.scales.least - VANISHED
        is_falling = (at.velocity < 0) | (at.z < high - GONE) | (at.z < BOTTOM)  # deep down, speeds are noisy
        is_leaving = (is_deep & is_falling) | (orthant.shares & (low > VANISHED) & (at.velocity > 0))
        is_slow = (high - low < 10 * self.limits.tolerance) & (stepper.taken >= WINDOW)
        # What is fed by a vanishing siphon vanishes with it.
        is_still = (
            is_slow
            | is_leaving
            | (is_deep & ~orthant.siphons.any(axis=0) & (at.velocity < 1e-6 * self.field.rate))
        ).all()
        is_vast = ((at.z > self.scales.greatest + VAST) & ~orthant.shares).any()
        return is_vast, is_still, (is_deep | ~orthant.carriers).all()

    def _failure(self, stepper: LogStepper) -> Count:
        """Why the steps have shrunk to nothing."""
        velocity = stepper.at.velocity
        is_rushing = jnp.abs(velocity).max() > 1e6 * self.field.rate
        is_high = ((stepper.at.z > self.scales.greatest + 3) & (velocity > 0)).any()
        rise = jnp.where(is_high, Reason.unbounded, Reason.step_budget)
        rush = jnp.where(velocity.max() > -velocity.min(), rise, OUTSIDE)
        return jnp.where(is_rushing, rush, Reason.not_finite)

    def _after_peak(self, run: GeneralRun, is_strict: Flag) -> tuple[GeneralRun, Ending]:
        """For a run that waits on a peak: the start of its next lap, and the last lap as an ending."""
        stepper, field, least = run.stepper, self.field, self.scales.least
        z, swing = stepper.at.z, stepper.lap.high - stepper.lap.low
        scale = _bounded(swing, field) + jnp.maximum(least - z, 0)
        peak = Peak(
            z, stepper.high, stepper.high - stepper.low, scale, jnp.maximum(least - stepper.lap.high, 0)
        )
        tolerance, widest = jnp.asarray(self.limits.tolerance), jnp.asarray(self.limits.widest_jump)
        noted = note_peak(run.returns, peak, field.orthant.carriers, tolerance, widest, is_strict)

        distance = jnp.abs(
            (z - run.anchor.x[0]) / scale * ~((peak.depth > GONE) & (z <= run.anchor.x[0]))
        ).max()
        anchor, is_multi_lap = revisit(run.anchor, (z,), distance, stepper, LAP_ERROR * tolerance)
        peaks = jnp.where(
            run.anchor.crossings == 0, stepper.lap.high, jnp.maximum(run.peaks, stepper.lap.high)
        )
        one = stepper.clock, stepper.high, stepper.low, stepper.lap.high
        period, high, low, highest = choose(
            noted.is_closed, one, (anchor.clock, anchor.high, anchor.low, peaks)
        )
        is_free = ((peak.depth > GONE) | ~field.orthant.carriers).all()
        closed = jnp.where(is_free, FREE, CYCLE)
        code = jnp.where(
            noted.is_closed | is_multi_lap, closed, jnp.where(noted.is_marginal, Reason.on_bifurcation, 0)
        )
        ends = field.logarithms(z), field.logarithms(highest)
        ending = Ending(code, period, high, low, jnp.zeros(()), run.steps, ends)

        no, u = jnp.zeros((), bool), field.level(field.logarithms(noted.z))
        stepper = stepper._replace(
            at=stepper.at._replace(z=noted.z),
            lap=Box(noted.z, noted.z),
            clock=jnp.zeros(()),
            high=jnp.full_like(u, -jnp.inf),
            low=u,
            is_armed=no,
            is_waiting=no,
        )
        drift = jnp.where(jnp.isnan(noted.size), run.drift, noted.size)
        laps = run.laps + 1
        return GeneralRun(
            stepper, noted.returns, anchor, run.fading, swing, drift, peaks, laps, run.steps
        ), ending


def _bounded(swing: Row, field: LogField) -> Row:
    """A compartment that hardly swings is measured against those that do."""
    return jnp.clip(swing, 0.03 * jnp.minimum(swing.max(), 1), 2)
