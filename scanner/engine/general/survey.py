"""All that is known of a point before any run: its equilibria, R0, and the starts that they call for."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from scanner.engine.equilibria.disease_free import solve_transmission
from scanner.engine.general import starts
from scanner.engine.general.catalogue import Catalogue, Slots, empty_catalogue, enter_settled, explore
from scanner.engine.general.field import PRESENT, LogField
from scanner.engine.passes import Scheme, Shared
from scanner.models.contract import Values
from scanner.models.orthant import Orthant
from scanner.models.system import System
from scanner.numerics.trees import picked
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.regimes import Reason

SEEDS = (0.0, 30.0)  # in z: from below and from above, since hosts may have several states of their own


class Traps(NamedTuple):
    """Boxes about the stable equilibria, in the coordinates of `visible`. Other slots have a radius of 0."""

    centre: Float[Array, "slots n"]
    radius: Float[Array, " slots"]
    is_infected: Slots


class GeneralSite(NamedTuple):
    """All that a run reads about its point. `values` are the parameters, with the transmission solved."""

    values: dict[str, Scalar]
    rate: Scalar
    scales: starts.Scales
    traps: Traps


class GeneralSurvey(NamedTuple):
    """`starts` lie along a leading axis: two for each slot, the spread ones, and those for the basins."""

    site: GeneralSite
    r0: Scalar
    reason: Count
    known: Catalogue
    starts: starts.Start
    is_started: Bool[Array, " starts"]


def visible(logarithms: Row, scales: starts.Scales) -> Row:
    """Coordinates in which amounts far below those of any equilibrium are all alike."""
    return jnp.logaddexp(logarithms, scales.least)


def survey_point(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> GeneralSurvey:
    orthant = system.general
    values, wanted = {name: given[name] for name in orthant.model.parameters}, given["R0"]
    is_inside = system.admits(values) & ~(wanted < 0)
    field = _with_rate(LogField(orthant, values, jnp.zeros(())))
    every = jnp.ones(len(orthant.siphons), bool)

    def seed(index: Count, known: Catalogue) -> Catalogue:
        start = starts.on_totals(field, jnp.full(len(orthant.names), jnp.where(index == 0, *SEEDS)))
        return enter_settled(field, known, start, every, is_inside, is_bold=index > 0)

    is_closed = bool((orthant.weights.any(axis=0) | orthant.siphons.any(axis=0)).all())
    known = jax.lax.fori_loop(0, 1 if is_closed else 2, seed, empty_catalogue(orthant, scheme.slots))
    if not orthant.is_strain.all():
        known = explore(field, known, jnp.asarray(~orthant.is_strain))
    field, r0, reason = _with_r0(field, known, wanted)
    reason = jnp.where(is_inside, reason, Reason.outside_domain)
    known = explore(field, known, every & (reason == 0))
    known = _search_on(field, scheme, known, reason == 0)

    scales = starts.scales_of(field, known)
    centres = visible(known.z, scales)
    radius = _radii(centres, known.is_real, 3 * shared.limits.tolerance**0.25)
    traps = Traps(centres, jnp.where(known.is_stable, radius, 0), known.is_infected(orthant))
    near, is_started = starts.beside(field, known, scales, radius)
    far = [
        starts.spread(field, scales, scheme.spread),
        starts.for_basins(field, scales, jnp.asarray(shared.fractions)),
    ]
    z = jax.vmap(field.coordinates)(jnp.concatenate([near.z, *far]))
    others = jnp.ones(len(z) - len(near.z))
    reason = jnp.where((reason == 0) & (known.entered > scheme.slots), Reason.too_many_equilibria, reason)
    return GeneralSurvey(
        GeneralSite(field.values, field.rate, scales, traps),
        r0,
        reason.astype(jnp.int32),
        known,
        starts.Start(z, jnp.concatenate([near.swing, others])),
        jnp.concatenate([is_started, others > 0]) & (reason == 0),
    )


def _with_rate(field: LogField) -> LogField:
    """The fastest rate at which a compartment empties while all are nearly empty, or else any of theirs."""
    y = jnp.exp(starts.on_totals(field, jnp.where(field.orthant.carriers, -20.0, 0.0)))
    own = jnp.abs(jnp.diagonal(field.response(y)) / y)
    return replace(field, rate=jnp.nan_to_num(own).max() + 1e-30)


def free_slot(orthant: Orthant, known: Catalogue) -> tuple[Count, Flag]:
    """The most populous attracting state without infection, and whether there is one with hosts."""
    is_invaded = (known.lacks & (known.invasion >= 0) & ~orthant.is_strain).any(axis=1)
    size = jnp.maximum(known.z - PRESENT, 0).sum(axis=1)
    is_invaded |= known.is_infected(orthant)
    is_free = known.is_real & known.within.is_stable & ~is_invaded & ((size > 0) | orthant.carriers.all())
    return jnp.argmax(jnp.where(is_free, size, -1)), is_free.any()


def _with_r0(field: LogField, known: Catalogue, wanted: Scalar) -> tuple[LogField, Scalar, Count]:
    orthant, name = field.orthant, field.orthant.model.transmission
    slot, has_free = free_slot(orthant, known)
    z = picked(known.z, slot)
    free = jnp.where(z > PRESENT, jnp.exp(z), 0)

    @jax.jit
    def r0_at(values: dict[str, Scalar], free: Row) -> Scalar:
        return orthant.r0(free, Values(values))

    is_wanted = ~jnp.isnan(wanted)
    rate, is_reached = solve_transmission(
        lambda rate: r0_at(field.values | {name: rate}, free), jnp.where(has_free, wanted, jnp.nan)
    )
    field = replace(field, values=field.values | {name: jnp.where(is_wanted, rate, field.values[name])})
    r0 = jnp.where(is_wanted, wanted, jnp.where(has_free, r0_at(field.values, free), jnp.nan))
    reasons = [Reason.no_free_state, Reason.unreachable_R0]
    return field, r0, jnp.select([is_wanted & ~has_free, is_wanted & ~is_reached], reasons)


def _search_on(field: LogField, scheme: Scheme, known: Catalogue, is_needed: Flag) -> Catalogue:
    """For equilibria on no curve, from spread starts. A quick pass does so while one is missing.

    An infection may hold one group and not the others, so each gets a start of its own. Groups with
    several stable states may combine them freely, so those get many more.
    """
    has_groups = scheme.has_groups
    count = scheme.spread * (1 if not has_groups else 8 if scheme.is_thorough else 3)
    none = jnp.zeros(len(field.orthant.siphons), bool)

    def goes_on(carry: tuple[Count, Catalogue]) -> Flag:
        tried, known = carry
        is_due = (tried < 0) | ((tried < scheme.spread) & (scheme.is_thorough | (known.index_sum < 1)))
        return is_needed & (is_due | ((tried < count) & has_groups & (known.is_stable.sum() > 1)))

    def search(carry: tuple[Count, Catalogue]) -> tuple[Count, Catalogue]:
        tried, known = carry
        start = starts.guess(field, starts.scales_of(field, known), count, tried)
        return tried + 1, enter_settled(field, known, start, none, is_needed)

    first = jnp.int32(-field.orthant.carriers.sum() * has_groups)
    return jax.lax.while_loop(goes_on, search, (first, known))[1]


def _radii(centres: Float[Array, "slots n"], is_real: Slots, widest: float | Scalar) -> Row:
    """Well short of the nearest other equilibrium."""

    def radius(centre: Row) -> Scalar:
        distance = jnp.abs(centres - centre).max(axis=1)
        return jnp.minimum(jnp.where(is_real & (distance > 0), distance / 3, jnp.inf).min(), widest)

    return jax.lax.map(radius, centres)
