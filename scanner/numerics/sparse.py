"""Small matrices whose zeros are known while the code is traced, and Gaussian elimination that skips them.

Every entry is a scalar of its own. So the code is plain arithmetic, which XLA fuses and our compiler keeps in
registers.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from scanner.numerics.jaxprs import flatten
from scanner.numerics.matrices import equilibrated_inverse, times, unpivoted_inverse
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


def dense(entries: Entries) -> Matrix:
    size, zero = size_of(entries), jnp.zeros_like(entries[0, 0])
    return jnp.stack([entries.get(place, zero) for place in np.ndindex(size, size)]).reshape(size, size)


def diagonal_of(entries: Entries) -> Row:
    return jnp.stack([entries[i, i] for i in range(size_of(entries))])


def with_diagonal(entries: Entries, added: Row | Vector) -> Entries:
    return entries | {(i, i): entries[i, i] + entry for i, entry in enumerate(added)}


class Factors(Protocol):
    @property
    def sign(self) -> Scalar:
        """Of the determinant, if there was pivoting."""

    def solve(self, right: Row | Vector) -> Vector: ...

    def solve_transposed(self, right: Row | Vector) -> Vector: ...


def factorised(entries: Entries, pivots: bool = True) -> Factors:
    """An implicit step needs no pivots: if it goes wrong, a shorter one has a dominant diagonal."""
    order = list(_order(entries, pivots))
    if sum(len(each.others) * each.width for each in order) <= MOST_WRITTEN_OUT:
        return _Elimination(entries, order, pivots)
    if pivots:
        return _Inverse(*equilibrated_inverse(dense(entries)))
    return _Inverse(unpivoted_inverse(dense(entries)), jnp.full((), jnp.nan))


class _Inverse(NamedTuple):
    matrix: Matrix
    sign: Scalar

    def solve(self, right: Row | Vector) -> Vector:
        return tuple(times(self.matrix, jnp.asarray(right)))

    def solve_transposed(self, right: Row | Vector) -> Vector:
        return tuple(times(self.matrix.T, jnp.asarray(right)))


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

    def solve(self, right: Row | Vector) -> Vector:
        left, solution = self._scaled(tuple(right)), dict[int, Scalar]()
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

    def solve_transposed(self, right: Row | Vector) -> Vector:
        right = tuple(right)
        transposed = jax.linear_transpose(self.solve, right)
        solution: Vector = transposed(right)[0]
        return solution
