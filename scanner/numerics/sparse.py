"""Small matrices whose zeros are known while the code is traced, and Gaussian elimination that skips them.

Every entry is a scalar of its own. So the code is plain arithmetic, which XLA fuses and our compiler keeps in
registers.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from scanner.arrays import Mask
from scanner.numerics.jaxprs import flatten
from scanner.numerics.matrices import equilibrated_inverse, times, unpivoted_inverse
from scanner.numerics.trees import Tree
from scanner.numerics.types import Flag, Matrix, Row, Scalar, Vector

MOST_WRITTEN_OUT = 700  # updates of an entry: a longer elimination is a loop, so that it compiles as fast

Place = tuple[int, int]
Entries = dict[Place, Scalar]


def pattern_of(function: Callable[..., Sequence[Scalar]], size: int, *others: object) -> list[Place]:
    """The diagonal, and where else the Jacobian by the first argument's `size` scalars may not be zero."""
    graph = flatten(jax.make_jaxpr(function)((np.float64(1),) * size, *others))
    reached = {slot: {column} for column, slot in enumerate(graph.inputs[:size])}
    for operation in graph.operations:
        columns = set[int]().union(*(reached.get(slot, ()) for slot in operation.inputs))
        reached.update(dict.fromkeys(operation.outputs, columns))
    return [(i, j) for i, slot in enumerate(graph.outputs) for j in sorted({i, *reached.get(slot, ())})]


def jacobian_of(
    function: Callable[[Vector], Sequence[Scalar]], at: Vector, changes: Vector, pattern: Collection[Place]
) -> Entries:
    """Column by column, so that zeros cost nothing. Each is the response to its entry of `changes`."""

    def column(j: int) -> Sequence[Scalar]:
        change: Sequence[Scalar]
        _, change = jax.jvp(lambda entry: function((*at[:j], entry, *at[j + 1 :])), (at[j],), (changes[j],))
        return change

    columns = [column(j) for j in range(len(at))]
    return {(i, j): columns[j][i] for i, j in pattern}


def size_of(entries: Collection[Place]) -> int:
    return 1 + max(i for i, _ in entries)


class Factors(Protocol):
    @property
    def sign(self) -> Scalar:
        """Of the determinant, if there was pivoting."""

    def solve(self, right: Row) -> Row: ...

    def solve_each(self, right: Vector) -> Vector: ...

    def solve_transposed(self, right: Row) -> Row: ...


class SparseMatrix(Protocol):
    """What the method asks of a Jacobian, be it small or in blocks."""

    def diagonal(self) -> Row: ...

    def with_diagonal(self, added: Row | Scalar | Vector) -> Self: ...

    def negated(self) -> Self: ...

    def scaled(self, rows: Row) -> Self: ...

    def without(self, held: jax.Array, diagonal: Scalar) -> Self:
        """With only this diagonal in the rows and columns that are held."""

    def sizes(self, columns: Mask | None = None) -> Row:
        """The sum of the absolute entries in each row: of these columns, or of all."""

    def dense(self) -> Matrix: ...

    def factorised(self, pivots: bool = True) -> Factors: ...

    def bordered(self, column: Row, has_column: Mask, row: Row) -> Factors:
        """Those of the matrix with one more column and row, and zero in the corner."""


