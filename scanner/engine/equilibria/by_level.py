"""The finder where a model reduces to its level: all equilibria lie along one line."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from scanner import thresholds as th
from scanner.coordinates.level import LevelField, State
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis, Problem
from scanner.engine.cycles.slow_passage import Passage, find_passage
from scanner.engine.equilibria.arrangement import Arrangement, arrange
from scanner.engine.equilibria.bracketing import Roots, bracket_roots
from scanner.engine.equilibria.disease_free import DiseaseFree, find_disease_free
from scanner.engine.equilibria.trapping import Endemic, characterise, find_free_trap
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import End, InvariantSets, Start
from scanner.numerics.trees import choose, joined, placed
from scanner.numerics.types import Count, Flag, Scalar, Vector
from scanner.regimes import Reason


class LevelData(NamedTuple):
    values: dict[str, Scalar]
    population: Scalar
    equilibria: Arrangement
    passage: Passage

    def field(self, system: System, constants: dict[str, Vector]) -> LevelField:
        return LevelField(system, self.values | constants, self.population)


class LevelEquilibria(NamedTuple):
    """`endemic` ascend along a leading axis of slots, of which the first `found` are in use."""

    free_is_stable: Flag
    found: Count
    endemic: Endemic

    def listed(self, problem: Problem[LevelField, LevelData]) -> InvariantSets:
        yes, nowhere, endemic = jnp.ones(1, bool), jnp.full(1, -jnp.inf, float), self.endemic
        state = problem.field.as_row(State(problem.data.equilibria.free_trap.x, nowhere[0]))[None]
        free = InvariantSets(
            End.free * yes, yes, self.free_is_stable[None], ~yes, state, 0.0 * yes, nowhere, nowhere
        )
        exists, zeros = jnp.arange(len(endemic.u)) < self.found, jnp.zeros_like(endemic.u)
        flags = exists, endemic.is_stable, endemic.is_saddle
        states = jax.vmap(problem.field.as_row)(State(endemic.x, endemic.u))
        return joined(free, InvariantSets(End.endemic * exists, *flags, states, zeros, endemic.u, endemic.u))

    def doubt(self, problem: Problem, codes: Int[Array, " starts"]) -> Count:
        """The continuation has seen every level."""
        return jnp.int32(Reason.none)


def analyse_by_level(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Analysis:
    """The starts are an invasion; one beside or above each equilibrium; one below each; the basins'."""
    own = {name: value for name, value in given.items() if name != "R0" or name == system.transmission}
    field, free = find_disease_free(system, own | shared.constants, given["R0"])
    roots = bracket_roots(field, free, scheme.room.slots)
    endemic, (above, below) = _characterise_each(field, free, roots)

    exists = jnp.arange(scheme.room.slots) < roots.found
    reason = jnp.where(
        (exists & ~(endemic.radius > th.LEAST_RADIUS)).any(), Reason.on_bifurcation, roots.reason
    )
    lowest = jnp.where(roots.found > 0, jnp.exp(endemic.u[0]), field.population)
    trap = find_free_trap(field, free, lowest, roots.free_is_stable & (reason == 0))
    passage = find_passage(field, free, trap, lowest, ~roots.free_is_stable & (reason == 0))
    equilibria = arrange(field, free, roots, trap, endemic)

    # In the plane, every point with x at its free value lies outside all cycles, whatever its level.
    invasion = State(free.x, jnp.log(jnp.where(roots.found > 0, lowest, th.OUTBREAK * field.population)))
    x, level = jax.vmap(lambda row: system.place(row, field.population))(shared.fractions)
    starts, is_started = jax.tree.map(
        lambda first, *others: jnp.concatenate([first[None], *others]),
        (invasion, ~roots.free_is_stable | (roots.found == 0)),
        (above, exists & ~endemic.is_stable),
        (below, exists & endemic.is_saddle),
        (State(x, jnp.log(level)), jnp.ones(level.shape, bool)),
    )
    data = LevelData({name: field.values[name] for name in own}, field.population, equilibria, passage)
    known = LevelEquilibria(roots.free_is_stable, roots.found, endemic)
    row = jnp.int32(0) if system.structure and system.structure.has_power else None
    return Analysis(data, free.r0, reason, known, Start(starts), is_started & (reason == 0), row)


_Characterised = tuple[Endemic, tuple[State, State]]


def _characterise_each(field: LevelField, free: DiseaseFree, roots: Roots) -> _Characterised:
    """The equilibrium in each bracket with its two starts. Slots that are not in use cost nothing."""
    count = len(roots.brackets)

    @jax.jit  # so that it is traced once
    def one(slot: Count) -> _Characterised:
        bracket = roots.brackets[0]
        for index in range(1, count):
            bracket = choose(slot == index, roots.brackets[index], bracket)
        # Saddles alternate with the others, and one lies next to a stable free state.
        return characterise(field, free, bracket, (slot % 2 == 0) == roots.free_is_stable)

    def fill(carry: tuple[Count, _Characterised]) -> tuple[Count, _Characterised]:
        slot, slots = carry
        return slot + 1, placed(slots, slot, one(slot))

    first = jnp.zeros((), jnp.int32)
    empty = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape), leaf.dtype), one.eval_shape(first))
    return jax.lax.while_loop(lambda carry: carry[0] < roots.found, fill, (first, empty))[1]
