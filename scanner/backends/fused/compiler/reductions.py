"""Primitives that combine the elements along some axes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from scanner.backends.fused.compiler.arithmetic import binary, convert, extreme, select
from scanner.backends.fused.compiler.code import BOOL, Code, Position, Register
from scanner.backends.fused.compiler.tensors import (
    Buffer,
    Carry,
    ElementRule,
    Subscript,
    Tensor,
    generated,
    is_small,
    looping,
    scalar,
    stored,
)
from scanner.numerics.jaxprs import Operation

MOST_FOLDED = 20  # terms that are written out; more make a loop
COMBINED_BY = {"sum": "add", "prod": "mul", "and": "and", "or": "or", "max": "gt", "min": "lt"}

Terms = Callable[[Position, list[Register]], list[Register]]


def fold(code: Code, length: int, first: list[Register], step: Terms) -> list[Register]:
    if length <= MOST_FOLDED:
        for position in range(length):
            first = step(position, first)
        return first
    carry = Carry(code, [scalar(register) for register in first])
    with code.counting(length) as index:
        carry.write([scalar(new) for new in step(index, [old.at(()) for old in carry.read()])])
    return [tensor.at(()) for tensor in carry.read()]


def _results(code: Code, operation: Operation, terms: int, at: ElementRule) -> Tensor:
    """Even a small result is made by a loop where its terms are many."""
    shape, dtype = operation.shape, operation.dtype
    if math.prod(shape) <= 1 or is_small((*shape, terms)):
        return generated(code, shape, dtype, at)
    buffer = Buffer(code, shape, dtype)
    with looping(code, shape) as index:
        buffer.put(index, at(index))
    return buffer.read()


def _combined(
    code: Code, kind: str, dtype: np.dtype, lengths: Sequence[int], term: ElementRule, outer: Subscript = ()
) -> Register:
    if not lengths:
        return term(outer)
    operator = COMBINED_BY[kind]
    combine = extreme if kind in ("max", "min") else binary

    def step(position: Position, total: list[Register]) -> list[Register]:
        value = _combined(code, kind, dtype, lengths[1:], term, (*outer, position))
        return [value if position == 0 else combine(code, operator, total[0], value)]

    return fold(code, lengths[0], [code.constant(_neutral(kind, dtype), dtype)], step)[0]


def _neutral(kind: str, dtype: np.dtype) -> float:
    if kind not in ("max", "min"):
        return {"prod": 1, "and": -1}.get(kind, 0)
    if dtype.kind in "iu":
        return np.iinfo(dtype).min if kind == "max" else np.iinfo(dtype).max
    return kind == "min" if dtype == BOOL else -math.inf if kind == "max" else math.inf


def _merged(rank: int, *parts: tuple[Sequence[int], Subscript], rest: Subscript = ()) -> Subscript:
    """An index from entries for some of its axes. The other axes take `rest` in order."""
    given = {axis: entry for axes, entries in parts for axis, entry in zip(axes, entries, strict=True)}
    others = iter(rest)
    return tuple(given[axis] if axis in given else next(others) for axis in range(rank))


def reduce(code: Code, operation: Operation, source: Tensor) -> Tensor:
    kind, axes = operation.name.removeprefix("reduce_"), operation.options["axes"]
    lengths = [source.shape[axis] for axis in axes]

    def at(index: Subscript) -> Register:
        def term(inner: Subscript) -> Register:
            return source.at(_merged(len(source.shape), (axes, inner), rest=index))

        return _combined(code, kind, source.dtype, lengths, term)

    return _results(code, operation, math.prod(lengths), at)


def cumulate(code: Code, operation: Operation, source: Tensor) -> Tensor:
    kind, axis, source = operation.name.removeprefix("cum"), operation.options["axis"], stored(code, source)
    neutral = code.constant(_neutral(kind, source.dtype), source.dtype)

    def at(index: Subscript) -> Register:
        def term(inner: Subscript) -> Register:
            comparison = "ge" if operation.options["reverse"] else "le"
            counts = binary(code, comparison, code.splat(inner[0]), code.splat(index[axis]))
            return select(code, counts, source.at((*index[:axis], *inner, *index[axis + 1 :])), neutral)

        return _combined(code, kind, source.dtype, [source.shape[axis]], term)

    return _results(code, operation, source.shape[axis], at)


def position_of_extreme(code: Code, operation: Operation, source: Tensor) -> Tensor:
    """The first of equals, where NaN beats every number."""
    (axis,), dtype = operation.options["axes"], operation.dtype
    kind = operation.name.removeprefix("arg")

    def at(index: Subscript) -> Register:
        def step(position: Position, best: list[Register]) -> list[Register]:
            value = source.at((*index[:axis], position, *index[axis:]))
            is_better = binary(code, COMBINED_BY[kind], value, best[0])
            if source.dtype.kind == "f":
                is_nan = binary(
                    code, "and", binary(code, "ne", value, value), binary(code, "eq", best[0], best[0])
                )
                is_better = binary(code, "or", is_better, is_nan)
            here = value, convert(code, code.splat(position), dtype)
            return [select(code, is_better, new, old) for new, old in zip(here, best, strict=True)]

        worst = [code.constant(_neutral(kind, source.dtype), source.dtype), code.constant(0, dtype)]
        return fold(code, source.shape[axis], worst, step)[1]

    return _results(code, operation, source.shape[axis], at)


def dot_general(code: Code, operation: Operation, left: Tensor, right: Tensor) -> Tensor:
    summed, batched = operation.options["dimension_numbers"]
    lengths, dtype = [left.shape[axis] for axis in summed[0]], operation.dtype
    factors = stored(code, left), stored(code, right)
    batch, split = len(batched[0]), len(left.shape) - len(lengths)

    def at(index: Subscript) -> Register:
        def factor(side: int, inner: Subscript) -> Register:
            own = index[split:] if side else index[batch:split]
            parts = (summed[side], inner), (batched[side], index[:batch])
            return convert(code, factors[side].at(_merged(len(factors[side].shape), *parts, rest=own)), dtype)

        def term(inner: Subscript) -> Register:
            return binary(code, "mul", factor(0, inner), factor(1, inner))

        return _combined(code, "or" if dtype == BOOL else "sum", dtype, lengths, term)

    return _results(code, operation, math.prod(lengths), at)


REDUCTIONS: dict[str, Callable[..., Tensor]] = {
    **{f"reduce_{kind}": reduce for kind in COMBINED_BY},
    **{f"cum{kind}": cumulate for kind in ("sum", "prod", "max", "min")},
    "argmax": position_of_extreme,
    "argmin": position_of_extreme,
    "dot_general": dot_general,
}
