"""Undoing a jump. One outwards can clear a stable cycle and the separatrix just beyond it, and the run
then ends where the true orbit never would. So a run that ends straight after such a jump goes back to where
it jumped from, and goes on with shorter jumps.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner.engine.field import State
from scanner.numerics.types import Flag, Scalar

SHORTEST_JUMP = 1e-3  # in ρ: an escape after a shorter one stands


class LastJump(NamedTuple):
    """`length` is that of the outward jump from `crossing` with which the current lap began, or else 0."""

    crossing: State
    length: Scalar
    longest_allowed: Scalar

    @property
    def is_suspect(self) -> Flag:
        return self.length > SHORTEST_JUMP

    def undone(self) -> "LastJump":
        return LastJump(self.crossing, jnp.zeros_like(self.length), self.length / 3)


def no_jump(start: State) -> LastJump:
    return LastJump(start, jnp.zeros_like(start.u), jnp.full_like(start.u, jnp.inf))
