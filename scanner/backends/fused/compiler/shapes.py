"""Primitives that move elements about, and compute nothing."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import jax
import numpy as np
from jax import lax

from scanner.backends.fused.compiler.arithmetic import binary, convert, extreme, select
from scanner.backends.fused.compiler.code import BOOL, INDEX, Code, Position, Register, UnsupportedError
from scanner.backends.fused.compiler.reductions import fold
from scanner.backends.fused.compiler.tensors import (
    Buffer,
    Shape,
    Subscript,
    Tensor,
    flat_index,
    generated,
    is_small,
    stored,
    subscripts,
    unrolled,
)
from scanner.numerics.jaxprs import Operation
from scanner.numerics.platforms import host_device

Mapping = Callable[[Subscript], Subscript]


def view(code: Code, source: Tensor, shape: Shape, origin: Mapping) -> Tensor:
    """`origin` gives the index in `source` of each element."""
    if np.prod(shape) > source.size:
        source = stored(code, source)
    return generated(code, shape, source.dtype, lambda index: source.at(origin(index)), source.is_cheap)


def _replaced(index: Subscript, axis: int, *entries: Position) -> Subscript:
    return (*index[:axis], *entries, *index[axis + 1 :])


def broadcast_in_dim(code: Code, operation: Operation, source: Tensor) -> Tensor:
    axes = list(zip(operation.options["broadcast_dimensions"], source.shape, strict=True))
    return view(code, source, operation.shape, lambda at: tuple(at[a] if n > 1 else 0 for a, n in axes))


def reshape(code: Code, operation: Operation, source: Tensor) -> Tensor:
    if operation.options.get("dimensions") is not None and operation.name == "reshape":
        raise UnsupportedError("reshape with dimensions")
    shape = operation.shape
    is_squeeze = [n for n in shape if n != 1] == [n for n in source.shape if n != 1]

    def origin(index: Subscript) -> Subscript:
        if is_squeeze:
            kept = (entry for entry, length in zip(index, shape, strict=True) if length != 1)
            return tuple(next(kept) if length != 1 else 0 for length in source.shape)
        position, strides = flat_index(index, shape), np.cumprod([1, *source.shape[:0:-1]])[::-1].tolist()
        return tuple(position // stride % n for stride, n in zip(strides, source.shape, strict=True))

    return view(code, source, shape, origin)


def transpose(code: Code, operation: Operation, source: Tensor) -> Tensor:
    inverse = np.argsort(operation.options["permutation"])
    return view(code, source, operation.shape, lambda index: tuple(index[axis] for axis in inverse))


def _strided(starts: Sequence[int], steps: Sequence[int]) -> Mapping:
    return lambda index: tuple(i * step + start for i, start, step in zip(index, starts, steps, strict=True))


def slice_(code: Code, operation: Operation, source: Tensor) -> Tensor:
    starts, steps = operation.options["start_indices"], operation.options["strides"]
    return view(code, source, operation.shape, _strided(starts, steps or [1] * len(starts)))


def reverse(code: Code, operation: Operation, source: Tensor) -> Tensor:
    steps = [-1 if axis in operation.options["dimensions"] else 1 for axis in range(len(source.shape))]
    starts = [(length - 1) * (step < 0) for length, step in zip(source.shape, steps, strict=True)]
    return view(code, source, source.shape, _strided(starts, steps))


def tile(code: Code, operation: Operation, source: Tensor) -> Tensor:
    return view(
        code, source, operation.shape, lambda at: tuple(i % n for i, n in zip(at, source.shape, strict=True))
    )


def _shifted(axis: int, start: int) -> Mapping:
    return lambda index: _replaced(index, axis, index[axis] + start)


def _inserted(axis: int, entry: Position) -> Mapping:
    return lambda index: (*index[:axis], entry, *index[axis:])


def part(code: Code, source: Tensor, axis: int, entry: Position) -> Tensor:
    return view(code, source, source.shape[:axis] + source.shape[axis + 1 :], _inserted(axis, entry))


def unstack(code: Code, operation: Operation, source: Tensor) -> list[Tensor]:
    return [part(code, source, operation.options["axis"], entry) for entry in range(len(operation.outputs))]


def split(code: Code, operation: Operation, source: Tensor) -> list[Tensor]:
    axis, starts = operation.options["axis"], accumulate(map(int, operation.options["sizes"]), initial=0)
    pieces = zip(operation.outputs, starts, strict=False)
    return [view(code, source, slot.shape, _shifted(axis, start)) for slot, start in pieces]


def _assembled(code: Code, operation: Operation, pieces: Sequence[tuple[Tensor, Mapping]]) -> Tensor:
    """Each piece comes with the place of its elements. Later ones cover earlier ones."""
    shape, dtype = operation.shape, operation.dtype
    if is_small(shape):
        found = {
            place(index): piece.at(index) for piece, place in pieces for index in np.ndindex(piece.shape)
        }
        return unrolled(code, shape, dtype, [found[index] for index in np.ndindex(shape)])
    buffer = Buffer(code, shape, dtype)
    for piece, place in pieces:
        for index in subscripts(code, piece.shape):
            buffer.put(place(index), piece.at(index))
    return buffer.read()


def concatenate(code: Code, operation: Operation, *pieces: Tensor) -> Tensor:
    axis = operation.options["dimension"]
    starts = accumulate((piece.shape[axis] for piece in pieces), initial=0)
    return _assembled(
        code, operation, [(p, _shifted(axis, at)) for p, at in zip(pieces, starts, strict=False)]
    )


def stack(code: Code, operation: Operation, *pieces: Tensor) -> Tensor:
    axis = operation.options["axis"]
    return _assembled(code, operation, [(piece, _inserted(axis, at)) for at, piece in enumerate(pieces)])


def pad(code: Code, operation: Operation, source: Tensor, filling: Tensor) -> Tensor:
    padding = np.array(operation.options["padding_config"], int).reshape(-1, 3)
    if (padding < 0).any():
        raise UnsupportedError("pad by a negative length")
    ground = view(code, filling, operation.shape, lambda _: ())
    place = _strided(padding[:, 0].tolist(), (padding[:, 2] + 1).tolist())
    return _assembled(code, operation, [(ground, lambda index: index), (source, place)])


def iota(code: Code, operation: Operation) -> Tensor:
    axis, dtype = operation.options["dimension"], operation.dtype
    return generated(
        code, operation.shape, dtype, lambda at: convert(code, code.splat(at[axis]), dtype), True
    )


def _clipped(code: Code, position: Register, most: int) -> Register:
    position = extreme(code, "gt", convert(code, position, INDEX), code.splat(0))
    return extreme(code, "lt", position, code.splat(most))


def _taken(code: Code, source: Tensor, index: Subscript, moved: dict[int, Register]) -> Register:
    """The element at `index`, but at a position of each lane's own along the axes in `moved`."""
    if not moved:
        return source.at(index)
    (axis, position), *others = moved.items()

    def at(entry: Position) -> Register:
        return _taken(code, source, _replaced(index, axis, entry), dict(others))

    def keep_own(entry: Position, found: list[Register]) -> list[Register]:
        return [select(code, binary(code, "eq", position, code.splat(entry)), at(entry), found[0])]

    if position.constant is not None:
        return at(int(position.constant.item()))
    if position.is_uniform:
        return at(code.word(f"extractelement {code.typed(position)}, i32 0", position))
    return fold(code, source.shape[axis], [code.constant(0, source.dtype)], keep_own)[0]


