"""Cancelling a common factor in traced code, as in (βSI − γI)/I = βS − γ.

Divisions are the slowest part of a step, and every per-capita rate ends in one that cancels.
"""

from collections.abc import Callable

import jax

from scanner.numerics.jaxprs import Operation, Slot, flatten
from scanner.numerics.trees import Tree
from scanner.numerics.types import Scalar


def with_factor_cancelled(function: Callable[[Scalar], Tree], factor: Scalar) -> Tree:
    """`function(factor)`, which must not be zero."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(factor)
    if "custom_" in str(traced):  # flattening would lose its rules for derivatives
        return function(factor)
    graph = flatten(traced)
    graph.inputs[0].value = factor
    cofactors: dict[Slot, Scalar | float] = {graph.inputs[0]: 1.0}  # of each value that is a multiple
    divided: set[Slot] = set()  # only what leads to a division needs its cofactor
    for operation in reversed(graph.operations):
        if operation.name == "div" or not divided.isdisjoint(operation.outputs):
            divided.update(operation.inputs, operation.outputs)
    for operation in graph.operations:
        if operation.name == "div" and all(slot in cofactors for slot in operation.inputs):
            operation.outputs[0].value = cofactors[operation.inputs[0]] / cofactors[operation.inputs[1]]
        elif operation.outputs[0] in divided and (cofactor := _cofactor(operation, cofactors)) is not None:
            cofactors[operation.outputs[0]], operation.outputs[0].value = cofactor, cofactor * factor
        else:
            operation.replay()
    return jax.tree.unflatten(jax.tree.structure(shapes), [slot.value for slot in graph.outputs])


def _cofactor(operation: Operation, cofactors: dict[Slot, Scalar | float]) -> Scalar | float | None:
    match operation.name, [cofactors.get(slot) for slot in operation.inputs]:
        case "neg", [only] if only is not None:
            return -only
        case "convert_element_type", [only] if operation.inputs[0].dtype == operation.dtype:
            return only
        case "add" | "sub", [left, right] if left is not None and right is not None:
            return left + right if operation.name == "add" else left - right
        case "mul", [left, _] if left is not None:
            return left * operation.inputs[1].value
        case "mul", [_, right] if right is not None:
            return operation.inputs[0].value * right
        case "div", [left, _] if left is not None:
            return left / operation.inputs[1].value
    return None
