"""A JAX function as a flat list of operations, for code that reads or translates it."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive, Var

from scanner.numerics.jax_versions import CALLS, frozen, name_of


class Slot:
    """A value in the computation. `value` is None unless it is a constant. Slots compare by identity."""

    def __init__(self, aval: object, value: Any = None) -> None:
        assert isinstance(aval, ShapedArray)
        self.shape: tuple[int, ...] = aval.shape
        self.dtype: np.dtype = aval.dtype
        self.value = value


class Operation(NamedTuple):
    primitive: Primitive
    options: dict[str, Any]
    inputs: tuple[Slot, ...]
    outputs: tuple[Slot, ...]
    has_effects: bool

    @property
    def name(self) -> str:
        return name_of(self.primitive)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.outputs[0].shape

    @property
    def dtype(self) -> np.dtype:
        return self.outputs[0].dtype

    @property
    def subprograms(self) -> list[ClosedJaxpr]:
        options = (*self.options.values(), *self.options.get("branches", ()))
        return [option for option in options if isinstance(option, ClosedJaxpr)]

    def replay(self) -> None:
        values = self.primitive.bind(*(slot.value for slot in self.inputs), **self.options)
        results = values if self.primitive.multiple_results else [values]
        for slot, value in zip(self.outputs, results, strict=True):
            slot.value = value


class FlatJaxpr(NamedTuple):
    """`needed` holds every slot on which the outputs depend."""

    inputs: list[Slot]
    operations: list[Operation]
    outputs: list[Slot]
    needed: set[Slot]

    def replay(self, *arguments: object) -> None:
        """Gives every slot its value for these arguments, whose leaves are the inputs."""
        for slot, leaf in zip(self.inputs, jax.tree.leaves(arguments), strict=True):
            slot.value = leaf
        for operation in self.operations:
            operation.replay()


def flatten(traced: ClosedJaxpr, stays_a_call: Callable[[ClosedJaxpr], bool] = lambda _: False) -> FlatJaxpr:
    """Calls are inlined, repeats merged, and what no output needs is left out."""
    merged: dict[Hashable, Operation] = {}
    literals: dict[Hashable, Slot] = {}

    def inline(program: ClosedJaxpr | Jaxpr, arguments: list[Slot]) -> list[Slot]:
        jaxpr, consts = (program.jaxpr, program.consts) if isinstance(program, ClosedJaxpr) else (program, [])
        slots = {var: Slot(var.aval, value) for var, value in zip(jaxpr.constvars, consts, strict=True)}
        slots.update(zip(jaxpr.invars, arguments, strict=True))

        def slot_of(atom: Literal | Var) -> Slot:
            if isinstance(atom, Literal):
                return literals.setdefault(
                    (np.asarray(atom.val).tobytes(), atom.aval), Slot(atom.aval, atom.val)
                )
            return slots[atom]

        for equation in jaxpr.eqns:
            name = name_of(equation.primitive)
            options = equation.params
            inputs = list(map(slot_of, equation.invars))
            if name in CALLS and not (name == "jit" and stays_a_call(options["jaxpr"])):
                outputs = inline(options[CALLS[name]], inputs)
            else:
                results = tuple(Slot(var.aval) for var in equation.outvars)
                fresh = Operation(equation.primitive, options, tuple(inputs), results, bool(equation.effects))
                key = object() if fresh.has_effects else (name, *inputs, frozen(options))
                outputs = list(merged.setdefault(key, fresh).outputs)
            slots.update(zip(equation.outvars, outputs, strict=True))
        return list(map(slot_of, jaxpr.outvars))

    inputs = [Slot(var.aval) for var in traced.jaxpr.invars]
    outputs = inline(traced, inputs)
    needed, operations = set(outputs), []
    for operation in reversed(merged.values()):
        if operation.has_effects or not needed.isdisjoint(operation.outputs):
            needed.update(operation.inputs)
            operations.append(operation)
    return FlatJaxpr(inputs, operations[::-1], outputs, needed)
