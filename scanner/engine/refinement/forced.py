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
from scanner.coordinates.logarithms import Compartments
from scanner.engine.contract import Findings, Pending
from scanner.engine.cycles.lyapunov import LongRun, begin_long, go_on, may_leak, on_irregular
from scanner.engine.cycles.shooting import ClosedOrbit, close_orbit
from scanner.engine.equilibria.by_season import SeasonProblem
from scanner.engine.integrate.chart import Chart
from scanner.engine.integrate.in_amounts import AmountChart
from scanner.engine.integrate.step import Stepper
from scanner.engine.results import Approach, End, Ending, Span, first_that_holds
from scanner.engine.runs.period_map import dying_out
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Count, Flag, Row, Scalar

ITERATIONS, MOST_FAILURES, MOST_FOLLOWED = 10, 12, 3
LAPS_A_TURN = 256


class _Progress(NamedTuple):
    """
    Attributes:
        failures: The cycles that did not close.
        long: The last of the runs that were `followed` on.
        follows: The next turn follows a run, and closes no cycle.
    """

    failures: Count
    followed: Count
    long: LongRun
    follows: Flag


def before_shooting(problem: SeasonProblem) -> Pending:
    zero, long = jnp.int32(0), begin_long(_chart(problem), problem.data.free, 0)
    return Pending(
        zero, _Progress(zero, zero, long._replace(is_over=jnp.ones((), bool)), jnp.zeros((), bool))
    )


def close_by_shooting(problem: SeasonProblem, found: Findings) -> Findings:
    """One turn: it closes one cycle, or follows one run some way. The first only says what is to come."""
    assert found.pending is not None
    shooter, (effort, at) = _Shooter(problem), found.pending
    found, at = shooter.confirm(found._replace(pending=None), at, (effort > 0) & ~at.follows)
    found, at = shooter.follow(found, at, at.follows)

    endings, orbit = found.endings, at.long.found
    code = endings.code
    is_worthwhile = (at.followed == 0) | ((orbit.laps > 0) & (at.followed < MOST_FOLLOWED))
    effort = ((code <= 0) | (code == End.unsettled)).all() * first_that_holds(
        ((code == End.near_cycle).any(), shooter.periods(endings, _nearest(endings)).astype(jnp.int32)),
        ((code == End.unsettled).any() & (is_worthwhile | ~at.long.is_over), LAPS_A_TURN),
    )
    follows = (effort > 0) & ~(code == End.near_cycle).any()
    return found._replace(pending=Pending(effort, at._replace(follows=follows)))


def name_unsettled(problem: SeasonProblem, found: Findings) -> Findings:
    """They were transients like the run that was followed on, or are on its irregular attractor."""
    assert found.pending is not None
    endings, orbit = found.endings, found.pending.notes.long.found
    code, is_unsettled = endings.code, endings.code == End.unsettled
    has_arrived = ~is_unsettled & (code != End.transient)
    is_transient = orbit.is_chaotic & may_leak(has_arrived, endings, problem.limits.max_steps)
    has_settled = (orbit.laps > 0) & (found.is_distinct | (code == End.free) | (code == End.faded)).any()
    code = jnp.where(is_unsettled & has_settled, End.transient, code)
    is_named = is_unsettled & orbit.is_irregular & ~is_transient
    endings = on_irregular(endings._replace(code=code), is_named, orbit)
    return found._replace(endings=endings, lyapunov=orbit.lyapunov)


def time_faded(problem: SeasonProblem, found: Findings) -> Findings:
    """Hosts without infection are taken to repeat with the forcing."""
    code, cycle = found.endings.code, found.endings.cycle
    cycle = cycle._replace(time=jnp.where(code == End.faded, problem.data.period, cycle.time))
    return found._replace(endings=found.endings._replace(cycle=cycle))


def _chart(problem: SeasonProblem) -> Chart:
    field, chart = problem.field, problem.data.chart(problem.field)
    is_cheaper = problem.scheme.has_scouts and not field.system.bounded.any()
    return AmountChart(**vars(chart), model=field) if is_cheaper else chart


