"""A run under forcing: whole periods, until it comes near to repeating itself."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp

from scanner.engine.forced.season import Season, Setting
from scanner.engine.general.fading import Fading, note_fading, unfaded
from scanner.engine.general.field import Compartments
from scanner.engine.general.laps import GONE
from scanner.engine.general.runner import VAST
from scanner.engine.general.step import Box
from scanner.engine.integrate.flow import FlowState
from scanner.engine.irregular import BLOCK
from scanner.engine.passes import Scheme, Shared
from scanner.engine.runs.arrival import first_that_holds
from scanner.engine.runs.run import FREE, Ending
from scanner.models.system import System
from scanner.numerics.trees import choose
from scanner.numerics.types import Row, Scalar
from scanner.regimes import Reason

# More ways for a run to end: near a cycle, whose periods are the ending's `period`; or near none.
RETURNING, ROAMING = -6, -7
NEAR = 60  # times the root of the tolerance, in z
SHORT = 16  # periods: the longest cycle that a young run looks for
STIFF = 600  # explicit steps in a period
LEAST_PERIODS = 16


class Recurrence(NamedTuple):
    """The state at the end of an earlier period, which later ones are held against.

    Attributes:
        top: The highest z since then.
        lag, hits: After how many periods the last returns came, and how many came so in a row.
        first: The distance of the first of those.
    """

    anchor: Row
    top: Row
    age: Scalar
    lag: Scalar
    hits: Scalar
    first: Scalar


class ForcedRun(NamedTuple):
    """`box` has the extremes of z in this period, and `u` the level's logarithm as it began."""

    at: FlowState
    box: Box
    u: Scalar
    recurrence: Recurrence
    fading: Fading
    periods: Scalar


def distance(season: Season, z: Row, other: Row, is_gone: Compartments) -> Scalar:
    return jnp.where(is_gone, 0, jnp.abs(z - other) / season.scale(jnp.maximum(z, other))).max()


class ForcedRunner:
    def __init__(self, system: System, scheme: Scheme, shared: Shared, site: Setting) -> None:
        self.season, self.scheme, self.limits = Season(system.general, site), scheme, shared.limits
        self.flow = self.season.flow(scheme.method, shared.limits.tolerance)

    def begin(self, z: Row) -> ForcedRun:
        zero, u = jnp.zeros(()), self.season.level(z)
        recurrence = Recurrence(z, z, zero, zero, zero, zero)
        return ForcedRun(self.flow.begin(z), Box(z, z), u, recurrence, unfaded(z, u), zero)

    def no_ending(self, z: Row) -> Ending:
        zero, none = jnp.zeros(()), jnp.zeros_like(z)
        return Ending(jnp.zeros((), jnp.int32), zero, zero, zero, zero, zero, (none, none))

    def turn(self, run: ForcedRun) -> tuple[ForcedRun, Ending]:
        """An ending has z and which compartments are gone, and as `section` the way that may be left."""
        # As in the general method, only a run that may be closing needs the whole accuracy.
        strictest = self.flow.tolerance
        loosest = jnp.maximum(jnp.sqrt(strictest) / 10, strictest)
        tolerance = jnp.where(run.recurrence.hits > 0, 1e-3 * run.recurrence.first, loosest)
        flow = replace(self.flow, tolerance=jnp.clip(tolerance, strictest, loosest))
        at, box = flow.burst(run.at, self.scheme.burst, Box.around, run.box)
        season, site, limits = self.season, self.season.site, self.limits
        z, u, is_due, carriers = at.z, season.level(at.z), at.t >= season.period, season.orthant.carriers
        recurrence, is_gone, left = self._recur(run, z, box.high)
        fading, has_faded = note_fading(
            season.field, season.least, run.fading, (z, u), box, at.steps / (run.periods + 1)
        )
        is_low = ((box.high < season.least - 4) | ~carriers).all() & (u < run.u + 1e-6)
        is_by_free = jnp.abs(season.observables.place(z) - season.observables.place(site.free)).max() < 0.1
        is_vast = ((z > site.scales.greatest + VAST) & ~season.orthant.shares).any()
        is_spent = at.steps >= limits.max_steps
        is_stiff = (at.steps > STIFF * (run.periods + 4)) & (self.scheme.method != "Rodas4")
        is_finite = jnp.isfinite(self.flow.rates(z, at.t)).all()
        is_returning = (recurrence.hits >= 3) & ~(is_gone | ~carriers).all()
        code = first_that_holds(
            (is_due & (has_faded | (site.is_free_stable & is_low & is_by_free)), FREE),
            (is_vast, jnp.where(u < run.u, FREE, Reason.unbounded)),
            (is_due & is_returning & (is_spent | (left < self._near)), RETURNING),
            (~(at.h > 1e-200 * season.period), jnp.where(is_finite, Reason.step_budget, Reason.not_finite)),
            (is_stiff | (is_spent & (run.periods < LEAST_PERIODS)), Reason.step_budget),
            (is_due & is_spent, ROAMING),
            (at.steps >= 2 * limits.max_steps, Reason.step_budget),
        )
        zero = jnp.zeros(())
        following = ForcedRun(at._replace(t=zero), Box(z, z), u, recurrence, fading, run.periods + 1)
        ending = Ending(code, recurrence.lag, zero, zero, left, at.steps, (z, 1.0 * is_gone))
        return choose(is_due, following, run._replace(at=at, box=box)), ending

    @property
    def _near(self) -> Scalar:
        return NEAR * jnp.sqrt(self.limits.tolerance)

    def _recur(self, run: ForcedRun, z: Row, high: Row) -> tuple[Recurrence, Compartments, Scalar]:
        """At the end of a period. The way that is left is the sum of the returns' distances yet to come."""
        last, age = run.recurrence, run.recurrence.age + 1
        top = jnp.maximum(last.top, high)
        is_gone = gone(self.season, top, z - last.anchor)
        gap = distance(self.season, z, last.anchor, is_gone)
        is_hit = gap < self._near
        hits = jnp.where(is_hit, jnp.where(age == last.lag, last.hits, 0) + 1, 0)
        first = jnp.where(hits == 1, gap, last.first)
        shrinking = jnp.maximum(-jnp.expm1(jnp.log(gap / first) / jnp.maximum(hits - 1, 1)), 1e-9)
        left = jnp.where(gap < 10 * self.limits.tolerance, gap, gap / shrinking)
        is_renewed = is_hit | (age >= jnp.clip(run.periods / 4, SHORT, BLOCK))
        renewed = Recurrence(z, z, 0 * age, age, hits, first)
        return (
            choose(is_renewed, renewed, last._replace(top=top, age=age)),
            is_gone,
            jnp.where(is_hit, left, 1),
        )


def gone(season: Season, top: Row, change: Row) -> Compartments:
    """Far down and falling, or fed only by a siphon that is; or a share that tends to 1."""
    orthant, is_sinking = season.orthant, (top < season.least - GONE) & (change <= 0)
    is_gone = (is_sinking & ~orthant.siphons.any(axis=0)) | (orthant.shares & (top > GONE) & (change > 1e-3))
    for members, family in zip(orthant.siphons, orthant.families, strict=True):
        is_gone |= (is_sinking | ~members).all() & family
    return is_gone
