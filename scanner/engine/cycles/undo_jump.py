"""Taking back a jump. One outwards can clear a stable cycle and the separatrix just beyond it, and the run
then ends where the true orbit never would. So a run that ends straight after such a jump goes back to where
it jumped from, and goes on with shorter jumps.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from scanner.engine.field import State

SHORTEST_JUMP = 1e-3  # in ρ: an escape after a shorter one stands


class Retreat(NamedTuple):
    """`length` is that of the outward jump from `crossing` with which the current lap began, or else 0."""

    crossing: State
    length: Any
    longest_jump: Any


def no_retreat(start: State) -> Retreat:
    return Retreat(start, jnp.zeros_like(start.u), jnp.full_like(start.u, jnp.inf))


def is_due(retreat: Retreat, has_escaped: Any) -> Any:
    return has_escaped & (retreat.length > SHORTEST_JUMP)


def taken(retreat: Retreat) -> Retreat:
    return Retreat(retreat.crossing, jnp.zeros_like(retreat.length), retreat.length / 3)
