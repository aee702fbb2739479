"""From the endings of a forced point's runs to its attractors.

Newton's method closes the cycle that a run came near, and its multipliers say whether it attracts. A run
that it does not confirm is followed on, until it settles after all or proves irregular.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scanner.engine.forced.orbits import close_orbit
from scanner.engine.forced.runner import RETURNING, ROAMING, distance, gone
from scanner.engine.forced.season import Season
from scanner.engine.forced.survey import ForcedSurvey
from scanner.engine.general.field import PRESENT, LogField
from scanner.engine.integrate.flow import FlowState
from scanner.engine.irregular import Wandering, may_leak, next_crossing, wander
from scanner.engine.means import LONG_MEAN, Cycles, Dynamics, long_run_means
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, IRREGULAR, Ending
from scanner.engine.verdict import Attractors, Marks, basins, if_decided, layers_of
from scanner.models.outputs import Outputs
from scanner.models.system import System
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.regimes import Reason

REACH, SAME = 0.2, 2e-3  # in z: from a run's end to its cycle, and between two accounts of one cycle
ITERATIONS, MOST_FAILURES, MOST_FOLLOWED = 10, 12, 3
LEAST_MARGIN = 1e-5  # of a multiplier below one: the cycle of an unforced model has one of exactly one


class Inquiry(NamedTuple):
    """`is_first` marks one run for each attractor, whose ending is then a point on it."""

    endings: Ending
    is_first: Marks
    failures: Count
    followed: Count
    wandering: Wandering


def judge_forced(
    system: System, scheme: Scheme, shared: Shared, survey: ForcedSurvey, endings: Ending
) -> Verdict:
    season, limits = Season(system.general, survey.site), shared.limits
    inquirer, steps = _Inquirer(season, scheme, shared), endings.steps.sum()
    endings, is_first, _, _, wandering = inquirer.conclude(endings)
    code, is_irregular = endings.code, wandering.is_irregular
    is_transient = wandering.is_chaotic & may_leak(code != ROAMING, endings.steps, limits.max_steps)
    is_free = (code == FREE).any()
    has_settled = (wandering.lag > 0) & (is_free | is_first.any())
    is_open = jnp.where(is_irregular, is_transient, (code == ROAMING).any() & ~has_settled)
    reason = jnp.select(
        [survey.reason != 0, code.max() > 0, is_open],
        [survey.reason, code.max(), Reason.neither_equilibrium_nor_cycle],
    )
    code = jnp.where(is_irregular & (code == ROAMING), IRREGULAR, code)
    endings = endings._replace(code=code, period=endings.period * season.period)
    found = Attractors(
        is_free, is_first & (code == ENDEMIC), endings.high, is_first & (code == CYCLE), wandering
    )
    means = _means(system, scheme.outputs, season, endings, is_first) if scheme.outputs else {}
    layers = layers_of(found, endings, reason, survey.r0) | if_decided(
        reason, basins(scheme, endings) | means
    )
    layers[system.transmission] = survey.site.values[system.transmission]
    details = {
        "population": jnp.exp(survey.site.scales.population),
        "free_z": season.field.logarithms(survey.site.free),
        "has_free": survey.is_started[0],
        "free_is_stable": survey.site.is_free_stable,
        "is_yearly": found.is_endemic,
        "is_cycle": found.is_cycle,
        "ending": code,
        "lap_time": endings.period,
        "high": endings.high,
        "low": endings.low,
        "start_z": jax.vmap(season.field.logarithms)(survey.starts),
        "end_z": jax.vmap(season.field.logarithms)(endings.x[0]),
    }
    return Verdict(layers, details | wandering.details(season.field.logarithms), steps)


class _Inquirer:
    def __init__(self, season: Season, scheme: Scheme, shared: Shared) -> None:
        self.season, self.limits = season, shared.limits
        self.flow = season.flow(scheme.method, shared.limits.tolerance)
        self.strict = season.flow(scheme.method, jnp.maximum(shared.limits.tolerance / 100, 1e-10))

    def conclude(self, endings: Ending) -> Inquiry:
        def is_roaming(found: Inquiry) -> Flag:
            is_open = (found.followed == 0) | (found.wandering.lag > 0)
            return (found.endings.code == ROAMING).any() & is_open & (found.followed < MOST_FOLLOWED)

        def is_returning(found: Inquiry) -> Flag:
            return (found.endings.code == RETURNING).any()

        def one_round(found: Inquiry) -> Inquiry:
            found = jax.lax.while_loop(is_returning, self._confirm, found)
            return self._follow(found, is_roaming(found))

        none, zero = jnp.zeros(len(endings.code), bool), jnp.int32(0)
        first = Inquiry(endings, none, zero, zero, Wandering.none(endings.x[0][0]))
        is_sound = endings.code.max() <= 0
        return jax.lax.while_loop(lambda f: is_sound & (is_returning(f) | is_roaming(f)), one_round, first)

    def _confirm(self, found: Inquiry) -> Inquiry:
        """The run that came nearest to its cycle, and with it all others that came near to that one."""
        endings, orthant = found.endings, self.season.orthant
        is_waiting = endings.code == RETURNING
        run = jnp.argmax(jnp.where(is_waiting, -endings.section, -jnp.inf))
        ending, is_run = picked(endings, run), jnp.arange(len(is_waiting)) == run
        z, is_gone, is_member = ending.x[0], ending.x[1] > 0, orthant.siphons.any(axis=0)
        is_full = orthant.shares & (z > 0)
        emptied = jnp.where(is_member, z - 100, jnp.minimum(z, jnp.maximum(z - 30, PRESENT)))
        z = jnp.where(is_gone, jnp.where(is_full, z + 100, emptied), z)
        orbit = close_orbit(self.strict, z, ending.period, is_gone, jnp.int32(ITERATIONS))
        stays_gone = (~is_gone | jnp.where(is_full, orbit.drift > 0, ~is_member | (orbit.drift < 0))).all()
        is_stable = orbit.has_closed & (orbit.growth < -LEAST_MARGIN) & stays_gone

        gaps, periods, high, low = self._go_round(orbit.z, ending.period * orbit.has_closed, is_gone, endings)
        is_near, is_known = is_waiting & (gaps < REACH), (found.is_first & (gaps < SAME)).any()
        is_stable &= (is_near & is_run).any()
        is_failed = (
            is_run | (is_waiting & (gaps < SAME)) | (is_waiting & (found.failures >= MOST_FAILURES))
        ) & ~is_stable
        kind = jnp.where(periods > 1, CYCLE, ENDEMIC)
        ending = ending._replace(period=periods, high=high, low=low, x=(orbit.z, ending.x[1]))
        code = jnp.where(is_stable & is_near, kind, jnp.where(is_failed, ROAMING, endings.code))
        high, low = (
            jnp.where(is_stable & is_near, *pair) for pair in ((high, endings.high), (low, endings.low))
        )
        endings = placed(endings, jnp.where(is_stable, run, -1), ending)
        return found._replace(
            endings=endings._replace(code=code.astype(jnp.int32), high=high, low=low),
            is_first=found.is_first | (is_run & is_stable & ~is_known),
            failures=found.failures + ~is_stable,
        )

    def _go_round(
        self, z: Row, periods: Scalar, is_gone: Array, endings: Ending
    ) -> tuple[Float[Array, " starts"], Scalar, Scalar, Scalar]:
        """How near each run ended to a point of this cycle; its least count of periods; its extremes of u."""
        Carry = tuple[FlowState, Array, Scalar, Scalar, Scalar, Flag]

        def one_period(carry: Carry) -> Carry:
            at, gaps, count, high, low, _ = carry
            lap = next_crossing(self.strict, self.season.observables, at, jnp.asarray(1e7))
            gap = jax.vmap(lambda end, lost: distance(self.season, lap.z, end, is_gone & (lost > 0)))(
                *endings.x
            )
            is_over = (count + 1 >= periods) | (distance(self.season, lap.z, z, is_gone) < SAME / 4)
            extremes = jnp.maximum(high, lap.high), jnp.minimum(low, lap.low)
            return lap.at, jnp.minimum(gaps, gap), count + 1, *extremes, is_over

        far = jnp.asarray(jnp.inf)
        first = self.strict.begin(z), jnp.full(len(endings.code), far), jnp.zeros(()), -far, far, periods == 0
        return jax.lax.while_loop(lambda carry: ~carry[5], one_period, first)[1:5]

    def _follow(self, found: Inquiry, is_needed: Flag) -> Inquiry:
        """The run that has roamed longest."""
        endings = found.endings
        run = jnp.argmax(jnp.where(endings.code == ROAMING, endings.steps, -1))
        ending = picked(endings, run)
        wandering = wander(self.flow, self.season.observables, ending.x[0], self.limits.max_steps, is_needed)
        z = wandering.z
        is_gone = gone(self.season, z + 50, z - ending.x[0])
        code = jnp.where((is_gone | ~self.season.orthant.carriers).all(), FREE, RETURNING).astype(jnp.int32)
        ending = ending._replace(code=code, period=wandering.lag, section=jnp.zeros(()), x=(z, 1.0 * is_gone))
        endings = placed(endings, jnp.where(wandering.lag > 0, run, -1), ending)
        followed = Inquiry(endings, found.is_first, jnp.int32(0), found.followed + 1, wandering)
        return choose(is_needed, followed, found)


def _means(
    system: System, outputs: Outputs, season: Season, endings: Ending, is_first: Marks
) -> dict[str, Scalar]:
    orthant, site = season.orthant, season.site

    def field_at(t: Scalar) -> LogField:
        return season.frozen(t - season.period * jnp.floor(t / season.period))

    def observe(state: tuple[Row, Scalar]) -> tuple[Mapping[str, Scalar], Scalar]:
        y = jnp.where(state[0] > PRESENT, jnp.exp(season.field.logarithms(state[0])), 0)
        time = {orthant.model.clock: field_at(state[1]).values[orthant.model.clock]}
        return dict(zip(orthant.names, y, strict=True)) | time, (y * orthant.infected).sum()

    def first(is_of_kind: Marks) -> Marks:
        return is_of_kind & (jnp.arange(len(is_first)) == jnp.argmax(is_of_kind))

    is_free, is_long = first(endings.code == FREE), first(endings.code == IRREGULAR)
    is_known = is_free & site.is_free_stable
    z = jnp.where(is_known[:, None], site.free, endings.x[0])
    times = jnp.where(is_first, endings.period, jnp.where(is_known, 1, LONG_MEAN) * season.period)
    cycles = Cycles((z, jnp.zeros(len(z))), times, is_first | is_free | is_long, season.period / 50)
    dynamics = Dynamics(lambda at: (field_at(at[1]).velocity(at[0]), jnp.ones(())), observe, site.values)
    return long_run_means(system, outputs, dynamics, (site.free, jnp.zeros(())), jnp.zeros((), bool), cycles)
