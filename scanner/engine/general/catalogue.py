"""The steady states of a point, face by face: from each, a curve for each siphon that it lacks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from scanner.engine.general.curve import Face, follow_curve, locate_root
from scanner.engine.general.field import EMPTY, PRESENT, Compartments, LogField
from scanner.engine.general.steady import Stability, is_at_rest, settle, stability
from scanner.models.orthant import Orthant
from scanner.numerics.trees import picked, placed
from scanner.numerics.types import Count, Flag, Row

SAME = 1e-6  # in z
Siphons = Bool[Array, " siphons"]
Slots = Bool[Array, " slots"]


class Catalogue(NamedTuple):
    """The first `count` slots are in use, unless that is more than there are.

    Attributes:
        lacks: The siphons that are held empty in each steady state.
        is_due: The curves that are yet to be followed.
        invasion: The sign of each lacking siphon's growth; 0 where it cannot be told.
        is_neutral: Two strains are so alike that any mixture of them is at rest.
    """

    z: Float[Array, "slots n"]
    within: Stability
    lacks: Bool[Array, "slots siphons"]
    is_due: Bool[Array, "slots siphons"]
    invasion: Float[Array, "slots siphons"]
    entered: Count
    is_neutral: Flag

    @property
    def is_real(self) -> Slots:
        return self.within.is_real

    @property
    def is_saturated(self) -> Slots:
        """An equilibrium that nothing can invade."""
        return self.is_real & ~(self.lacks & (self.invasion >= 0)).any(axis=1)

    @property
    def is_stable(self) -> Slots:
        return self.is_saturated & self.within.is_stable

    @property
    def index_sum(self) -> Count:
        """The sum over the saturated equilibria, which is 1 in a bounded system (Hofbauer 1990)."""
        return jnp.where(self.is_saturated, jnp.where(self.within.is_saddle, -1, 1), 0).sum()

    def is_infected(self, orthant: Orthant) -> Slots:
        return ((self.z > PRESENT) & orthant.infected).any(axis=1)


def empty_catalogue(orthant: Orthant, slots: int) -> Catalogue:
    siphons, no = jnp.zeros((slots, len(orthant.siphons)), bool), jnp.zeros(slots, bool)
    z = jnp.full((slots, len(orthant.names)), EMPTY)
    return Catalogue(z, Stability(no, no, no, no), siphons, siphons, 0.0 * siphons, jnp.int32(0), no[0])


def members_of(orthant: Orthant, siphons: Siphons) -> Compartments:
    return (siphons[:, None] & orthant.siphons).any(axis=0)


@jax.jit
def enter(field: LogField, known: Catalogue, z: Row, lacks: Siphons, is_certain: Flag) -> Catalogue:
    """A steady state that is not yet known. One that was not bracketed must be clearly isolated."""
    is_same = (jnp.abs(jnp.maximum(known.z, PRESENT) - jnp.maximum(z, PRESENT)) < SAME).all(axis=1)
    within = stability(field, z, members_of(field.orthant, lacks))
    is_new = ~(is_same & (jnp.arange(len(is_same)) < known.entered)).any() & (
        is_certain | ~within.is_marginal
    )
    is_new &= is_at_rest(field, z, members_of(field.orthant, lacks))
    columns = known.z, known.within, known.lacks, known.is_due
    columns = placed(columns, jnp.where(is_new, known.entered, -1), (z, within, lacks, lacks))
    return Catalogue(*columns, known.invasion, known.entered + is_new, known.is_neutral)


def enter_settled(
    field: LogField,
    known: Catalogue,
    start: Row,
    lacks: Siphons,
    is_needed: Flag,
    is_bold: Flag | bool = False,
) -> Catalogue:
    held = members_of(field.orthant, lacks)
    z, has_arrived = settle(field, jnp.where(held, EMPTY, start), held, is_needed, jnp.asarray(is_bold))
    return jax.lax.cond(has_arrived, enter, lambda _, known, *__: known, field, known, z, lacks, lacks.all())


@jax.jit
def explore(field: LogField, known: Catalogue, admitted: Siphons) -> Catalogue:
    """Follows every curve that is due, of these siphons."""
    orthant, slots = field.orthant, len(known.z)
    siphons = jnp.arange(len(admitted))

    def one_curve(known: Catalogue) -> Catalogue:
        slot = jnp.argmax((known.is_due & admitted).any(axis=1))
        origin, lacks, is_due = picked((known.z, known.lacks, known.is_due), slot)
        chosen = siphons == jnp.argmax(is_due & admitted)
        held = members_of(orthant, lacks & ~chosen)
        face = Face(held, members_of(orthant, chosen) & ~held)
        curve = follow_curve(field, face, origin, slots // 2)

        # Of strains that are exactly alike the first counts as the winner, and so the mixtures count once.
        is_level = (curve.invasion == 0) & ~curve.is_lost
        rivals = orthant.is_strain & ~lacks
        wins = (rivals & (siphons > jnp.argmax(chosen))).any()
        invasion = jnp.where(is_level, jnp.where(wins, 1.0, -1.0), curve.invasion)
        place = (jnp.arange(slots) == slot)[:, None] & chosen
        known = known._replace(
            is_due=known.is_due & ~place,
            invasion=jnp.where(place, invasion, known.invasion),
            entered=jnp.where(curve.found > slots // 2, slots + 1, known.entered),
            is_neutral=known.is_neutral | (is_level & rivals.any()),
        )

        def one_root(index: Count, known: Catalogue) -> Catalogue:
            z = locate_root(field, face, picked(curve.crossings, index))
            return enter(field, known, z, lacks & ~chosen, jnp.ones((), bool))

        return jax.lax.fori_loop(0, jnp.minimum(curve.found, slots // 2), one_root, known)

    return jax.lax.while_loop(lambda known: (known.is_due & admitted).any(), one_curve, known)
