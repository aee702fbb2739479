"""LLVM's text for vector code: values, blocks, loops and scratch memory.

Text is several times faster to build than llvmlite's objects.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

# That of llvmlite 0.44, to which numba 0.61 holds an environment such as Colab's.
IS_LLVM_15 = llvm.llvm_version_info[0] == 15
BOOL, INDEX = np.dtype(bool), np.dtype(np.int64)
ALIGNMENT = 64  # bytes: a cache line, and the widest register
# Without these, LLVM splits 512-bit vectors on most processors that have them.
ATTRIBUTES = 'noinline nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'


class UnsupportedError(Exception):
    """Its message names the primitive or the type that has no translation."""


def scalar_type(dtype: np.dtype) -> str:
    if dtype.kind in "iu":
        return f"i{8 * dtype.itemsize}"
    if dtype.char in "?fd":
        return {"?": "i1", "f": "float", "d": "double"}[dtype.char]
    raise UnsupportedError(f"the type {dtype}")


def stored_type(dtype: np.dtype) -> str:
    return "i8" if dtype == BOOL else scalar_type(dtype)


def literal(value: np.generic) -> str:
    if value.dtype.kind == "f":
        return "0x" + struct.pack(">d", value).hex()
    return str(value.item()).lower()


class Block:
    """Lines that run together. A nested block joins its parent only once it is complete."""

    def __init__(self, parent: Block | None, is_loop: bool = False) -> None:
        self.parent, self.is_loop = parent, is_loop
        self.depth: int = parent.depth + 1 if parent else 0
        self.lines: list[str] = []
        self.known: dict[str, str] = {}  # the name of each pure instruction


class Register:
    """A vector. `constant` is its value where that is known, and `is_uniform` that all lanes are equal."""

    __slots__ = ("constant", "depth", "dtype", "is_uniform", "text")

    def __init__(
        self, text: str, dtype: np.dtype, depth: int, is_uniform: bool, constant: np.generic | None = None
    ) -> None:
        self.text, self.dtype, self.depth = text, dtype, depth
        self.is_uniform, self.constant = is_uniform, constant


class Word:
    """A scalar that is known only at run time, such as a loop's index. Arithmetic is on 64-bit integers."""

    def __init__(self, code: Code, text: str, depth: int) -> None:
        self.code, self.text, self.depth = code, text, depth

    def _with(self, operator: str, other: Position, neutral: int | None = None) -> Word:
        if isinstance(other, Word):
            return self.code.word(f"{operator} i64 {self.text}, {other.text}", self, other)
        return self if other == neutral else self.code.word(f"{operator} i64 {self.text}, {other}", self)

    def __add__(self, other: Position) -> Word:
        return self._with("add", other, 0)

    def __mul__(self, other: int) -> Word:
        return self._with("mul", other, 1)

    def __floordiv__(self, other: int) -> Word:
        return self._with("udiv", other, 1)

    def __mod__(self, other: int) -> Word:
        return self._with("urem", other)

    __radd__ = __add__


Position = int | Word


