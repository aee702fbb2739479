"""All that is known of a point before any run: its equilibria, and the starts that they call for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from scanner.engine.equilibria.arrangement import Arrangement, arrange
from scanner.engine.equilibria.bracketing import Roots, bracket_roots
from scanner.engine.equilibria.disease_free import DiseaseFree, find_disease_free
from scanner.engine.equilibria.trapping import LEAST_REACH, Endemic, characterise, find_free_trap
from scanner.engine.field import State, VectorField
from scanner.engine.integrate.slow_passage import Passage, find_passage
from scanner.engine.passes import Scheme, Shared
from scanner.models.system import System
from scanner.numerics.trees import choose, placed
from scanner.numerics.types import Count, Flag, Scalar
from scanner.regimes import Reason

OUTBREAK = 1e-2  # of the population: the start of the one run at a point without endemic equilibria


class Site(NamedTuple):
    """All that a run reads about its point. `values` are the parameters, with the transmission solved."""

    values: dict[str, Scalar]
    population: Scalar
    equilibria: Arrangement
    passage: Passage


class Survey(NamedTuple):
    """
    Attributes:
        endemic: In ascending order along a leading axis of slots, of which the first `found` are in use.
        starts: Along a leading axis: an invasion; one beside or above each slot's equilibrium; one below
            each; and those for the basins.
    """

    site: Site
    r0: Scalar
    reason: Count
    free_is_stable: Flag
    found: Count
    endemic: Endemic
    starts: State
    is_started: Bool[Array, " starts"]


def survey_point(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Survey:
    own = {name: value for name, value in given.items() if name != "R0" or name == system.transmission}
    field, free = find_disease_free(system, own | shared.constants, given["R0"])
    roots = bracket_roots(field, free, scheme.slots)
    endemic, (above, below) = _characterise_each(field, free, roots)

    exists = jnp.arange(scheme.slots) < roots.found
    reason = jnp.where((exists & ~(endemic.reach > LEAST_REACH)).any(), Reason.on_bifurcation, roots.reason)
    lowest = jnp.where(roots.found > 0, jnp.exp(endemic.u[0]), field.population)
    trap = find_free_trap(field, free, lowest, roots.free_is_stable & (reason == 0))
    passage = find_passage(field, free, trap, lowest, ~roots.free_is_stable & (reason == 0))
    equilibria = arrange(field, free, roots, trap, endemic)

    # In the plane, every point with x at its free value lies outside all cycles, whatever its level.
    invasion = State(free.x, jnp.log(jnp.where(roots.found > 0, lowest, OUTBREAK * field.population)))
    x, level = jax.vmap(lambda row: system.place(tuple(row), field.population))(shared.fractions)
    starts, is_started = jax.tree.map(
        lambda first, *others: jnp.concatenate([first[None], *others]),
        (invasion, ~roots.free_is_stable | (roots.found == 0)),
        (above, exists & ~endemic.is_stable),
        (below, exists & endemic.is_saddle),
        (State(x, jnp.log(level)), jnp.ones(level.shape, bool)),
    )
    site = Site({name: field.values[name] for name in own}, field.population, equilibria, passage)
    return Survey(
        site, free.r0, reason, roots.free_is_stable, roots.found, endemic, starts, is_started & (reason == 0)
    )


Slots = tuple[Endemic, tuple[State, State]]


def _characterise_each(field: VectorField, free: DiseaseFree, roots: Roots) -> Slots:
    """The equilibrium in each bracket with its two starts. Slots that are not in use cost nothing."""
    count = len(roots.brackets)

    @jax.jit  # so that it is traced once
    def one(slot: Count) -> Slots:
        bracket = roots.brackets[0]
        for index in range(1, count):
            bracket = choose(slot == index, roots.brackets[index], bracket)
        # Saddles alternate with the others, and one lies next to a stable free state.
        return characterise(field, free, bracket, (slot % 2 == 0) == roots.free_is_stable)

    def fill(carry: tuple[Count, Slots]) -> tuple[Count, Slots]:
        slot, slots = carry
        return slot + 1, placed(slots, slot, one(slot))

    first = jnp.zeros((), jnp.int32)
    empty = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape), leaf.dtype), one.eval_shape(first))
    return jax.lax.while_loop(lambda carry: carry[0] < roots.found, fill, (first, empty))[1]