def _window(code: Code, whole: Shape, window: Shape, starts: Sequence[Tensor]) -> dict[int, Register]:
    """Where a window begins along each axis that it does not fill."""
    lengths = enumerate(zip(whole, window, starts, strict=True))
    return {axis: _clipped(code, start.at(()), n - m) for axis, (n, m, start) in lengths if m < n}


def dynamic_slice(code: Code, operation: Operation, source: Tensor, *starts: Tensor) -> Tensor:
    source, window = stored(code, source), _window(code, source.shape, operation.shape, starts)

    def at(index: Subscript) -> Register:
        moved = {axis: binary(code, "add", start, code.splat(index[axis])) for axis, start in window.items()}
        return _taken(code, source, index, moved)

    return generated(code, operation.shape, source.dtype, at)


def dynamic_update_slice(
    code: Code, operation: Operation, old: Tensor, new: Tensor, *starts: Tensor
) -> Tensor:
    new, window = stored(code, new), _window(code, old.shape, new.shape, starts)

    def at(index: Subscript) -> Register:
        is_inside, moved = code.constant(True, BOOL), {}
        for axis, start in window.items():
            position = binary(code, "sub", code.splat(index[axis]), start)
            moved[axis] = (
                _clipped(code, position, new.shape[axis] - 1) if new.shape[axis] > 1 else code.splat(0)
            )
            is_inside = binary(code, "and", is_inside, binary(code, "eq", position, moved[axis]))
        return select(code, is_inside, _taken(code, new, index, moved), old.at(index))

    return generated(code, old.shape, old.dtype, at) if new.size else old