class Module:
    """Functions on vectors of one width. None is recursive, so each buffer has a fixed place in `scratch`."""

    def __init__(self, width: int) -> None:
        self.width, self.scratch_bytes = width, 0
        self.parts: dict[str, None] = {}
        self.numbers, self._tables = count(), dict[bytes, str]()

    def add(self, text: str) -> None:
        self.parts[text] = None

    def reserve(self, size: int) -> int:
        offset = self.scratch_bytes
        self.scratch_bytes += -(-size // ALIGNMENT) * ALIGNMENT
        return offset

    def table(self, values: np.ndarray) -> str:
        """The address of a copy of `values`."""
        if (content := values.tobytes()) not in self._tables:
            name, text = self._tables.setdefault(content, f"@table{next(self.numbers)}"), content.hex("\\")
            self.add(f'{name} = private constant [{values.nbytes} x i8] c"\\{text}", align 8')
        return self._tables[content]

    def __str__(self) -> str:
        return "\n".join(self.parts)


class Code:
    """One function as it is being written. It has an argument `%scratch`."""

    def __init__(self, module: Module) -> None:
        self.module, self.width = module, module.width
        self.block = self._body = Block(None)
        self._variables: list[str] = []

    def finish(self, signature: str, last: str = "ret void") -> None:
        lines = "\n".join([*self._variables, *self._body.lines, last])
        self.module.add(f"define {signature} {ATTRIBUTES} {{\n{lines}\n}}")

    def type(self, dtype: np.dtype) -> str:
        return f"<{self.width} x {scalar_type(dtype)}>"

    def typed(self, register: Register) -> str:
        return f"{self.type(register.dtype)} {register.text}"

    def constant(self, value: ArrayLike, dtype: DTypeLike) -> Register:
        number = np.asarray(value).astype(dtype).ravel()[0]
        lane = f"{scalar_type(number.dtype)} {literal(number)}"
        text = f"<{', '.join([lane] * self.width)}>" if IS_LLVM_15 else f"splat ({lane})"
        return Register(text, number.dtype, 0, True, number)

    def pure(self, instruction: str, dtype: np.dtype, *operands: Register) -> Register:
        name, depth = self._once(instruction, operands)
        return Register(name, dtype, depth, all(operand.is_uniform for operand in operands))

    def word(self, instruction: str, *operands: Register | Word) -> Word:
        return Word(self, *self._once(instruction, operands))

    def _once(self, instruction: str, operands: tuple[Register | Word, ...]) -> tuple[str, int]:
        """An instruction without effects is written once, outside every loop on which it does not depend."""
        block: Block | None = self.block
        while block:
            if instruction in block.known:
                return block.known[instruction], block.depth
            block = block.parent
        block, depth = self.block, max((operand.depth for operand in operands), default=0)
        while block.parent and block.is_loop and block.depth > depth:
            block = block.parent
        name = block.known[instruction] = f"%v{next(self.module.numbers)}"
        block.lines.append(f"{name} = {instruction}")
        return name, block.depth

    def line(self, text: str) -> None:
        self.block.lines.append(text)

    def here(self, instruction: str) -> Word:
        """The result of an instruction that must stay in its place, such as a load."""
        name = f"%v{next(self.module.numbers)}"
        self.line(f"{name} = {instruction}")
        return Word(self, name, self.block.depth)

    def variable(self, kind: str) -> str:
        """The address of a value that LLVM will keep in registers."""
        name = f"%v{next(self.module.numbers)}"
        self._variables.append(f"{name} = alloca {kind}")
        return name

    def address(self, base: str | Word, offset: Position) -> Word:
        operands = [part for part in (base, offset) if isinstance(part, Word)]
        start, shift = (part.text if isinstance(part, Word) else part for part in (base, offset))
        return self.word(f"getelementptr i8, ptr {start}, i64 {shift}", *operands)

    def splat(self, scalar: Position, dtype: np.dtype = INDEX) -> Register:
        if not isinstance(scalar, Word):
            return self.constant(scalar, dtype)
        kind = self.type(dtype)
        first = self.word(f"insertelement {kind} poison, {scalar_type(dtype)} {scalar.text}, i32 0", scalar)
        spread = f"shufflevector {kind} {first.text}, {kind} poison, <{self.width} x i32> zeroinitializer"
        every = self.word(spread, first)
        return Register(every.text, dtype, every.depth, True)

    def bits(self, mask: Register) -> Word:
        return self.word(f"bitcast {self.typed(mask)} to i{self.width}", mask)

    def any(self, mask: Register) -> Word:
        bits = self.bits(mask)
        return self.word(f"icmp ne i{self.width} {bits.text}, 0", bits)

    @contextmanager
    def within(self, block: Block) -> Iterator[None]:
        outer, self.block = self.block, block
        yield
        self.block = outer

    @contextmanager
    def branch(self, condition: Word) -> Iterator[None]:
        label, block = f"b{next(self.module.numbers)}", Block(self.block)
        with self.within(block):
            yield
        self.line(f"br i1 {condition.text}, label %{label}, label %{label}.end\n{label}:")
        self.block.lines += [*block.lines, f"br label %{label}.end\n{label}.end:"]

    @contextmanager
    def loop(self) -> Iterator[str]:
        """Repeats until `leave_unless` ends it, which takes the label that this gives."""
        label, block = f"b{next(self.module.numbers)}", Block(self.block, is_loop=True)
        with self.within(block):
            yield label
        self.block.lines += [f"br label %{label}\n{label}:", *block.lines, f"br label %{label}\n{label}.end:"]

    def leave_unless(self, condition: Word, loop: str) -> None:
        label = f"b{next(self.module.numbers)}"
        self.line(f"br i1 {condition.text}, label %{label}, label %{loop}.end\n{label}:")

    @contextmanager
    def counting(self, length: int) -> Iterator[Word]:
        """A loop over range(length), which must not be empty."""
        counter = self.variable("i64")
        self.line(f"store i64 0, ptr {counter}")
        with self.loop() as loop:
            index = self.here(f"load i64, ptr {counter}")
            yield index
            following = index + 1
            self.line(f"store i64 {following.text}, ptr {counter}")
            self.leave_unless(self.word(f"icmp ult i64 {following.text}, {length}", following), loop)
