"""A JAX function as a flat list of operations, which `barriers` and `kinks` read and replay."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
from jax.extend.core import ClosedJaxpr, Literal, Primitive, Var
from jaxtyping import PyTree

INLINED = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class Slot:
    """A value in the computation. Slots compare by identity."""

    def __init__(self, value: Any = None) -> None:
        self.value = value
        self.is_given = value is not None


class Operation(NamedTuple):
    primitive: Primitive
    options: dict[str, object]
    inputs: tuple[Slot, ...]
    outputs: tuple[Slot, ...]

    def replay(self) -> None:
        values = self.primitive.bind(*(slot.value for slot in self.inputs), **self.options)
        for slot, value in zip(
            self.outputs, values if self.primitive.multiple_results else [values], strict=True
        ):
            slot.value = value


def operations_of(function: Callable[..., PyTree], *arguments: PyTree) -> tuple[list[Operation], PyTree]:
    """The operations in order, with calls inlined and repeats merged, and the result as a pytree of slots."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    operations: dict[Hashable, Operation] = {}
    results = _flatten(traced, list(map(Slot, jax.tree.leaves(arguments))), operations, {})
    return list(operations.values()), jax.tree.unflatten(jax.tree.structure(shapes), results)


def _flatten(
    traced: ClosedJaxpr,
    arguments: list[Slot],
    operations: dict[Hashable, Operation],
    literals: dict[Hashable, Slot],
) -> list[Slot]:
    jaxpr = traced.jaxpr
    slots = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(Slot, traced.consts), *arguments], strict=True))

    def slot_of(atom: Literal | Var) -> Slot:
        if isinstance(atom, Literal):
            return literals.setdefault((repr(float(atom.val)), atom.aval), Slot(atom.val))
        return slots[atom]

    for equation in jaxpr.eqns:
        name, options = equation.primitive.name, equation.params
        inputs = tuple(map(slot_of, equation.invars))
        if name in INLINED:
            outputs = tuple(_flatten(options[INLINED[name]], list(inputs), operations, literals))
        else:
            is_loop = any("jaxpr" in key or key == "branches" for key in options)
            key = object() if is_loop else (name, inputs, repr(options))
            fresh = Operation(equation.primitive, options, inputs, tuple(Slot() for _ in equation.outvars))
            outputs = operations.setdefault(key, fresh).outputs
        slots.update(zip(equation.outvars, outputs, strict=True))
    return list(map(slot_of, jaxpr.outvars))
