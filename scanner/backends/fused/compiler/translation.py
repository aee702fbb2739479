"""From the operations of a jaxpr to vector code. Lanes that part ways in a loop or a branch are masked."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Primitive

from scanner.backends.fused.compiler import arithmetic
from scanner.backends.fused.compiler.arithmetic import binary
from scanner.backends.fused.compiler.code import BOOL, Code, Module, Position, Register, UnsupportedError
from scanner.backends.fused.compiler.elementary import COMPOSITES, moderate_range
from scanner.backends.fused.compiler.intrinsics import INTRINSICS
from scanner.backends.fused.compiler.outlining import Outliner
from scanner.backends.fused.compiler.reductions import REDUCTIONS
from scanner.backends.fused.compiler.shapes import SHAPES, part
from scanner.backends.fused.compiler.tensors import (
    Buffer,
    Carry,
    Subscript,
    Tensor,
    constants,
    generated,
    is_small,
    scalar,
    stored,
    subscripts,
)
from scanner.numerics.jax_versions import COPIES, scan_counts
from scanner.numerics.jaxprs import FlatJaxpr, Operation, Slot, flatten

LONGEST_CHAIN = 40  # operations in one loop: each is some levels of Python's stack
MODERATE_EXP = Primitive("moderate_exp")


class Function(NamedTuple):
    name: str
    arguments: list[Buffer]
    results: list[Buffer]


class Translator:
    """Writes jaxprs into the functions of one module."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.graph_of = Outliner().graph_of
        self._function = cache(self._define)

    def run(self, code: Code, graph: FlatJaxpr, mask: Register, arguments: Sequence[Tensor]) -> list[Tensor]:
        """Results in lanes outside `mask` mean nothing, and those lanes hold up no loop."""
        uses = Counter(slot for operation in graph.operations for slot in operation.inputs)
        uses.update(graph.outputs)
        values: dict[Slot, Tensor] = {}

        def keep(slots: Sequence[Slot], tensors: Sequence[Tensor], is_due: bool = False) -> None:
            for slot, tensor in zip(slots, tensors, strict=True):
                values[slot] = stored(code, tensor) if is_due or uses[slot] > 1 else tensor

        def value_of(slot: Slot) -> Tensor:
            return values.get(slot) or constants(code, np.asarray(slot.value, slot.dtype))

        keep(graph.inputs, arguments)
        moderate = {operation.outputs[0] for operation in graph.operations if _is_moderate(operation)}
        chain: dict[Slot, int] = {}  # how many operations wait behind a large array that is not yet computed
        for operation in graph.operations:
            if operation.name == "exp" and operation.inputs[0] in moderate:
                operation = operation._replace(primitive=MODERATE_EXP)
            inputs = list(map(value_of, operation.inputs))
            waiting = (chain.get(slot, 0) for slot in operation.inputs if not value_of(slot).is_cheap)
            length = 1 + max(waiting, default=0)
            chain.update(dict.fromkeys(operation.outputs, length))
            keep(operation.outputs, self._apply(code, operation, mask, inputs), length > LONGEST_CHAIN)
        return list(map(value_of, graph.outputs))

    def _apply(self, code: Code, operation: Operation, mask: Register, inputs: list[Tensor]) -> list[Tensor]:
        name = operation.name
        controls = {"while": self._while, "scan": self._scan, "cond": self._cond, "jit": self._call}
        if control := controls.get(name):
            return control(code, operation, mask, [stored(code, tensor) for tensor in inputs])
        if name in COPIES:
            return inputs
        if rule := SHAPES.get(name) or REDUCTIONS.get(name) or INTRINSICS.get(name):
            result = rule(code, operation, *inputs)
            return result if isinstance(result, list) else [result]
        function, shape = self._on_registers(code, operation), operation.shape
        inputs = [tensor if tensor.shape == shape else stored(code, tensor) for tensor in inputs]

        def at(index: Subscript) -> Register:
            # An operand of length one along an axis, or a scalar, is broadcast.
            places = (tuple(i if n > 1 else 0 for i, n in zip(index, t.shape, strict=False)) for t in inputs)
            return function(*(tensor.at(place) for tensor, place in zip(inputs, places, strict=True)))

        return [generated(code, shape, operation.dtype, at)]

    def _on_registers(self, code: Code, operation: Operation) -> Callable[..., Register]:
        if operation.name not in COMPOSITES:
            return arithmetic.rule_for(code, operation)
        graph = _composite(operation.name, tuple(slot.dtype for slot in operation.inputs))
        every = code.constant(True, BOOL)
        return lambda *registers: self.run(code, graph, every, [scalar(r) for r in registers])[0].at(())

    def _while(self, code: Code, operation: Operation, mask: Register, inputs: list[Tensor]) -> list[Tensor]:
        options = operation.options
        test, body = (self.graph_of(options[key]) for key in ("cond_jaxpr", "body_jaxpr"))
        first, second = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]
        if test.outputs[0].shape:
            raise UnsupportedError("while_loop under vmap")
        carry = Carry(code, inputs[second:])
        with code.loop() as loop:
            values = carry.read()
            going = binary(code, "and", mask, self.run(code, test, mask, inputs[:first] + values)[0].at(()))
            code.leave_unless(code.any(going), loop)
            carry.write(self.run(code, body, going, inputs[first:second] + values), going)
        return carry.read()

    def _scan(self, code: Code, operation: Operation, mask: Register, inputs: list[Tensor]) -> list[Tensor]:
        options, body = operation.options, self.graph_of(operation.options["jaxpr"])
        length, (first, count) = options["length"], scan_counts(options)
        fixed, values, sequences = inputs[:first], inputs[first : first + count], inputs[first + count :]
        stacks = [Buffer(code, slot.shape, slot.dtype) for slot in operation.outputs[count:]]

        def step(turn: Position, values: list[Tensor]) -> list[Tensor]:
            position = turn * -1 + (length - 1) if options["reverse"] else turn
            results = self.run(
                code, body, mask, [*fixed, *values, *(part(code, s, 0, position) for s in sequences)]
            )
            for stack, result in zip(stacks, results[count:], strict=True):
                for index in subscripts(code, result.shape):
                    stack.put((position, *index), result.at(index))
            return results[:count]

        if not 0 < options["unroll"] < length:
            for turn in range(length):
                values = step(turn, values)
        else:
            carry = Carry(code, values)
            with code.counting(length) as index:
                values = carry.read()
                # A counter is the same in all lanes, which makes an index of it cheap.
                if count and _begins_with_counter(body, first):
                    start = inputs[first].at(())
                    turns = arithmetic.convert(code, code.splat(index), start.dtype)
                    values[0] = scalar(binary(code, "add", start, turns))
                carry.write(step(index, values))
            values = carry.read()
        return values + [stack.read() for stack in stacks]

    def _cond(self, code: Code, operation: Operation, mask: Register, inputs: list[Tensor]) -> list[Tensor]:
        which = inputs[0].at(())
        if which.constant is not None:
            return self.run(
                code, self.graph_of(operation.options["branches"][which.constant]), mask, inputs[1:]
            )
        carry = Carry(code, [zeros(code, slot.shape, slot.dtype) for slot in operation.outputs])
        for number, branch in enumerate(operation.options["branches"]):
            wanted = binary(code, "and", mask, binary(code, "eq", which, code.constant(number, which.dtype)))
            with code.branch(code.any(wanted)):
                results = self.run(code, self.graph_of(branch), wanted, inputs[1:])
                carry.write(results, wanted if number else None)
        return carry.read()

    def _call(self, code: Code, operation: Operation, mask: Register, inputs: list[Tensor]) -> list[Tensor]:
        traced = operation.options["jaxpr"]
        function, graph = self._function(traced), self.graph_of(traced)
        for buffer, tensor, slot in zip(function.arguments, inputs, graph.inputs, strict=True):
            if slot in graph.needed:
                buffer.seen_from(code).write(tensor)
        code.line(f"call void @{function.name}(ptr %scratch, i{code.width} {code.bits(mask).text})")
        results = [buffer.seen_from(code).read() for buffer in function.results]
        # The next call writes over the results.
        return [t if is_small(t.shape) else Buffer(code, t.shape, t.dtype).write(t).read() for t in results]

    def _define(self, traced: ClosedJaxpr) -> Function:
        code, graph, name = Code(self.module), self.graph_of(traced), f"f{next(self.module.numbers)}"
        mask = code.here(f"bitcast i{code.width} %mask to {code.type(BOOL)}")
        arguments = [Buffer(code, slot.shape, slot.dtype) for slot in graph.inputs]
        results = self.run(
            code, graph, Register(mask.text, BOOL, 0, False), [buffer.read() for buffer in arguments]
        )
        buffers = [Buffer(code, tensor.shape, tensor.dtype).write(tensor) for tensor in results]
        code.finish(f"internal void @{name}(ptr noalias %scratch, i{code.width} %mask)")
        return Function(name, arguments, buffers)


