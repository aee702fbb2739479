"""Arrays of registers. A small one is unrolled. A large one is a rule for its elements, which loops apply.

Slices, transposes and broadcasts then only change an index, and a chain of operations becomes one loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from scanner.backends.fused.compiler.arithmetic import select
from scanner.backends.fused.compiler.code import BOOL, Code, Position, Register, Word, stored_type

MOST_UNROLLED = 32  # elements

Shape = tuple[int, ...]
Subscript = tuple[Position, ...]
ElementRule = Callable[[Subscript], Register]


class Tensor:
    """`at` writes the code for one element. Unless it `is_cheap`, that is worth doing only once."""

    def __init__(self, shape: Shape, dtype: np.dtype, at: ElementRule, is_cheap: bool) -> None:
        self.shape, self.dtype, self.at, self.is_cheap = shape, dtype, at, is_cheap

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def registers(self) -> list[Register]:
        return [self.at(index) for index in np.ndindex(self.shape)]


def is_small(shape: Shape) -> bool:
    return math.prod(shape) <= MOST_UNROLLED


def flat_index(index: Subscript, shape: Shape) -> Position:
    position: Position = 0
    for entry, length in zip(index, shape, strict=True):
        if length > 1:
            position = position * length + entry
    return position


def unrolled(code: Code, shape: Shape, dtype: np.dtype, registers: Sequence[Register]) -> Tensor:
    home = code.block
    copies: list[Buffer] = []

    def at(index: Subscript) -> Register:
        position = flat_index(index, shape)
        if not isinstance(position, Word):
            return registers[position]
        if not copies:  # a loop needs them in memory, where they go before it begins
            with code.within(home):
                copies.append(Buffer(code, shape, dtype))
                for place, register in zip(np.ndindex(shape), registers, strict=True):
                    copies[0].put(place, register)
        return copies[0].at(index)

    return Tensor(shape, dtype, at, is_cheap=True)


def scalar(register: Register) -> Tensor:
    return Tensor((), register.dtype, lambda _: register, is_cheap=True)


def generated(code: Code, shape: Shape, dtype: np.dtype, at: ElementRule, is_cheap: bool = False) -> Tensor:
    tensor = Tensor(shape, dtype, at, is_cheap)
    return unrolled(code, shape, dtype, tensor.registers()) if is_small(shape) else tensor


def stored(code: Code, tensor: Tensor) -> Tensor:
    """Equal lanes stay known as such: an index that differs by lane is looked up by trying every place."""
    if tensor.is_cheap:
        return tensor
    buffer, is_uniform = Buffer(code, tensor.shape, tensor.dtype), True
    for index in subscripts(code, tensor.shape):
        buffer.put(index, value := tensor.at(index))
        is_uniform &= value.is_uniform
    return generated(code, tensor.shape, tensor.dtype, partial(buffer.at, is_uniform=is_uniform), True)


def constants(code: Code, values: np.ndarray) -> Tensor:
    tables: list[Tensor] = []

    def at(index: Subscript) -> Register:
        position = flat_index(index, values.shape)
        if not isinstance(position, Word):
            return code.constant(values.flat[position], values.dtype)
        if not tables:
            tables.append(common(code, code.module.table(values), values.shape, values.dtype))
        return tables[0].at(index)

    return Tensor(values.shape, values.dtype, at, is_cheap=True)


def common(code: Code, address: str | Word, shape: Shape, dtype: np.dtype) -> Tensor:
    """An array in memory that never changes, and is the same for all lanes."""

    def at(index: Subscript) -> Register:
        place = code.address(address, flat_index(index, shape) * dtype.itemsize)
        value = code.word(f"load {stored_type(dtype)}, ptr {place.text}", place)
        return code.splat(code.word(f"trunc i8 {value.text} to i1", value) if dtype == BOOL else value, dtype)

    return Tensor(shape, dtype, at, is_cheap=True)


@contextmanager
def looping(code: Code, shape: Shape) -> Iterator[Subscript]:
    with ExitStack() as loops:
        yield tuple(loops.enter_context(code.counting(length)) if length > 1 else 0 for length in shape)


def subscripts(code: Code, shape: Shape) -> Iterator[Subscript]:
    """Every index of a small shape, or one that loops run through."""
    if is_small(shape):
        yield from np.ndindex(shape)
    else:
        with looping(code, shape) as index:
            yield index


class Buffer:
    """An array in scratch memory, with the lanes of each element side by side."""

    def __init__(self, code: Code, shape: Shape, dtype: np.dtype, offset: int | None = None) -> None:
        self.code, self.shape, self.dtype = code, shape, dtype
        self.step = code.width * dtype.itemsize
        self.offset = code.module.reserve(math.prod(shape) * self.step) if offset is None else offset

    def seen_from(self, code: Code) -> Buffer:
        return Buffer(code, self.shape, self.dtype, self.offset)

    def address(self, index: Subscript) -> Word:
        return self.code.address("%scratch", flat_index(index, self.shape) * self.step + self.offset)

    def at(self, index: Subscript, is_uniform: bool = False) -> Register:
        code, kind = self.code, f"<{self.code.width} x {stored_type(self.dtype)}>"
        value = code.here(f"load {kind}, ptr {self.address(index).text}, align {min(self.step, 64)}")
        if self.dtype == BOOL:
            value = code.word(f"icmp ne {kind} {value.text}, zeroinitializer", value)
        return Register(value.text, self.dtype, value.depth, is_uniform)

    def put(self, index: Subscript, value: Register) -> None:
        code, kind, text = self.code, f"<{self.code.width} x {stored_type(self.dtype)}>", value.text
        if self.dtype == BOOL:
            text = code.word(f"zext {code.typed(value)} to {kind}", value).text
        code.line(f"store {kind} {text}, ptr {self.address(index).text}, align {min(self.step, 64)}")

    def write(self, tensor: Tensor) -> Buffer:
        for index in subscripts(self.code, self.shape):
            self.put(index, tensor.at(index))
        return self

    def read(self) -> Tensor:
        """A large result is a view, and holds only until the buffer is written again."""
        return generated(self.code, self.shape, self.dtype, self.at, is_cheap=True)


class Variable:
    """A small array that changes, in registers."""

    def __init__(self, code: Code, shape: Shape, dtype: np.dtype) -> None:
        self.code, self.shape, self.dtype = code, shape, dtype
        self.names = [code.variable(code.type(dtype)) for _ in range(math.prod(shape))]

    def write(self, tensor: Tensor) -> Variable:
        for name, register in zip(self.names, tensor.registers(), strict=True):
            self.code.line(f"store {self.code.typed(register)}, ptr {name}")
        return self

    def read(self) -> Tensor:
        loaded = (self.code.here(f"load {self.code.type(self.dtype)}, ptr {name}") for name in self.names)
        registers = [Register(value.text, self.dtype, value.depth, False) for value in loaded]
        return unrolled(self.code, self.shape, self.dtype, registers)


class Carry:
    """The arrays that a loop or a branch changes."""

    def __init__(self, code: Code, first: Sequence[Tensor]) -> None:
        self.code = code
        self.cells = [
            (Variable if is_small(t.shape) else Buffer)(code, t.shape, t.dtype).write(t) for t in first
        ]
        self._last: list[Tensor | None] = [None] * len(first)

    def read(self) -> list[Tensor]:
        tensors = [cell.read() for cell in self.cells]
        self._last = list(tensors)
        return tensors

    def write(self, tensors: Sequence[Tensor], mask: Register | None = None) -> None:
        """Lanes outside `mask` keep their values."""
        code, changes = self.code, []
        for cell, new, last in zip(self.cells, tensors, self._last, strict=True):
            if new is last:
                continue
            if mask is not None:
                new = _blended(code, mask, new, cell.read())
            # A large value may be a view of any cell, so all are computed before one is changed.
            if is_small(new.shape):
                changes.append((cell, unrolled(code, new.shape, new.dtype, new.registers())))
            else:
                changes.append((cell, Buffer(code, new.shape, new.dtype).write(new).read()))
        for cell, new in changes:
            cell.write(new)


def _blended(code: Code, mask: Register, new: Tensor, old: Tensor) -> Tensor:
    return generated(code, new.shape, new.dtype, lambda at: select(code, mask, new.at(at), old.at(at)))
