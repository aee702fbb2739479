"""The finder under forcing: the periodic orbit without infection, and R0 from its multipliers.

The equilibria of the model with averaged rates give the scales, and the first guesses.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.coordinates.seasons import TimedField, find_breaks
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis, Problem
from scanner.engine.cycles.shooting import close_orbit
from scanner.engine.equilibria.by_invasion import find_steady_states, free_slot
from scanner.engine.equilibria.floquet_r0 import find_threshold, invasion_growth
from scanner.engine.integrate.chart import Chart, log_chart
from scanner.engine.integrate.sections import Period
from scanner.engine.passes import Scheme, Shared, log_room
from scanner.engine.results import End, InvariantSets, Start, first_that_holds
from scanner.engine.starts import Scales, basin_starts, scales_of, seasonal_starts, uneven_signs
from scanner.experiment import IMPLICIT
from scanner.numerics.trees import joined, picked
from scanner.numerics.types import Count, Flag, Row, Scalar, Vector
from scanner.regimes import Reason

ITERATIONS = 40
LEAST_STEPS = 8  # in a period


class SeasonData(NamedTuple):
    """`free` is the state without infection at t = 0, and `breaks` are the times at which rates jump."""

    values: dict[str, Scalar]
    rates: tuple[Scalar, Scalar]
    scales: Scales
    period: Scalar
    breaks: Row | None
    free: Row
    is_free_stable: Flag

    @property
    def population(self) -> Scalar:
        return jnp.exp(self.scales.population)

    @property
    def without_infection(self) -> Count:
        """How a run ends whose infection dies out."""
        return jnp.where(self.is_free_stable, End.free, End.faded)

    def field(self, system: System, constants: dict[str, Vector]) -> LogField:
        return LogField(system.logs, self.values, *self.rates).at(jnp.zeros(()))

    def chart(self, field: LogField, section: type[Period] = Period) -> Chart:
        return log_chart(field, self.scales, section(self.period, self.period / LEAST_STEPS, self.breaks))


SeasonProblem = Problem[LogField, SeasonData]


class FreeOrbit(NamedTuple):
    exists: Flag

    def listed(self, problem: SeasonProblem) -> InvariantSets:
        data, nowhere = problem.data, jnp.full((), -jnp.inf, float)
        flags = self.exists, data.is_free_stable, jnp.zeros((), bool)
        orbit = InvariantSets(jnp.int32(End.free), *flags, data.free, data.period, nowhere, nowhere)
        return jax.tree.map(lambda entry: entry[None], orbit)

    def doubt(self, problem: Problem, codes: Int[Array, " starts"]) -> Count:
        """No count shows whether the search for the other orbits was whole."""
        return jnp.int32(Reason.none)


def analyse_by_season(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Analysis:
    """The starts are an invasion, one beside each averaged equilibrium, the spread ones, and the basins'."""
    logs, model = system.logs, system.logs.model
    mean, known, r0, reason = find_steady_states(system, logs.averaged, log_room(system, False), False, given)
    values = mean.values | {model.scaled: jnp.nan_to_num(mean.values[model.scaled])}
    (breaks, has_room), scales = find_breaks(model, values), scales_of(mean, known)
    slot, has_free = free_slot(logs, known)
    z, is_stable = picked((known.z, known.is_stable), slot)
    data = SeasonData(
        values,
        (mean.rate, mean.pull),
        scales,
        jnp.asarray(model.period_of(values), float),
        breaks,
        z,
        is_stable,
    )
    field, is_empty = data.field(system, {}), z < th.PRESENT
    free, has_free = _free_orbit(field, data, scheme.method, is_empty, has_free & (reason == 0))
    has_failed = jnp.isnan(free).any()

    growth = partial(invasion_growth, field, data.chart(field), scheme.method, free)
    is_wanted, rate = ~jnp.isnan(given["R0"]) & model.derives_r0, values[model.scaled]
    if model.derives_r0:
        is_sought = has_free & (r0 > 0) & (r0 < jnp.inf)
        rate, r0 = find_threshold(growth, rate, r0, is_wanted, is_sought)
        has_failed |= is_sought & jnp.isnan(rate + r0)
        r0 = jnp.where(has_free, r0, jnp.nan)
        is_stable = jnp.where(r0 == 1, is_stable, r0 < 1)  # at 1 the direction of the bifurcation decides
    else:
        is_stable = growth(rate, jnp.ones(()), has_free) < 0
    reason = first_that_holds(
        (reason != 0, reason),
        (~has_room, Reason.too_many_jumps),
        (has_failed & (scheme.method != IMPLICIT), Reason.step_budget),  # the model may be stiff
        (is_wanted & ~has_free, Reason.no_free_state),
        (jnp.isnan(rate), Reason.unreachable_R0),
    )

    few = scales.least - jnp.where(is_stable, th.DOOMED_INVADERS, th.INVADERS)
    invasion = jnp.where(is_empty, few, field.logarithms(free))
    uneven = th.SEASONAL_OFFSET * uneven_signs(logs)
    beside = jnp.where(known.z > th.PRESENT, known.z + uneven, scales.least - th.SEASONAL_BYSTANDERS)
    far = joined(
        seasonal_starts(field, scales, scheme.room.spread), basin_starts(field, scales, shared.fractions)
    )
    states = jax.vmap(field.coordinates)(joined(invasion[None], beside, far))
    starts = Start(states, age=jnp.zeros(len(states)))
    is_started = joined(has_free[None], known.is_real & known.is_infected(logs), jnp.ones(len(far), bool))
    data = data._replace(values=values | {model.scaled: rate}, free=free, is_free_stable=is_stable & has_free)
    return Analysis(data, r0, reason, FreeOrbit(has_free), starts, is_started & (reason == 0))


def _free_orbit(
    field: LogField, data: SeasonData, method: str, is_empty: Compartments, is_sought: Flag
) -> tuple[Row, Flag]:
    """From the averaged model's `free` state: the orbit at t = 0, and whether it attracts the hosts."""
    hosts = TimedField(lambda z, t: jnp.where(is_empty, 0, field.at(t).velocity(z)))
    chart = replace(data.chart(field), field=hosts)
    z = jnp.where(is_empty, th.EMPTY, field.coordinates(data.free))
    orbit = close_orbit(
        chart, method, th.FLOQUET_TOLERANCE, z, jnp.ones(()), is_empty, ITERATIONS * is_sought
    )
    return orbit.z, orbit.has_closed & (orbit.growth < 0)
