"""The runs of an autonomous model that oscillate: on a cycle, in a slow spiral, or irregularly.

Shooting closes each cycle, and its multipliers say whether it attracts. It also follows a slow spiral to its
end. In a thorough pass, a run that it leaves unsettled is followed on until it settles or proves irregular.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Findings, Problem
from scanner.engine.cycles.free_period import close_cycle
from scanner.engine.cycles.lyapunov import LongOrbit, follow_long, may_leak, on_irregular
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.integrate.chart import log_chart
from scanner.engine.integrate.sections import PeakOrRest
from scanner.engine.refinement.autonomous import has_no_infection, on_same_cycle
from scanner.engine.results import Box, End, Ending, Marks, first_that_holds
from scanner.engine.starts import uneven_signs
from scanner.numerics.trees import choose, only_first, picked, placed
from scanner.numerics.types import Flag

LogProblem = Problem[LogField, LogData]


class _Progress(NamedTuple):
    """The runs that are `due` for shooting, those that were `followed` on, and the last long `orbit`."""

    endings: Ending
    is_due: Marks
    is_followed: Marks
    orbit: LongOrbit

    @property
    def is_stuck(self) -> Marks:
        """The runs that shooting has left unsettled."""
        return (self.endings.code == End.unsettled) & ~self.is_due

    @property
    def can_shoot(self) -> Flag:
        """One such run leaves the point undecided, unless it proves irregular. So the others wait for it."""
        return self.is_due.any() & (~self.is_stuck.any() | self.orbit.is_irregular)


def close_oscillating(problem: LogProblem, found: Findings, may_be_irregular: bool) -> Findings:
    endings, code = found.endings, found.endings.code
    is_due = ((code == End.cycle) & ~has_no_infection(problem, endings)) | (code == End.unsettled)
    is_due &= ((code <= 0) | (code == End.unsettled)).all()  # or the point is repeated in any case
    first = _Progress(endings, is_due, jnp.zeros_like(is_due), LongOrbit.none(problem.data.scales.least))

    def shoot_all(at: _Progress) -> _Progress:
        return jax.lax.while_loop(lambda at: at.can_shoot, lambda at: _shoot(problem, at), at)

    if not (problem.scheme.is_thorough and may_be_irregular):
        return found._replace(endings=shoot_all(first).endings)

    def is_open(at: _Progress) -> Flag:
        """After a run that fails to settle, the rest would fare no better."""
        code = at.endings.code
        return (code.max() == End.unsettled) & at.is_stuck.any() & ~(at.is_followed & (code > 0)).any()

    def one_round(at: _Progress) -> _Progress:
        at = shoot_all(at)
        return choose(is_open(at), _follow(problem, at, is_open(at)), at)

    endings, _, _, orbit = jax.lax.while_loop(lambda at: at.can_shoot | is_open(at), one_round, first)
    is_named = (endings.code == End.unsettled) & orbit.is_irregular
    return found._replace(endings=on_irregular(endings, is_named, orbit), lyapunov=orbit.lyapunov)


def _shoot(problem: LogProblem, at: _Progress) -> _Progress:
    """One run, and with it all that have closed on the same cycle, or that its doubt makes needless."""
    endings, run = at.endings, jnp.argmax(at.is_due)
    own = picked(endings, run)
    assert own.state is not None and endings.state is not None
    orbit, had_closed = close_cycle(problem, own.state, own.cycle), own.code == End.cycle
    span, trap = orbit.notes
    margin = th.FREE_MULTIPLIER_MARGIN * problem.limits.tolerance
    is_unstable = orbit.has_closed & (orbit.growth > margin)
    code = first_that_holds(
        (trap != End.running, trap),
        (orbit.has_closed & (orbit.growth < -margin), End.cycle),
        (span.high - span.low < th.LEAST_SPIRAL, End.shrunk),
        (orbit.has_closed & ~is_unstable, End.on_bifurcation),
        (jnp.ones((), bool), End.unsettled),
    )
    # A run can linger on an unstable cycle, as where two groups keep in step. It is followed on from beside.
    beside = own.state + is_unstable * th.OFF_THE_CYCLE * uneven_signs(problem.field.system)
    cycle, state = choose(code == End.unsettled, (own.cycle, beside), (span, orbit.z))
    is_same = (
        at.is_due & had_closed & (endings.code == End.cycle) & on_same_cycle(problem, endings.cycle, run)
    )
    is_shot = is_same | only_first(at.is_due) | (at.is_due & (code == End.on_bifurcation))
    ending = own._replace(code=code, cycle=cycle, state=state, steps=None)
    rows = jax.vmap(lambda is_new, old: choose(is_new, ending, old))(is_shot, endings._replace(steps=None))
    return at._replace(endings=rows._replace(steps=endings.steps), is_due=at.is_due & ~is_shot)


def _follow(problem: LogProblem, at: _Progress, is_needed: Flag) -> _Progress:
    """The first stuck run. A slow spiral repeats itself too, so shooting must confirm a repeat."""
    field, data, _, limits = problem
    endings, chart = at.endings, log_chart(field, data.scales, PeakOrRest())
    is_run = only_first(at.is_stuck)
    flow = chart.flow("Tsit5", jnp.maximum(limits.tolerance, th.REPEAT_TOLERANCE))
    own = picked(endings, run := jnp.argmax(is_run))
    assert own.state is not None and own.cycle.peaks is not None
    is_suspect = may_leak(endings.code < 0, endings, limits.max_steps)
    orbit = follow_long(chart, flow, own.state, limits.max_steps, is_needed, is_suspect)
    is_still = orbit.span.high - orbit.span.low < th.SAME_EXTREME
    trap = data.trap_around(field, Box(orbit.z, orbit.z))
    code = first_that_holds(
        (orbit.laps == 0, End.unsettled),
        (is_still & (trap != End.running), trap),
        (orbit.span.high < field.system.level(data.scales.least) - th.VANISHED, End.faded),
        (jnp.ones((), bool), jnp.where(is_still, End.at_rest, End.cycle)),
    )
    ending = own._replace(code=code, cycle=orbit.span._replace(peaks=own.cycle.peaks), state=orbit.z)
    endings = placed(endings, jnp.where(orbit.laps > 0, run, -1), ending)
    return _Progress(endings, at.is_due | (is_run & (code == End.cycle)), at.is_followed | is_run, orbit)
