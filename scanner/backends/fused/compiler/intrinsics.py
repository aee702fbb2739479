"""Loops for the primitives of `numerics/intrinsics.py`: linear algebra in place, and work from tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product as pairs

import numpy as np

from scanner.backends.fused.compiler.arithmetic import absolute, binary, negative, select
from scanner.backends.fused.compiler.code import INDEX, Code, Position, Register, Word
from scanner.backends.fused.compiler.shapes import view
from scanner.backends.fused.compiler.tensors import (
    Buffer,
    Carry,
    Subscript,
    Tensor,
    flat_index,
    scalar,
    stored,
    subscripts,
)
from scanner.numerics.jaxprs import Operation

TILE = 4  # rows and columns of a product that stay in registers


def _looked_up(code: Code, table: np.ndarray, index: Subscript) -> Position:
    """`table` holds 32-bit integers."""
    if not isinstance(position := flat_index(index, table.shape), Word):
        return int(table.flat[position])
    place = code.address(code.module.table(table), position * 4)
    value = code.word(f"load i32, ptr {place.text}", place)
    return code.word(f"zext i32 {value.text} to i64", value)


def _test(code: Code, comparison: str, left: Position, right: Position) -> Word:
    one, other = (each.text if isinstance(each, Word) else each for each in (left, right))
    return code.here(f"icmp {comparison} i64 {one}, {other}")


def taken(code: Code, operation: Operation, row: Tensor) -> Tensor:
    places = operation.options["at"].places
    return view(code, stored(code, row), places.shape, lambda index: (_looked_up(code, places, index),))


def updated(code: Code, operation: Operation, first: Tensor, given: Tensor | None = None) -> Tensor:
    table = operation.options["steps"].table
    factors = None if given is None else stored(code, given)
    x = Buffer(code, first.shape, first.dtype).write(first)
    with code.counting(len(table)) as step:
        target, left, right, divides = (_looked_up(code, table, (step, column)) for column in range(4))
        factor = (factors or x).at((left,))

        def change(combine: str, apply: str) -> None:
            for index in subscripts(code, first.shape[1:]):
                term = binary(code, combine, factor, x.at((right, *index)))
                x.put((target, *index), binary(code, apply, x.at((target, *index)), term))

        if factors is not None:
            change("mul", "add")
        for comparison, operators in (
            (("eq", ("mul", "add")), ("ne", ("div", "sub"))) if factors is None else ()
        ):
            with code.branch(_test(code, comparison, divides, 0)):
                change(*operators)
    return x.read()


def product(code: Code, operation: Operation, left: Tensor, right: Tensor) -> Tensor:
    """The last tile along each side overlaps the one before."""
    left, right, result = (
        stored(code, left),
        stored(code, right),
        Buffer(code, operation.shape, operation.dtype),
    )
    starts = [np.minimum(np.arange(0, n, TILE), n - TILE).astype(np.int32) for n in operation.shape]
    places = list(pairs(range(TILE), repeat=2))
    with code.counting(len(starts[1])) as across, code.counting(len(starts[0])) as down:
        top, side = _looked_up(code, starts[0], (down,)), _looked_up(code, starts[1], (across,))
        sums = Carry(code, [scalar(code.constant(0, operation.dtype))] * len(places))
        with code.counting(left.shape[1]) as k:
            column = [left.at((top + i, k)) for i in range(TILE)]
            row = [right.at((k, side + j)) for j in range(TILE)]
            terms = (binary(code, "mul", column[i], row[j]) for i, j in places)
            sums.write(
                [scalar(binary(code, "add", a.at(()), b)) for a, b in zip(sums.read(), terms, strict=True)]
            )
        for (i, j), total in zip(places, sums.read(), strict=True):
            result.put((top + i, side + j), total.at(()))
    return result.read()


def inverse(code: Code, operation: Operation, matrix: Tensor) -> list[Tensor]:
    """Each lane has its own pivots. Their rows are swapped on the way, and the columns back at the end."""
    (size, _), dtype = matrix.shape, matrix.dtype
    work, pivots = Buffer(code, matrix.shape, dtype).write(matrix), Buffer(code, (size,), INDEX)
    zero, one = code.constant(0, dtype), code.constant(1, dtype)
    sign = Carry(code, [scalar(one)])

    @contextmanager
    def later_than(k: Word) -> Iterator[Word]:
        with code.counting(size) as i, code.branch(_test(code, "ugt", i, k)):
            yield i

    def swap(k: Word, best: Register, place: Callable[[Word, Word], Subscript]) -> None:
        with later_than(k) as i:
            is_best = binary(code, "eq", best, code.splat(i))
            with code.branch(code.any(is_best)), code.counting(size) as j:
                upper, lower = work.at(place(k, j)), work.at(place(i, j))
                work.put(place(k, j), select(code, is_best, lower, upper))
                work.put(place(i, j), select(code, is_best, upper, lower))

    with code.counting(size) as k:
        search = Carry(code, [scalar(code.splat(k)), scalar(absolute(code, work.at((k, k))))])
        with later_than(k) as i:
            old, new = (
                [each.at(()) for each in search.read()],
                (code.splat(i), absolute(code, work.at((i, k)))),
            )
            is_larger = binary(code, "gt", new[1], old[1])
            search.write([scalar(select(code, is_larger, *each)) for each in zip(new, old, strict=True)])
        pivots.put((k,), best := search.read()[0].at(()))
        swap(k, best, lambda i, j: (i, j))

        pivot, before = work.at((k, k)), sign.read()[0].at(())
        flips = binary(code, "xor", binary(code, "lt", pivot, zero), binary(code, "ne", best, code.splat(k)))
        after = select(code, flips, negative(code, before), before)
        sign.write([scalar(select(code, binary(code, "gt", absolute(code, pivot), zero), after, pivot))])
        reciprocal = binary(code, "div", one, pivot)
        work.put((k, k), one)
        with code.counting(size) as j:
            work.put((k, j), binary(code, "mul", work.at((k, j)), reciprocal))
        with code.counting(size) as i, code.branch(_test(code, "ne", i, k)):
            factor = work.at((i, k))
            with code.branch(code.any(binary(code, "ne", factor, zero))):
                work.put((i, k), zero)
                with code.counting(size) as j:
                    taken_away = binary(code, "mul", factor, work.at((k, j)))
                    work.put((i, j), binary(code, "sub", work.at((i, j)), taken_away))
    with code.counting(size) as turn:
        k = turn * -1 + (size - 1)
        swap(k, pivots.at((k,)), lambda i, j: (j, i))
    return [work.read(), sign.read()[0]]


INTRINSICS: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    each.__name__: each for each in (taken, updated, product, inverse)
}
