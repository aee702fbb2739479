"""The endings of a forced model's runs.

Newton's method closes the cycle that a run came near, and its multipliers say whether it attracts. A run
that it does not confirm is followed on, until it settles after all or proves irregular.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.contract import Findings, Problem
from scanner.engine.cycles.lyapunov import LongOrbit, follow_long, may_leak, on_irregular
from scanner.engine.cycles.shooting import ClosedOrbit, close_orbit
from scanner.engine.equilibria.by_season import SeasonData
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import Approach, End, Ending, Marks, Span
from scanner.engine.runs.period_map import dying_out
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Count, Flag, Row, Scalar

ITERATIONS, MOST_FAILURES, MOST_FOLLOWED = 10, 12, 3


class _Progress(NamedTuple):
    """`failures` counts the cycles that did not close, and `orbit` is the last of the runs `followed` on."""

    endings: Ending
    is_distinct: Marks
    failures: Count
    followed: Count
    orbit: LongOrbit


def close_by_shooting(problem: Problem[LogField, SeasonData], found: Findings) -> Findings:
    endings, is_distinct, _, _, orbit = _Shooter(problem).conclude(found)
    code, is_unsettled = endings.code, endings.code == End.unsettled
    is_transient = orbit.is_chaotic & may_leak(~is_unsettled, endings, problem.limits.max_steps)
    has_settled = (orbit.laps > 0) & (is_distinct | (code == End.free) | (code == End.faded)).any()
    code = jnp.where(is_unsettled & has_settled, End.transient, code)
    is_named = is_unsettled & orbit.is_irregular & ~is_transient
    endings = on_irregular(endings._replace(code=code), is_named, orbit)
    return Findings(found.known, endings, is_distinct, orbit.lyapunov)


def time_faded(problem: Problem[LogField, SeasonData], found: Findings) -> Findings:
    """Hosts without infection are taken to repeat with the forcing."""
    code, cycle = found.endings.code, found.endings.cycle
    cycle = cycle._replace(time=jnp.where(code == End.faded, problem.data.period, cycle.time))
    return found._replace(endings=found.endings._replace(cycle=cycle))


class _Shooter:
    def __init__(self, problem: Problem[LogField, SeasonData]) -> None:
        field, self.data, scheme, self.limits = problem
        self.system, self.chart, self.method = field.system, self.data.chart(field), scheme.method
        self.tolerance = jnp.maximum(th.SHOOTING_TOLERANCE * self.limits.tolerance, 1e-10)

    def conclude(self, found: Findings) -> _Progress:
        def has_unsettled(at: _Progress) -> Flag:
            is_worthwhile = (at.followed == 0) | ((at.orbit.laps > 0) & (at.followed < MOST_FOLLOWED))
            return (at.endings.code == End.unsettled).any() & is_worthwhile

        def has_near(at: _Progress) -> Flag:
            return (at.endings.code == End.near_cycle).any()

        def one_round(at: _Progress) -> _Progress:
            at = jax.lax.while_loop(has_near, self._confirm, at)
            return self._follow(at, has_unsettled(at))

        code, zero = found.endings.code, jnp.int32(0)
        first = _Progress(found.endings, found.is_distinct, zero, zero, LongOrbit.none(self.data.free))
        is_sound = ((code <= 0) | (code == End.unsettled)).all()
        return jax.lax.while_loop(lambda at: is_sound & (has_near(at) | has_unsettled(at)), one_round, first)

    def _confirm(self, at: _Progress) -> _Progress:
        """The run that came nearest to its cycle, and with it all others that came near to that one."""
        endings, is_waiting = at.endings, at.endings.code == End.near_cycle
        assert endings.approach is not None and endings.state is not None
        run = jnp.argmax(jnp.where(is_waiting, -endings.approach.distance, -jnp.inf))
        z, time, is_gone = picked((endings.state, endings.cycle.time, endings.approach.is_gone), run)
        periods, is_run = jnp.round(time / self.data.period), jnp.arange(len(is_waiting)) == run
        orbit, is_stable = self._close(z, periods, is_gone)
        ends = endings.state, endings.approach.is_gone & is_gone
        gaps, span = self._go_round(orbit.z, periods * orbit.has_closed, is_gone, ends)
        is_near, is_same = is_waiting & (gaps < th.NEAR_CYCLE), gaps < th.SAME_ORBIT
        is_stable &= (is_near & is_run).any()
        is_confirmed = is_stable & is_near
        is_failed = ~is_stable & (is_run | (is_waiting & (is_same | (at.failures >= MOST_FAILURES))))
        kind = jnp.where(span.time > self.data.period, End.cycle, End.endemic)
        code = jnp.where(is_confirmed, kind, jnp.where(is_failed, End.unsettled, endings.code)).astype(
            jnp.int32
        )
        cycle = choose(is_confirmed, span, endings.cycle._replace(peaks=None))._replace(
            peaks=endings.cycle.peaks
        )
        state = placed(endings.state, jnp.where(is_stable, run, -1), orbit.z)
        return at._replace(
            endings=endings._replace(code=code, cycle=cycle, state=state),
            is_distinct=at.is_distinct | (is_run & is_stable & ~(at.is_distinct & is_same).any()),
            failures=at.failures + ~is_stable,
        )

    def _close(self, z: Row, periods: Scalar, is_gone: Compartments) -> tuple[ClosedOrbit, Flag]:
        """The cycle near z, and whether it attracts.

        A compartment that dies out has no periodic logarithm. So it is held where it affects no other, and
        must be seen to go further from there. The members of a siphon are lowered together, which keeps their
        ratios, and further than what they feed, lest they fill it again. One that tends to 1 is raised.
        """
        is_member, is_full = self.system.siphons.any(axis=0), self.system.bounded & (z > 0)
        lowered = jnp.where(is_member, z - th.HELD, jnp.minimum(z, jnp.maximum(z - th.HELD_FED, th.PRESENT)))
        z = jnp.where(is_gone, jnp.where(is_full, z + th.HELD, lowered), z)
        orbit = close_orbit(
            self.chart, self.method, self.tolerance, z, periods, is_gone, jnp.int32(ITERATIONS)
        )
        stays_gone = (~is_gone | jnp.where(is_full, orbit.notes > 0, ~is_member | (orbit.notes < 0))).all()
        return orbit, orbit.has_closed & (orbit.growth < -th.MULTIPLIER_MARGIN) & stays_gone

    def _go_round(
        self, z: Row, periods: Scalar, is_gone: Compartments, ends: tuple[Array, Array]
    ) -> tuple[Float[Array, " starts"], Span]:
        """How near each of the `ends` lies to a point of this cycle; and the span of its least period."""
        flow, distance = self.chart.flow(self.method, self.tolerance), self.data.scales.distance
        Carry = tuple[Stepper, Array, Span, Scalar, Flag]

        def one_period(carry: Carry) -> Carry:
            at, gaps, span, count, _ = carry
            at = flow.laps(at, jnp.ones(()), jnp.asarray(1e7))[0]
            gaps = jnp.minimum(gaps, jax.vmap(partial(distance, at.state.z))(*ends))
            is_over = (count + 1 >= periods) | (distance(at.state.z, z, is_gone) < th.SAME_ORBIT / 4)
            return at, gaps, span.then(Span(at.clock, at.level.high, at.level.low)), count + 1, is_over

        zero, far = jnp.zeros(()), jnp.full(len(ends[0]), jnp.inf, float)
        first = self.chart.begin(z, has_level=True), far, Span(zero, zero, zero).emptied(), zero, periods == 0
        _, gaps, span, count, _ = jax.lax.while_loop(lambda carry: ~carry[4], one_period, first)
        return gaps, span._replace(time=count * self.data.period)

    def _follow(self, at: _Progress, is_needed: Flag) -> _Progress:
        """The run that has been unsettled for longest."""
        endings, flow = at.endings, self.chart.flow(self.method, self.limits.tolerance)
        assert endings.steps is not None
        ending = picked(
            endings, run := jnp.argmax(jnp.where(endings.code == End.unsettled, endings.steps, -1))
        )
        assert ending.state is not None
        orbit = follow_long(
            self.chart, flow, ending.state, self.limits.max_steps, is_needed, jnp.zeros((), bool)
        )
        # Only the level's peak is known, so a compartment is gone only if it could not rise by as much.
        rise = jnp.fmax(orbit.span.high - self.chart.field.level(orbit.z), th.DEEPEST_SEASON)
        is_gone = dying_out(self.system, self.data.scales, orbit.z + rise, orbit.z - ending.state)
        code = jnp.where((is_gone | ~self.system.diseased).all(), self.data.without_infection, End.near_cycle)
        cycle, approach = ending.cycle._replace(time=orbit.span.time), Approach(jnp.zeros(()), is_gone)
        ending = Ending(code.astype(jnp.int32), cycle, approach, orbit.z, ending.steps)
        endings = placed(endings, jnp.where(orbit.laps > 0, run, -1), ending)
        return choose(is_needed, _Progress(endings, at.is_distinct, jnp.int32(0), at.followed + 1, orbit), at)