def _nearest(endings: Ending) -> Count:
    """The run that came nearest to its cycle."""
    assert endings.approach is not None
    return jnp.argmax(jnp.where(endings.code == End.near_cycle, -endings.approach.distance, -jnp.inf))


class _Shooter:
    def __init__(self, problem: SeasonProblem) -> None:
        field, self.data, scheme, self.limits = problem
        self.system, self.chart, self.method = field.system, _chart(problem), scheme.method
        self.tolerance = jnp.maximum(th.SHOOTING_TOLERANCE * self.limits.tolerance, 1e-10)

    def periods(self, endings: Ending, run: Count) -> Scalar:
        return jnp.clip(jnp.round(picked(endings.cycle.time, run) / self.data.period), 1, th.MOST_LAPS)

    def confirm(self, found: Findings, at: _Progress, is_needed: Flag) -> tuple[Findings, _Progress]:
        """The `_nearest` run, and with it all others that came near to its cycle."""
        endings, is_waiting = found.endings, (found.endings.code == End.near_cycle) & is_needed
        assert endings.approach is not None and endings.state is not None
        z, is_gone = picked((endings.state, endings.approach.is_gone), run := _nearest(endings))
        periods, is_run = self.periods(endings, run), (jnp.arange(len(is_waiting)) == run) & is_needed
        orbit, is_stable = self._close(z, periods, is_gone, ITERATIONS * is_needed.astype(jnp.int32))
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
        is_distinct = found.is_distinct | (is_run & is_stable & ~(found.is_distinct & is_same).any())
        found = found._replace(endings=endings._replace(code=code, cycle=cycle, state=state))
        failures = at.failures + (is_needed & ~is_stable)
        return found._replace(is_distinct=is_distinct), at._replace(failures=failures)

    def _close(
        self, z: Row, periods: Scalar, is_gone: Compartments, tries: Count
    ) -> tuple[ClosedOrbit, Flag]:
        """The cycle near z, and whether it attracts.

        A compartment that dies out has no periodic logarithm. So it is held where it affects no other, and
        must be seen to go further from there. The members of a siphon are lowered together, which keeps their
        ratios, and further than what they feed, lest they fill it again. One that tends to 1 is raised.
        """
        is_member, is_full = self.system.siphons.any(axis=0), self.system.bounded & (z > 0)
        lowered = jnp.where(is_member, z - th.HELD, jnp.minimum(z, jnp.maximum(z - th.HELD_FED, th.PRESENT)))
        z = jnp.where(is_gone, jnp.where(is_full, z + th.HELD, lowered), z)
        orbit = close_orbit(self.chart, self.method, self.tolerance, z, periods, is_gone, tries)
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

    def follow(self, found: Findings, at: _Progress, is_needed: Flag) -> tuple[Findings, _Progress]:
        """The run that has been unsettled for longest."""
        endings, flow = found.endings, self.chart.flow(self.method, self.limits.tolerance)
        assert endings.steps is not None
        run = jnp.argmax(jnp.where(endings.code == End.unsettled, endings.steps, -1))
        ending = picked(endings, run)
        assert ending.state is not None
        long = begin_long(self.chart, ending.state, self.limits.max_steps)
        begun = at._replace(failures=jnp.int32(0), followed=at.followed + 1, long=long)
        at = choose(is_needed & at.long.is_over, begun, at)
        long = go_on(self.chart, flow, at.long, LAPS_A_TURN * is_needed, jnp.zeros((), bool))
        orbit = long.found
        # Only the level's peak is known, so a compartment is gone only if it could not rise by as much.
        rise = jnp.fmax(orbit.span.high - self.chart.field.level(orbit.z), th.DEEPEST_SEASON)
        is_gone = dying_out(self.system, self.data.scales, orbit.z + rise, orbit.z - ending.state)
        code = jnp.where((is_gone | ~self.system.diseased).all(), self.data.without_infection, End.near_cycle)
        cycle, approach = ending.cycle._replace(time=orbit.span.time), Approach(jnp.zeros(()), is_gone)
        ending = Ending(code.astype(jnp.int32), cycle, approach, orbit.z, ending.steps)
        endings = placed(endings, jnp.where(is_needed & (orbit.laps > 0), run, -1), ending)
        return found._replace(endings=endings), at._replace(long=long)