class ScalarMatrix(NamedTuple):
    entries: Entries

    def diagonal(self) -> Row:
        return jnp.stack([self.entries[i, i] for i in range(size_of(self.entries))])

    def with_diagonal(self, added: Row | Scalar | Vector) -> "ScalarMatrix":
        each = added if isinstance(added, tuple) or jnp.ndim(added) else [added] * size_of(self.entries)
        return ScalarMatrix(
            self.entries | {(i, i): self.entries[i, i] + entry for i, entry in enumerate(each)}
        )

    def negated(self) -> "ScalarMatrix":
        return ScalarMatrix({place: -entry for place, entry in self.entries.items()})

    def scaled(self, rows: Row) -> "ScalarMatrix":
        factors = tuple(rows)
        return ScalarMatrix({(i, j): entry * factors[i] for (i, j), entry in self.entries.items()})

    def without(self, held: jax.Array, diagonal: Scalar) -> "ScalarMatrix":
        is_held = tuple(held)
        return ScalarMatrix(
            {
                (i, j): jnp.where(is_held[i] | is_held[j], diagonal if i == j else 0, entry)
                for (i, j), entry in self.entries.items()
            }
        )

    def sizes(self, columns: Mask | None = None) -> Row:
        sums = [jnp.zeros_like(self.entries[0, 0])] * size_of(self.entries)
        for (i, j), entry in self.entries.items():
            sums[i] = sums[i] + jnp.abs(entry) if columns is None or columns[j] else sums[i]
        return jnp.stack(sums)

    def dense(self) -> Matrix:
        size, zero = size_of(self.entries), jnp.zeros_like(self.entries[0, 0])
        return jnp.stack([self.entries.get(place, zero) for place in np.ndindex(size, size)]).reshape(
            size, size
        )

    def factorised(self, pivots: bool = True) -> "_Elimination | _Inverse":
        """An implicit step needs no pivots: if it goes wrong, a shorter one has a dominant diagonal."""
        order = list(_order(self.entries, pivots))
        if sum(len(each.others) * each.width for each in order) <= MOST_WRITTEN_OUT:
            return _Elimination(self.entries, order, pivots)
        if pivots:
            return _Inverse(*equilibrated_inverse(self.dense()))
        return _Inverse(unpivoted_inverse(self.dense()), jnp.full((), jnp.nan))

    def bordered(self, column: Row, has_column: Mask, row: Row) -> Factors:
        n, entries = len(row), tuple(column)
        border = {(i, n): entries[i] for i in np.flatnonzero(has_column).tolist()}
        return ScalarMatrix(
            self.entries | border | {(n, j): entry for j, entry in enumerate(row)}
        ).factorised()


class Resolvent:
    """(shift - matrix)⁻¹. It keeps its factors, so that the stages of a step trace them only once."""

    def __init__(self, matrix: SparseMatrix) -> None:
        self.negated = matrix.negated()
        self._last: tuple[Scalar, Factors] | None = None

    def solve(self, shift: Scalar, vector: Tree) -> Tree:
        if self._last is None or self._last[0] is not shift:
            self._last = shift, self.negated.with_diagonal(shift).factorised(pivots=False)
        entries, structure = jax.tree.flatten(vector)
        solution: Tree = jax.tree.unflatten(structure, self._last[1].solve_each(tuple(entries)))
        return solution


class _Inverse(NamedTuple):
    matrix: Matrix
    sign: Scalar

    def solve(self, right: Row) -> Row:
        return times(self.matrix, right)

    def solve_each(self, right: Vector) -> Vector:
        return tuple(self.solve(jnp.stack(right)))

    def solve_transposed(self, right: Row) -> Row:
        return times(self.matrix.T, right)


class _Pivot(NamedTuple):
    """This column is cleared from the `others`, by a row with so many entries."""

    column: int
    row: int
    others: list[int]
    width: int


def _order(pattern: Collection[Place], pivots: bool) -> Iterator[_Pivot]:
    """Without pivots, the column that makes the least work comes first (Markowitz 1957).

    With them the columns keep their order, in which hosts are cleared before they blur a weak infection.
    """
    rows = {i: {j for row, j in pattern if row == i} for i in range(size_of(pattern))}

    def pivot_in(column: int) -> _Pivot:
        having = sorted((i for i in rows if column in rows[i]), key=lambda i: len(rows[i]))
        row = having[0] if pivots else column
        filled = set[int]().union(*(rows[i] for i in having)) if pivots else rows[row]
        return _Pivot(column, row, [i for i in having if i != row], len(filled))

    while rows:
        columns = sorted(set[int]().union(*rows.values()))[: 1 if pivots else None]
        yield (chosen := min(map(pivot_in, columns), key=lambda each: len(each.others) * each.width))
        top = rows.pop(chosen.row)
        for i in chosen.others:
            top = top | rows[i] if pivots else top
        for i in chosen.others:
            rows[i] = (rows[i] | top) - {chosen.column}