def _is_moderate(operation: Operation) -> bool:
    """Whether it clamps a value so that its exponential needs no guards."""
    if operation.name != "clamp" or operation.dtype.kind != "f":
        return False
    bounds = [slot.value for slot in operation.inputs[::2]]
    return all(
        bound is not None and np.abs(bound).max() <= moderate_range(operation.dtype) for bound in bounds
    )


def _begins_with_counter(body: FlatJaxpr, consts: int) -> bool:
    """Whether the first carry of a scan only goes up by one, as in `fori_loop`."""
    return any(
        operation.name == "add"
        and operation.outputs[0] is body.outputs[0]
        and operation.inputs[0] in body.inputs[consts : consts + 1]
        and (operation.dtype.kind, operation.shape) == ("i", ())
        and operation.inputs[1].value == 1
        for operation in body.operations
    )


def zeros(code: Code, shape: tuple[int, ...], dtype: np.dtype) -> Tensor:
    return Tensor(shape, dtype, lambda _: code.constant(0, dtype), is_cheap=True)


@cache
def _composite(name: str, dtypes: tuple[np.dtype, ...]) -> FlatJaxpr:
    return flatten(jax.make_jaxpr(COMPOSITES[name])(*map(partial(jax.ShapeDtypeStruct, ()), dtypes)))
