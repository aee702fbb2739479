"""The finder in logarithms: equilibria by invasion, one siphon at a time."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scanner import thresholds as th
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import LogField
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis
from scanner.engine.equilibria.balance import pseudo_transient
from scanner.engine.equilibria.deflation import with_saddles
from scanner.engine.equilibria.steady_states import Slots, SteadyStates, enter_from, explore, no_steady_states
from scanner.engine.equilibria.transmission import solve_transmission
from scanner.engine.passes import Room, Scheme, Shared
from scanner.engine.results import Box, End, Start, first_that_holds
from scanner.engine.starts import (
    Scales,
    basin_starts,
    newton_guess,
    on_totals,
    scales_of,
    spread_starts,
    starts_beside,
)
from scanner.models.values import Values
from scanner.numerics.trees import joined, picked
from scanner.numerics.types import Count, Flag, Row, Scalar, Vector
from scanner.regimes import Reason
from scanner.structure.reproduction import just_above_zero

# In z: from below and from above, since hosts may have several states of their own. An amount of exactly 1
# would be a pole of 1/(1 - x).
SEEDS = (-0.3, 30.0)


class Traps(NamedTuple):
    """Boxes about the stable equilibria, in the coordinates of `visible`. Other slots have a radius of 0."""

    middle: Float[Array, "slots n"]
    radius: Float[Array, " slots"]
    is_infected: Slots


class TrapsInAmounts(NamedTuple):
    """The first few, as scouts need them; and the `least` amounts of `Scales`."""

    floor: Float[Array, "traps n"]
    ceiling: Float[Array, "traps n"]
    is_infected: Slots
    least: Row


class LogData(NamedTuple):
    values: dict[str, Scalar]
    rates: tuple[Scalar, Scalar]
    scales: Scales
    traps: Traps
    for_scouts: TrapsInAmounts | None

    @property
    def population(self) -> Scalar:
        return jnp.exp(self.scales.population)

    def field(self, system: System, constants: dict[str, Vector]) -> LogField:
        return LogField(system.logs, self.values, *self.rates)

    def trap_around(self, field: LogField, box: Box) -> Count:
        """The `End` that the trap stands for which holds this whole box, if one does."""
        low, high = (self.scales.visible(field.logarithms(side)) for side in box)
        middle, radius, is_infected = self.traps
        is_inside = jnp.maximum(high - middle, middle - low).max(axis=1) < radius
        return first_that_holds(((is_inside & is_infected).any(), End.endemic), (is_inside.any(), End.free))


def analyse_by_invasion(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Analysis:
    """The starts are two for each slot, the spread ones, and those for the basins."""
    field, known, r0, reason = find_steady_states(system, system.logs, scheme.room, scheme.is_thorough, given)
    reason = jnp.where((reason == 0) & (known.entered > len(known.z)), Reason.too_many_equilibria, reason)
    scales = scales_of(field, known)
    middles = scales.visible(known.z)
    radius = _radii(middles, known.is_real, th.TRAP_RADIUS * shared.limits.tolerance**0.25)
    traps = Traps(middles, jnp.where(known.is_stable, radius, 0), known.is_infected(system.logs))
    near, is_started = starts_beside(field, known, scales, radius)
    far = joined(
        spread_starts(field, scales, scheme.room.spread), basin_starts(field, scales, shared.fractions)
    )
    starts, is_started = joined(
        (near, is_started), (Start(far, jnp.ones(len(far))), jnp.ones(len(far), bool))
    )
    starts = starts._replace(state=jax.vmap(field.coordinates)(starts.state))
    for_scouts = _in_amounts(system.logs, traps, scales) if scheme.has_scouts else None
    data = LogData(field.values, (field.rate, field.pull), scales, traps, for_scouts)
    row = free_slot(system.logs, known)[0] if system.logs.structure.has_power else None
    return Analysis(data, r0, reason.astype(jnp.int32), known, starts, is_started & (reason == 0), row)


def _in_amounts(system: LogSystem, traps: Traps, scales: Scales) -> TrapsInAmounts:
    """A scout that comes to rest in any further trap hands over."""
    rank, least = jnp.cumsum(traps.radius > 0) * (traps.radius > 0), jnp.exp(scales.least)

    def box(number: int) -> tuple[Row, Row, Flag]:
        middle, radius, is_infected = picked(
            traps, jnp.where((rank == number).any(), jnp.argmax(rank == number), -1)
        )
        amounts, factor = jnp.exp(middle), jnp.exp(radius)
        return amounts / factor - least, amounts * factor - least, is_infected

    count = 1 + int(system.is_strain.sum()) + 2 * system.structure.has_groups
    floor, ceiling, is_infected = map(jnp.stack, zip(*map(box, range(1, count + 1)), strict=True))
    return TrapsInAmounts(floor, ceiling, is_infected, least)


def find_steady_states(
    system: System, logs: LogSystem, room: Room, is_thorough: bool, given: dict[str, Scalar]
) -> tuple[LogField, SteadyStates, Scalar, Count]:
    """With the field, whose transmission is solved; R0; and the `Reason` why the point is invalid, if so."""
    values, wanted = {name: given[name] for name in logs.model.parameters}, given["R0"]
    is_inside = system.admits(values) & ~(wanted < 0) & (logs.totals(Values(values)) > 0).all()
    field, every = _with_rates(LogField(logs, values, *jnp.zeros(2))), jnp.ones(len(logs.siphons), bool)

    def seed(index: Count, known: SteadyStates) -> SteadyStates:
        start = on_totals(field, jnp.full(len(logs.names), jnp.where(index == 0, *SEEDS)))
        return enter_from(field, known, start, every, is_inside, begins_as_newton=index > 0)

    is_closed = bool((logs.weights.any(axis=0) | logs.siphons.any(axis=0)).all())
    known = jax.lax.fori_loop(0, 1 if is_closed else 2, seed, no_steady_states(logs, room.slots))
    if not logs.is_strain.all():
        known = explore(field, known, jnp.asarray(~logs.is_strain))
    free, has_free = free_slot(logs, known)
    field, r0, reason = _with_r0(field, picked(known.z, free), has_free, wanted)
    reason = jnp.where(is_inside, reason, Reason.outside_domain)
    known = explore(field, known, every & (reason == 0))
    if logs.model.derives_r0 and not logs.structure.has_power:
        disagrees, excess = (reason == 0) & _disagrees(field, known, free, r0), jnp.abs(r0 - 1)
        misleads = disagrees & (excess > th.CONVERGED)
        # Nearer to 1, it is the growth rate that rounding has robbed of its sign.
        is_blurred = disagrees & ~misleads & ~jnp.isnan(wanted) & (excess > th.R0_ERROR)
        known = known._replace(is_blurred=known.is_blurred | is_blurred)
        reason = jnp.where(misleads & ~jnp.isnan(wanted), Reason.unreachable_R0, reason)
        r0 = jnp.where(misleads, jnp.nan, r0)
    if not logs.structure.is_affine:
        known = _from_above(field, known, (reason == 0) & ~(known.is_real & known.is_infected(logs)).any())
    known = _search_on(field, known, room.spread, is_thorough, reason == 0)
    return field, with_saddles(field, known, reason == 0) if logs.structure.has_groups else known, r0, reason


def _disagrees(field: LogField, known: SteadyStates, slot: Count, r0: Scalar) -> Flag:
    """Whether R0 lies on the other side of 1 than the invasions of the free state in this slot show."""
    system, (z, lacks, invasion) = field.system, picked((known.z, known.lacks, known.invasion), slot)
    signs = jnp.where(lacks & system.is_strain, invasion, -1)
    # With no beds at all, R0 keeps its formula although the first case already overwhelms them.
    y = jnp.where(system.diseased, th.LEVEL_FLOOR, jnp.exp(z))
    limit = replace(
        field, values=vars(just_above_zero(system.model, system.structure.importing, Values(field.values)))
    )
    has_jump = (jnp.abs(limit.flow(y) - field.flow(y)) > th.CANCELLED * field.rate * y)[system.diseased].any()
    return ((r0 - 1) * signs.max() < 0) & ~has_jump


def _with_rates(field: LogField) -> LogField:
    """From the rates at which the compartments empty and fill while few are infected."""
    diseased = field.system.diseased
    y = jnp.exp(on_totals(field, jnp.where(diseased, -20.0, SEEDS[0])))
    response = field.response(y)
    if field.system.structure.has_imports:  # which are no rate for each of the infected
        imports = field.response(jnp.where(diseased, th.LEVEL_FLOOR, y)).scaled(jnp.asarray(1.0 * diseased))
        response = jax.tree.map(jnp.subtract, response, imports)
    response = jax.tree.map(jnp.nan_to_num, response.scaled(1 / y))
    # Gains and losses cancel at R0 = 1, but the gains also show in the response to the hosts.
    own = jnp.abs(response.diagonal()) + diseased * response.sizes(~diseased)
    rate = own.max() + 1e-30
    return replace(field, rate=rate, pull=jnp.where(diseased & (own > 0), own, rate).min())


def free_slot(system: LogSystem, known: SteadyStates) -> tuple[Count, Flag]:
    """The most populous attracting state without infection, and whether there is one with hosts."""
    is_invaded = (known.lacks & (known.invasion >= 0))[:, np.flatnonzero(~system.is_strain)].any(axis=1)
    size = jnp.maximum(known.z - th.PRESENT, 0).sum(axis=1)
    is_invaded |= known.is_infected(system)
    is_free = known.is_real & known.within.is_stable & ~is_invaded & ((size > 0) | system.diseased.all())
    return jnp.argmax(jnp.where(is_free, size, -1)), is_free.any()


def _with_r0(field: LogField, z: Row, has_free: Flag, wanted: Scalar) -> tuple[LogField, Scalar, Count]:
    system, name = field.system, field.system.model.scaled
    free = jnp.where(z > th.PRESENT, jnp.exp(z), 0)

    @jax.jit
    def r0_at(values: dict[str, Scalar], free: Row) -> Scalar:
        return system.r0(free, Values(values))

    is_wanted = ~jnp.isnan(wanted)
    rate, is_reached = solve_transmission(
        lambda rate: r0_at(field.values | {name: rate}, free), jnp.where(has_free, wanted, jnp.nan)
    )
    field = replace(field, values=field.values | {name: jnp.where(is_wanted, rate, field.values[name])})
    r0 = jnp.where(is_wanted, wanted, jnp.where(has_free, r0_at(field.values, free), jnp.nan))
    reasons = [Reason.no_free_state, Reason.unreachable_R0]
    return field, r0, jnp.select([is_wanted & ~has_free, is_wanted & ~is_reached], reasons)


def _from_above(field: LogField, known: SteadyStates, is_needed: Flag) -> SteadyStates:
    """With the equilibrium to which a fiercer epidemic falls back, as on the upper branch of a hysteresis.

    An infection that lasts only once it has thinned out its hosts may lie on no curve of invasion.
    """
    system, name = field.system, field.system.model.scaled
    fiercer = replace(field, values=field.values | {name: th.FIERCER * field.values[name]})
    start, no = newton_guess(field, scales_of(field, known), 1, jnp.int32(-1)), jnp.zeros((), bool)
    z = pseudo_transient(fiercer, start, jnp.zeros(len(start), bool), is_needed, no)[0]
    return enter_from(field, known, z, jnp.zeros(len(system.siphons), bool), is_needed)


def _search_on(
    field: LogField, known: SteadyStates, spread: int, is_thorough: bool, is_needed: Flag
) -> SteadyStates:
    """For equilibria on no curve, from spread starts. A quick pass does so while one is missing.

    An infection may hold one group and not the others, so each gets a start of its own. Groups with
    several stable states may combine them freely, so those get many more. While one is still missing, each
    two that are known are laid over each other.
    """
    has_groups = field.system.structure.has_groups
    count = spread * (1 if not has_groups else 8 if is_thorough else 3)
    none = jnp.zeros(len(field.system.siphons), bool)

    def goes_on(carry: tuple[Count, SteadyStates]) -> Flag:
        tried, known = carry
        is_due = (tried < 0) | ((tried < spread) & (is_thorough | (known.index_sum < 1)))
        is_due |= (tried < count + known.entered**2) & (known.index_sum < 1) & (has_groups and is_thorough)
        return is_needed & (is_due | ((tried < count) & has_groups & (known.is_stable.sum() > 1)))

    def search(carry: tuple[Count, SteadyStates]) -> tuple[Count, SteadyStates]:
        tried, known = carry
        start = newton_guess(field, scales_of(field, known), count, tried)
        if has_groups and is_thorough:
            start = jnp.where(tried < count, start, _superposed(field, known, tried - count))
        return tried + 1, enter_from(field, known, start, none, is_needed, tried >= count)

    first = jnp.int32(-len(field.system.structure.entering) * has_groups)
    return jax.lax.while_loop(goes_on, search, (first, known))[1]


def _superposed(field: LogField, known: SteadyStates, pair: Count) -> Row:
    """The state without infection, moved as in one equilibrium and as in another."""
    slots = (*jnp.divmod(pair, known.entered), free_slot(field.system, known)[0])
    one, other, free = (jnp.exp(picked(known.z, slot)) for slot in slots)
    return jnp.log(jnp.maximum(one + other - free, jnp.minimum(one, other) / 2))


def _radii(middles: Float[Array, "slots n"], is_real: Slots, widest: float | Scalar) -> Row:
    """Well short of the nearest other equilibrium."""

    def radius(middle: Row) -> Scalar:
        distance = jnp.abs(middles - middle).max(axis=1)
        return jnp.minimum(jnp.where(is_real & (distance > 0), distance / 3, jnp.inf).min(), widest)

    return jax.lax.map(radius, middles)