class _Step(NamedTuple):
    """Which other rows changed places with the pivot's, in turn; their multiples of it; and what it holds."""

    pivot: _Pivot
    swaps: dict[int, Flag]
    multiples: dict[int, Scalar]
    reciprocal: Scalar
    rest: dict[int, Scalar]


def _swapped(is_swapped: Flag, one: Scalar, other: Scalar) -> tuple[Scalar, Scalar]:
    return lax.select(is_swapped, other, one), lax.select(is_swapped, one, other)


class _Elimination:
    """With pivots, the rows are first brought to one size, or a huge one would swamp the rest."""

    def __init__(self, entries: Entries, order: list[_Pivot], pivots: bool) -> None:
        zero = jnp.zeros_like(entries[0, 0])
        rows = [{j: entry for (row, j), entry in entries.items() if row == i} for i in range(len(order))]
        self.scales = [1 / jnp.abs(jnp.stack([*row.values()])).max() for row in rows] if pivots else []
        for row, scale in zip(rows, self.scales, strict=False):
            row.update({j: lax.mul(entry, scale) for j, entry in row.items()})
        self.steps: list[_Step] = []
        for pivot in order:
            column, top, swaps = pivot.column, rows[pivot.row], {}
            for i in pivot.others if pivots else ():
                swaps[i] = lax.gt(lax.abs(rows[i][column]), lax.abs(top[column]))
                for j in sorted(top | rows[i]):
                    top[j], rows[i][j] = _swapped(swaps[i], top.get(j, zero), rows[i].get(j, zero))
            reciprocal = 1 / top.pop(column)
            multiples = {i: lax.mul(rows[i].pop(column), reciprocal) for i in pivot.others}
            for i, multiple in multiples.items():
                for j, entry in top.items():
                    taken = lax.mul(multiple, entry)
                    rows[i][j] = lax.sub(rows[i][j], taken) if j in rows[i] else lax.neg(taken)
            self.steps.append(_Step(pivot, swaps, multiples, reciprocal, top))

    @property
    def sign(self) -> Scalar:
        rows, columns = np.transpose([(step.pivot.row, step.pivot.column) for step in self.steps])
        is_negative = jnp.asarray(np.linalg.det(np.eye(len(rows))[rows[np.argsort(columns)]]) < 0)
        for step in self.steps:
            for flips in (*step.swaps.values(), step.reciprocal < 0):
                is_negative = lax.bitwise_xor(is_negative, flips)
        return jnp.where(is_negative, -1.0, 1.0)

    def _scaled(self, vector: Sequence[Scalar]) -> list[Scalar]:
        return list(map(lax.mul, vector, self.scales)) if self.scales else list(vector)

    def solve(self, right: Row) -> Row:
        return jnp.stack(self.solve_each(tuple(right)))

    def solve_each(self, right: Vector) -> Vector:
        left, solution = self._scaled(right), dict[int, Scalar]()
        for (_, row, _, _), swaps, multiples, _, _ in self.steps:
            for i, is_swapped in swaps.items():
                left[row], left[i] = _swapped(is_swapped, left[row], left[i])
            for i, multiple in multiples.items():
                left[i] = lax.sub(left[i], lax.mul(multiple, left[row]))
        for (column, row, _, _), _, _, reciprocal, rest in reversed(self.steps):
            for j, entry in rest.items():
                left[row] = lax.sub(left[row], lax.mul(entry, solution[j]))
            solution[column] = lax.mul(left[row], reciprocal)
        return tuple(solution[j] for j in range(len(left)))

    def solve_transposed(self, right: Row) -> Row:
        entries = tuple(right)
        return jnp.stack(jax.linear_transpose(self.solve_each, entries)(entries)[0])
