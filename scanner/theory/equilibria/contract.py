"""What curves and comparisons need to know of a model, whether from closed forms or from eigenvalues.

While the infected level is held, the other coordinates have one rest state. The per-capita growth rate
there is called G, and its roots are the endemic equilibria.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.models.contract import Model
from scanner.theory.columns import Parameters

if TYPE_CHECKING:
    from jaxtyping import PyTree

    from scanner.backends.rows import Velocity


class Linearisation(NamedTuple):
    """At the rest state of a level.

    Attributes:
        growth: G.
        slope: dG/d(level): positive at a saddle, zero at a fold.
        resonance: Zero where two eigenvalues sum to zero.
        square_frequency: The product of those two: positive at a Hopf point, negative at a neutral saddle.
    """

    growth: Floats
    slope: Floats
    resonance: Floats
    square_frequency: Floats


class Equilibria(NamedTuple):
    """Points lie along the first axis. Endemic equilibria ascend along the second, padded with NaN.

    Attributes:
        is_valid: Whether the point lies in the model's domain.
        transmission: The value of the model's `scaled` parameter.
        slack: The relative error of each level that rounding and the scan's stated accuracy can cause.
        is_marginal: An eigenvalue is too near to zero for anything to be said.
        may_be_free: The infection may also die out on hosts that come to no rest.
        may_be_invalid: Orbits may leave the domain, which equilibria cannot show.
        is_partial: Nothing is known of states with infection, as under forcing.
    """

    is_valid: Mask
    r0: Floats
    transmission: Floats
    free_is_stable: Mask
    level: Floats
    is_saddle: Mask
    is_stable: Mask
    slack: Floats
    is_marginal: Mask | bool = False
    may_be_free: bool = False
    may_be_invalid: bool = False
    is_partial: bool = False

    @property
    def found(self) -> Integers:
        return np.isfinite(self.level).sum(axis=1)

    @property
    def signature(self) -> Integers:
        """A number that changes at every local bifurcation, and is negative outside the domain."""
        stable = self.is_stable @ 2 ** np.arange(self.level.shape[1])
        return np.where(self.is_valid, self.free_is_stable + 2 * self.found + 64 * stable, -1)


def by_slot(
    count: int, point: Integers, level: Floats, is_saddle: Mask, is_stable: Mask, slack: Floats
) -> tuple[Floats, Mask, Mask, Floats]:
    """These tables of `Equilibria` at `count` points, from entries ordered by point and then by level."""
    slot = np.arange(len(point)) - np.searchsorted(point, point)
    shape = 2, count, slot.max(initial=2) + 1
    numbers, flags = np.full(shape, np.nan), np.zeros(shape, bool)
    numbers[:, point, slot], flags[:, point, slot] = (level, slack), (is_saddle, is_stable)
    return numbers[0], flags[0], flags[1], numbers[1]


class FieldAtEquilibria(NamedTuple):
    """A vector field for JAX, and one equilibrium of it in each row.

    Attributes:
        velocity: Of one state and its values. In a `LevelTheory` a state ends in the logarithm of the level.
        identity: Equal for fields that compile to the same code; None where that cannot be told.
        scale: A typical size of each entry of the state that moves. Parameters may follow those.
    """

    velocity: Velocity
    identity: str | None
    state: Floats
    values: PyTree[Floats]
    scale: Floats


class EquilibriumTheory(Protocol):
    """
    Attributes:
        is_exhaustive: Whether every equilibrium is found, and not only searched for.
        accuracy: The relative change of a parameter that the scan is not expected to resolve.
    """

    model: Model
    is_closed_form: bool
    is_exhaustive: bool
    accuracy: float

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria: ...

    def excludes_cycles(self, values: Parameters, equilibria: Equilibria) -> Mask:
        """Where a theorem rules out every cycle."""


class LevelTheory(EquilibriumTheory, Protocol):
    """Of a model whose equilibria are the roots of G."""

    def field_at(self, values: Parameters, level: Floats) -> FieldAtEquilibria: ...
