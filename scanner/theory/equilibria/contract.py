"""What curves and comparisons need to know of a model, whether from closed forms or from eigenvalues.

While the infected level is held, the other coordinates have one rest state. The per-capita growth rate
there is called G, and its roots are the endemic equilibria.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from scanner.models.contract import Model
from scanner.theory.columns import Array, Columns


class Linearisation(NamedTuple):
    """At the rest state of a level.

    Attributes:
        growth: G.
        slope: dG/d(level): positive at a saddle, zero at a fold.
        resonance: Zero where two eigenvalues sum to zero.
        square_frequency: The product of those two: positive at a Hopf point, negative at a neutral saddle.
    """

    growth: Array
    slope: Array
    resonance: Array
    square_frequency: Array


class Equilibria(NamedTuple):
    """Points lie along the first axis. Endemic equilibria ascend along the second, padded with NaN.

    Attributes:
        is_valid: Whether the point lies in the model's domain.
        slack: The relative error of each level that rounding and the scan's stated accuracy can cause.
    """

    is_valid: Array
    r0: Array
    transmission: Array
    free_is_stable: Array
    level: Array
    is_saddle: Array
    is_stable: Array
    slack: Array

    @property
    def found(self) -> Array:
        return np.isfinite(self.level).sum(axis=1)

    @property
    def signature(self) -> Array:
        """A number that changes at every local bifurcation, and is negative outside the domain."""
        stable = self.is_stable @ 2 ** np.arange(self.level.shape[1])
        return np.where(self.is_valid, self.free_is_stable + 2 * self.found + 64 * stable, -1)


class FieldAtEquilibria(NamedTuple):
    """A vector field for JAX, and one equilibrium of it in each row.

    Attributes:
        velocity: Of one state and its values. A state ends in the logarithm of the infected level.
        identity: Equal for fields that compile to the same code; None where that cannot be told.
        scale: A typical size of each entry of the state.
    """

    velocity: Callable[[Any, Any], Any]
    identity: str | None
    state: Array
    values: Any
    scale: Array


class Theory(Protocol):
    """
    Attributes:
        is_closed_form: If so, `invasion`, `initial_slope`, `switches` and `linearise` take complex numbers.
        accuracy: The relative change of a parameter that the scan is not expected to resolve.
    """

    model: Model
    is_closed_form: bool
    accuracy: float

    def invasion(self, values: Columns) -> Array:
        """G at a vanishing level."""

    def initial_slope(self, values: Columns) -> Array:
        """dG/d(level) at a vanishing level: positive where the bifurcation at R0 = 1 is backward."""

    def switches(self, values: Columns, level: Array) -> Array:
        """A column for each kink that the field may have, which changes sign there."""

    def is_kinked(self, values: Columns, level: Array) -> Array:
        """Whether G does have a kink at a level where a switch vanishes."""

    def covers(self, values: Columns, level: Array | None) -> Array:
        """Whether the point is in the domain, and the level one at which `linearise` holds."""

    def linearise(self, values: Columns, level: Array) -> Linearisation: ...

    def equilibria(self, values: Columns, is_thorough: bool = False) -> Equilibria: ...

    def excludes_cycles(self, values: Columns, equilibria: Equilibria) -> Array:
        """Where a theorem rules out every cycle."""

    def field_at(self, values: Columns, level: Array) -> FieldAtEquilibria: ...