def gather(code: Code, operation: Operation, source: Tensor, indices: Tensor) -> Tensor:
    source, indices, options = stored(code, source), stored(code, indices), operation.options
    axes = options["dimension_numbers"]
    without_offset = (*axes.collapsed_slice_dims, *axes.operand_batching_dims)

    def at(index: Subscript) -> Register:
        batch = [entry for axis, entry in enumerate(index) if axis not in axes.offset_dims]
        offsets = (index[axis] for axis in axes.offset_dims)
        origin = [0 if axis in without_offset else next(offsets) for axis in range(len(source.shape))]
        for axis, place in zip(axes.operand_batching_dims, axes.start_indices_batching_dims, strict=True):
            origin[axis] = batch[place]
        is_inside, moved = code.constant(True, BOOL), {}
        for place, axis in enumerate(axes.start_index_map):
            asked = convert(code, indices.at((*batch, place)), INDEX)
            start = _clipped(code, asked, source.shape[axis] - options["slice_sizes"][axis])
            is_inside = binary(code, "and", is_inside, binary(code, "eq", start, asked))
            moved[axis] = binary(code, "add", start, code.splat(origin[axis]))
        value = _taken(code, source, tuple(origin), moved)
        if options["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
            return value
        return select(code, is_inside, value, code.constant(options["fill_value"], source.dtype))

    return generated(code, operation.shape, source.dtype, at)


def scatter(code: Code, operation: Operation, old: Tensor, indices: Tensor, new: Tensor) -> Tensor:
    """The transpose of a scatter is a gather, which tells where each element goes."""
    places, options = [register.constant for register in indices.registers()], operation.options
    if any(place is None for place in places):
        raise UnsupportedError(f"{operation.name} at computed indices")
    known = np.array(places, indices.dtype).reshape(indices.shape)

    def scattered(values: jax.Array) -> jax.Array:
        return lax.scatter_add(
            np.zeros(old.shape), known, values, options["dimension_numbers"], mode=options["mode"]
        )

    with jax.default_device(host_device()):
        (numbers,) = jax.vjp(scattered, np.zeros(new.shape))[1](
            np.arange(1.0, old.size + 1).reshape(old.shape)
        )
    elements = [code.constant(0, old.dtype), *old.registers()]
    for number, value in zip(np.ravel(numbers).astype(int), new.registers(), strict=True):
        elements[number] = (
            value if operation.name == "scatter" else binary(code, "add", elements[number], value)
        )
    return unrolled(code, old.shape, old.dtype, elements[1:])


SHAPES: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    "broadcast_in_dim": broadcast_in_dim,
    "reshape": reshape,
    "squeeze": reshape,
    "transpose": transpose,
    "slice": slice_,
    "rev": reverse,
    "tile": tile,
    "unstack": unstack,
    "split": split,
    "concatenate": concatenate,
    "stack": stack,
    "pad": pad,
    "iota": iota,
    "dynamic_slice": dynamic_slice,
    "dynamic_update_slice": dynamic_update_slice,
    "gather": gather,
    "scatter": scatter,
    "scatter-add": scatter,
}
