"""What the vector field at one parameter point provides, in any coordinates."""

from typing import Protocol

from jaxtyping import PyTree

from scanner.models.values import Amount
from scanner.numerics.types import Row, Scalar


class Linearisation(Protocol):
    def solve(self, shift: Scalar, vector: PyTree) -> PyTree:
        """(shift - Jacobian)⁻¹ vector."""


class PointField(Protocol):
    """All that a step needs. u is the logarithm of the infected level."""

    def velocity(self, state: PyTree) -> PyTree: ...

    def linearised(self, state: PyTree) -> Linearisation: ...

    def growth(self, state: PyTree, velocity: PyTree) -> tuple[Scalar, Scalar]:
        """u and u'."""

    def switches(self, state: PyTree, u: Scalar | None = None) -> tuple[Scalar, ...]:
        """Values that change sign at the kinks: at this state or, with `u`, at it moved to that level."""


class ModelField(PointField, Protocol):
    """The field of a model, whose states can be reported. A `row` is a state as one array."""

    @property
    def values(self) -> dict[str, Amount]: ...

    def at(self, t: Scalar) -> "ModelField":
        """With the rates of this time in the forcing period."""

    def as_row(self, state: PyTree) -> Row: ...

    def from_row(self, row: Row) -> PyTree: ...

    def compartments(self, state: PyTree) -> tuple[Row, Scalar]:
        """The amounts of the system's `names`, and the infected level."""

    def reduced(self, state: PyTree) -> Row:
        """x as in `System`, and then u."""
