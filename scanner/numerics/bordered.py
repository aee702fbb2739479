"""Large sparse matrices: small blocks that are eliminated in a fixed order, and a dense border with pivots.

A matrix has further unknowns after its own, such as sums over groups. It stands for what is left once they
are eliminated. So a force of infection adds one row and one column, where it would fill the whole matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.numerics.elimination import Elimination, choose_order
from scanner.numerics.matrices import equilibrated_inverse, times
from scanner.numerics.tables import Updates, taken
from scanner.numerics.types import Matrix, Row, Scalar, Vector


class Pattern:
    """Where a matrix of `size` rows has entries. The diagonal comes first, that of the unknowns included.

    Attributes:
        order: The pivots that may be taken in this order, whatever the entries. The rest is the border.
    """

    def __init__(self, size: int, rows: Integers, columns: Integers, order: Integers) -> None:
        self.size, self.rows, self.columns, self.order = size, rows, columns, order
        self.whole = int(rows.max()) + 1

    @classmethod
    def tried(cls, size: int, rows: Integers, columns: Integers, trials: Floats, first: Mask) -> "Pattern":
        """`trials` has a row for each entry. The unknowns that are marked are worth eliminating `first`."""
        return cls(size, rows, columns, choose_order(rows, columns, trials, first))

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination(self.rows, self.columns, self.order)

    @cached_property
    def with_border(self) -> Elimination:
        """With one more unknown, whose column and then row follow the entries."""
        own, last = np.arange(self.size), np.full(self.size, self.whole)
        return Elimination(np.r_[self.rows, own, last], np.r_[self.columns, last, own], self.order)

    @cached_property
    def product(self) -> Updates:
        """On x, the unknowns and the result, in one row. An unknown depends only on earlier ones."""
        steps, is_direct = Updates(), self.rows != self.columns
        places = np.flatnonzero(is_direct | (self.rows < self.size))
        targets = np.where(self.rows < self.size, self.rows + self.whole, self.rows)
        places = places[np.argsort(self.columns[places], kind="stable")]
        for own in np.split(places, np.flatnonzero(np.diff(self.columns[places])) + 1):
            steps.add(targets[own], own, self.columns[own])
        return steps

    @cached_property
    def row_sums(self) -> Updates:
        """On a weight for each column, and then the sums."""
        steps, (own,) = Updates(), np.nonzero(self.rows < self.size)
        steps.add(self.whole + self.rows[own], own, self.columns[own])
        return steps


class Factors(NamedTuple):
    """`work` is as an `Elimination` leaves it, and `own` are the rows that a caller sees."""

    plan: Elimination
    own: Integers
    work: Row
    reciprocals: Row
    inverse: Matrix
    sign: Scalar

    @classmethod
    def of(cls, plan: Elimination, entries: Row, own: Integers) -> "Factors":
        work = plan.factorising(
            jnp.concatenate([entries, jnp.zeros(plan.slots - len(entries), entries.dtype)])
        )
        pivots = taken(work, plan.order)
        inverse, sign = equilibrated_inverse(taken(work, plan.border))
        # The diagonal of each further unknown is -1.
        is_flipped = ((pivots < 0).sum() + len(plan.places) - len(own)) % 2 == 1
        return cls(plan, own, work, -1 / pivots, inverse, jnp.where(is_flipped, -sign, sign))

    def solve(self, right: Row) -> Row:
        plan, count, size = self.plan, len(self.plan.order), len(self.plan.places)
        x, room = plan.forward(self._spread(right), self.work), jnp.zeros(count, right.dtype)
        x = plan.backward(jnp.concatenate([x[:count], -times(self.inverse, x[count:]), room]), self._all)
        return -taken(x, (plan.places + size * (plan.places < count))[self.own])

    def solve_each(self, right: Vector) -> Vector:
        return tuple(map(self.solve, right))

    def solve_transposed(self, right: Row) -> Row:
        plan, count, size = self.plan, len(self.plan.order), len(self.plan.places)
        x = jnp.concatenate([self._spread(right), jnp.zeros(count, right.dtype)])
        x = plan.forward_transposed(x, self._all)
        x = jnp.concatenate([-x[size:], times(self.inverse.T, x[count:size])])
        return taken(plan.backward_transposed(x, self.work), plan.places[self.own])

    @property
    def _all(self) -> Row:
        return jnp.concatenate([self.work, self.reciprocals])

    def _spread(self, right: Row) -> Row:
        """In the order of elimination."""
        source = np.full(len(self.plan.places), len(right))
        source[self.plan.places[self.own]] = np.arange(len(right))
        return taken(jnp.append(right, jnp.zeros((), right.dtype)), source)


@partial(jax.tree_util.register_dataclass, data_fields=["entries"], meta_fields=["pattern"])
@dataclass(frozen=True)
class BorderedMatrix:
    """A `SparseMatrix`. Its diagonal and its sums leave out what acts through the further unknowns."""

    pattern: Pattern
    entries: Row

    def diagonal(self) -> Row:
        return self.entries[: self.pattern.size]

    def with_diagonal(self, added: Row | Scalar | Vector) -> "BorderedMatrix":
        added = added[0] if isinstance(added, tuple) else added
        return replace(
            self, entries=jnp.concatenate([self.diagonal() + added, self.entries[self.pattern.size :]])
        )

    def negated(self) -> "BorderedMatrix":
        signs = np.where(self.pattern.rows < self.pattern.size, -1, 1).astype(self.entries.dtype)
        return replace(self, entries=self.entries * signs)

    def scaled(self, rows: Row, columns: Row | None = None) -> "BorderedMatrix":
        entries = self.entries * self._along(rows, self.pattern.rows, 1)
        if columns is not None:
            entries *= self._along(columns, self.pattern.columns, 1)
        return replace(self, entries=entries)

    def without(self, held: jax.Array, diagonal: Scalar) -> "BorderedMatrix":
        is_held = self._along(held, self.pattern.rows, False) | self._along(held, self.pattern.columns, False)
        return replace(self, entries=jnp.where(is_held, 0, self.entries)).with_diagonal(
            jnp.where(held, diagonal, 0)
        )

    def sizes(self, columns: Mask | None = None) -> Row:
        pattern = self.pattern
        weights = (
            np.ones(pattern.whole) if columns is None else np.pad(columns, (0, pattern.whole - pattern.size))
        )
        first = jnp.asarray(np.pad(weights, (0, pattern.size)), self.entries.dtype)
        return pattern.row_sums(first, jnp.abs(self.entries))[pattern.whole :]

    def times(self, x: jax.Array) -> jax.Array:
        """x may have columns."""
        rest = jnp.zeros((self.pattern.whole, *x.shape[1:]), x.dtype)
        return self.pattern.product(jnp.concatenate([x, rest]), self.entries)[self.pattern.whole :]

    def dense(self) -> Matrix:
        places = jnp.arange(self.pattern.size)
        return self.times((places[:, None] == places).astype(self.entries.dtype))

    def factorised(self, pivots: bool = True) -> Factors:
        return Factors.of(self.pattern.elimination, self.entries, np.arange(self.pattern.size))

    def bordered(self, column: Row, has_column: Mask, row: Row) -> Factors:
        own = np.r_[: self.pattern.size, self.pattern.whole]
        return Factors.of(self.pattern.with_border, jnp.concatenate([self.entries, column, row]), own)

    def _along(self, values: jax.Array, places: Integers, beyond: float) -> jax.Array:
        padded = jnp.append(values, jnp.full((), beyond, values.dtype))
        return taken(padded, np.minimum(places, self.pattern.size))
