"""The steady states of a point, face by face: from each, a curve for each siphon that it lacks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scanner import thresholds as th
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.contract import Problem
from scanner.engine.equilibria.balance import pseudo_transient
from scanner.engine.equilibria.invasion_curve import Face, follow_curve, locate_root
from scanner.engine.equilibria.stability import Stability, examine
from scanner.engine.results import End, InvariantSets, first_that_holds
from scanner.numerics.trees import Tree, picked, placed
from scanner.numerics.types import Count, Flag, Row
from scanner.regimes import Reason

Siphons = Bool[Array, " siphons"]
Slots = Bool[Array, " slots"]


class SteadyStates(NamedTuple):
    """The first `entered` slots are in use, unless that is more than there are.

    Attributes:
        lacks: The siphons that are held empty in each steady state.
        is_due: The curves that are yet to be followed.
        invasion: The sign of each lacking siphon's growth; 0 where it cannot be told.
        is_neutral: Two strains are so alike that any mixture of them is at rest.
        is_blurred: A root was bracketed, but rounding keeps Newton's method from confirming it.
    """

    z: Float[Array, "slots n"]
    within: Stability
    lacks: Bool[Array, "slots siphons"]
    is_due: Bool[Array, "slots siphons"]
    invasion: Float[Array, "slots siphons"]
    entered: Count
    is_neutral: Flag
    is_blurred: Flag

    @property
    def is_real(self) -> Slots:
        return self.within.is_real

    @property
    def is_saturated(self) -> Slots:
        """An equilibrium that nothing can invade."""
        return self.is_real & ~self.within.is_invaded & ~(self.lacks & (self.invasion >= 0)).any(axis=1)

    @property
    def is_stable(self) -> Slots:
        return self.is_saturated & self.within.is_stable

    @property
    def index_sum(self) -> Count:
        """The sum over the saturated equilibria, which is 1 in a bounded system (Hofbauer 1990)."""
        return jnp.where(self.is_saturated, jnp.where(self.within.is_saddle, -1, 1), 0).sum()

    def is_infected(self, system: LogSystem) -> Slots:
        return ((self.z > th.PRESENT) & system.infected).any(axis=1)

    def distances(self, z: Row) -> Float[Array, " slots"]:
        return jnp.abs(jnp.maximum(self.z, th.PRESENT) - jnp.maximum(z, th.PRESENT)).max(axis=1)

    def listed(self, problem: Problem) -> InvariantSets:
        field = problem.field
        kind = jnp.where(self.is_infected(field.system), End.endemic, End.free)
        u = jax.vmap(field.system.level)(self.z)
        flags = self.is_real, self.is_stable, self.within.is_saddle | ~self.is_saturated
        return InvariantSets(kind, *flags, jax.vmap(field.coordinates)(self.z), jnp.zeros_like(u), u, u)

    def doubt(self, problem: Problem, codes: Int[Array, " starts"]) -> Count:
        def any_ended(*ends: End) -> Flag:
            return jnp.isin(codes, jnp.asarray(ends)).any()

        has_attractor = self.is_stable.any() | any_ended(End.free, End.faded, End.cycle, End.irregular)
        is_uninvaded = self.is_real & ~(self.lacks & (self.invasion > 0)).any(axis=1)
        is_unsure = is_uninvaded & self.within.is_stable & ~self.is_saturated
        # A quick pass searches on only while the sum is short. The indices add up only in a bounded region.
        is_thorough = problem.scheme.is_thorough
        is_short = self.index_sum < 1 if is_thorough else self.index_sum != 1
        is_missing = (is_short & ~any_ended(End.faded)) | any_ended(End.at_rest) | ~has_attractor
        # Groups that oscillate can do so in step or out of it, and either may lead. That needs more starts.
        has_more = any_ended(End.cycle) & (problem.field.system.structure.has_groups and not is_thorough)
        return first_that_holds(
            (self.entered > len(self.z), Reason.too_many_equilibria),
            ((is_uninvaded & self.within.is_marginal).any() | self.is_blurred, Reason.on_bifurcation),
            (~has_attractor & any_ended(End.negative) & ~any_ended(End.at_rest), Reason.outside_domain),
            (is_unsure.any() | is_missing, Reason.no_rest_state),
            (has_more, Reason.neither_equilibrium_nor_cycle),
        )


def _unfolded(constants: Tree) -> Tree:
    """XLA would compute with a copy of them for each point of a batch while it compiles, for minutes."""
    hidden: Tree = jax.lax.optimization_barrier(constants)
    return hidden


def no_steady_states(system: LogSystem, slots: int) -> SteadyStates:
    siphons, no = jnp.zeros((slots, len(system.siphons)), bool), jnp.zeros(slots, bool)
    z = jnp.full((slots, len(system.names)), th.EMPTY)
    within = Stability(*[no] * len(Stability._fields))
    return _unfolded(SteadyStates(z, within, siphons, siphons, 0.0 * siphons, jnp.int32(0), *no[:2]))


def members_of(system: LogSystem, siphons: Siphons) -> Compartments:
    return (siphons[:, None] & system.siphons).any(axis=0)


@jax.jit
def enter(field: LogField, known: SteadyStates, z: Row, lacks: Siphons, is_bracketed: Flag) -> SteadyStates:
    """A steady state that is not yet known. One that was not bracketed must be clearly isolated."""
    within, distance, error = examine(field, z, members_of(field.system, lacks))
    reach = th.SAME_STATE + jnp.fmin(error, th.ILL_CONDITIONED)
    is_known = ((known.distances(z) < reach) & (jnp.arange(len(known.z)) < known.entered)).any()
    is_new = ~is_known & (distance < reach) & (is_bracketed | ~within.is_marginal)
    columns = known.z, known.within, known.lacks, known.is_due
    columns = placed(columns, jnp.where(is_new, known.entered, -1), (z, within, lacks, lacks))
    is_blurred = known.is_blurred | (is_bracketed & within.is_real & ~is_known & ~is_new)
    return SteadyStates(*columns, known.invasion, known.entered + is_new, known.is_neutral, is_blurred)


def enter_from(
    field: LogField,
    known: SteadyStates,
    start: Row,
    lacks: Siphons,
    is_needed: Flag,
    begins_as_newton: Flag | bool = False,
) -> SteadyStates:
    """With the steady state to which this start leads, if there is one."""
    held = members_of(field.system, lacks := _unfolded(lacks))
    z, has_arrived = pseudo_transient(
        field, jnp.where(held, th.EMPTY, start), held, is_needed, jnp.asarray(begins_as_newton)
    )
    return jax.lax.cond(
        has_arrived, enter, lambda _, known, *__: known, field, known, z, lacks, jnp.zeros((), bool)
    )


@jax.jit
def explore(field: LogField, known: SteadyStates, admitted: Siphons) -> SteadyStates:
    """Follows every curve that is due, of these siphons."""
    system, slots = field.system, len(known.z)
    siphons = jnp.arange(len(admitted))

    def one_curve(known: SteadyStates) -> SteadyStates:
        slot = jnp.argmax((known.is_due & admitted).any(axis=1))
        origin, lacks, is_due = picked((known.z, known.lacks, known.is_due), slot)
        chosen = siphons == jnp.argmax(is_due & admitted)
        held = members_of(system, lacks & ~chosen)
        face = Face(held, members_of(system, chosen) & ~held)
        curve = follow_curve(field, face, origin, slots // 2)

        # Of strains that are exactly alike the first counts as the winner, and so the mixtures count once.
        is_level = (curve.invasion == 0) & ~curve.is_lost
        rivals = system.is_strain & ~lacks
        wins = (rivals & (siphons > jnp.argmax(chosen))).any()
        invasion = jnp.where(is_level, jnp.where(wins, 1.0, -1.0), curve.invasion)
        place = (jnp.arange(slots) == slot)[:, None] & chosen
        known = known._replace(
            is_due=known.is_due & ~place,
            invasion=jnp.where(place, invasion, known.invasion),
            entered=jnp.where(curve.found > slots // 2, slots + 1, known.entered),
            is_neutral=known.is_neutral | (is_level & rivals.any()),
        )

        def one_root(index: Count, known: SteadyStates) -> SteadyStates:
            z = locate_root(field, face, picked(curve.crossings, index))
            return enter(field, known, z, lacks & ~chosen, jnp.ones((), bool))

        return jax.lax.fori_loop(0, jnp.minimum(curve.found, slots // 2), one_root, known)

    return jax.lax.while_loop(lambda known: (known.is_due & admitted).any(), one_curve, known)
