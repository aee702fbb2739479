"""All that is known of a block of points before any run: free states, equilibria and starts."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.equilibria.bracketing import bracket_roots
from scanner.engine.equilibria.disease_free import find_disease_free
from scanner.engine.equilibria.slow_passage import Passage, find_passage
from scanner.engine.equilibria.trapping import LEAST_REACH, Endemic, FreeTrap, examine, find_free_trap
from scanner.engine.field import State, VectorField
from scanner.models.system import System
from scanner.numerics.trees import choose
from scanner.regimes import Reason

OUTBREAK = 1e-2  # of the population: the start of the one run at a point without endemic equilibria


class Survey(NamedTuple):
    """Points lie along the first axis of every array; equilibria and starts along the second."""

    values: dict[str, Any]
    population: Any
    r0: Any
    rate: Any
    reason: Any
    free_is_stable: Any
    free_trap: FreeTrap
    passage: Passage
    found: Any
    equilibria: Endemic
    starts: State
    is_started: Any


def survey_block(
    system: System, slots: int, shared: dict[str, Any], fractions: Any, given: dict[str, Any]
) -> Survey:
    """`given` holds the parameters and "R0". Each row of `fractions` places one more start, for basins."""

    def over_points(function: Any, values: dict[str, Any], population: Any, *others: Any) -> Any:
        return jax.vmap(lambda own, size, *rest: function(VectorField(system, own | shared, size), *rest))(
            values, population, *others
        )

    def prepared(point: dict[str, Any]) -> Any:
        own = {name: value for name, value in point.items() if name != "R0"}
        field, free = find_disease_free(system, own | shared, point["R0"])
        return {name: field.values[name] for name in own}, field.population, free

    values, population, free = jax.vmap(prepared)(given)
    roots = over_points(partial(bracket_roots, slots=slots), values, population, free)

    def examine_slot(slot: tuple[Any, Any]) -> Any:
        index, bracket = slot
        is_saddle = (index % 2 == 0) == roots.free_is_stable
        work = partial(over_points, examine, values, population, free, bracket, is_saddle)
        return only_if((roots.found > index).any(), work)

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *roots.brackets)
    examined = jax.lax.map(examine_slot, (jnp.arange(slots), stacked))
    equilibria, (upper, lower) = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, 1), examined)

    exists = jnp.arange(slots) < roots.found[:, None]
    is_saddle = (jnp.arange(slots) % 2 == 0) == roots.free_is_stable[:, None]
    is_degenerate = (exists & ~(equilibria.reach > LEAST_REACH)).any(axis=1)
    reason = jnp.where(is_degenerate, Reason.on_bifurcation, roots.reason)
    lowest = jnp.where(roots.found > 0, jnp.exp(equilibria.u[:, 0]), population)
    free_trap = over_points(
        find_free_trap, values, population, free, lowest, roots.free_is_stable & (reason == 0)
    )
    passage = over_points(
        find_passage, values, population, free, free_trap, lowest, ~roots.free_is_stable & (reason == 0)
    )

    # In the plane, every point with x at its free value lies outside all cycles, whatever its level.
    invasion = State(free.x, jnp.log(choose(roots.found > 0, lowest, OUTBREAK * population)))
    place = jax.vmap(jax.vmap(system.place, (0, None)), (None, 0))
    x, level = place(fractions, population)
    groups = [
        (
            jax.tree.map(lambda leaf: leaf[:, None], invasion),
            (~roots.free_is_stable | (roots.found == 0))[:, None],
        ),
        (upper, exists & ~equilibria.is_stable),
        (lower, exists & is_saddle),
        (State(x, jnp.log(level)), jnp.ones(level.shape, bool)),
    ]
    starts, is_started = jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis=1), *groups)
    return Survey(
        values=values,
        population=population,
        r0=free.r0,
        rate=free.rate,
        reason=reason,
        free_is_stable=roots.free_is_stable,
        free_trap=free_trap,
        passage=passage,
        found=roots.found,
        equilibria=equilibria,
        starts=starts,
        is_started=is_started & (reason == 0)[:, None],
    )


def only_if(is_needed: Any, work: Any) -> Any:
    """The result of `work`, or zeros in its shape at no cost."""
    traced_once = jax.jit(work)
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), traced_once.eval_shape())
    return jax.lax.cond(is_needed, traced_once, lambda: zeros)
