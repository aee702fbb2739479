"""Keeps XLA from computing a value more than once.

XLA's CPU back end gives each result its own loop, and copies into that loop every cheap operation that
leads to it. A step with a dozen results then does most of its work a dozen times. `computed_once` puts
an optimisation barrier on each value that several loops need. It changes no result. The barriers hold
only under the options in `backends.cache`; anywhere else, as on a GPU, XLA fuses as it sees fit.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

import jax
from jaxtyping import PyTree

from scanner.numerics.jaxprs import Operation, Slot, operations_of

Function = TypeVar("Function", bound=Callable[..., object])

FREE_OF_COST = {"broadcast_in_dim", "neg", "not", "abs", "stop_gradient"}
MOST_STREAMS = 10  # arrays that a loop reads: with more, LLVM no longer vectorises it


def computed_once(function: Function) -> Function:
    """`function` takes and returns pytrees of arrays."""

    @wraps(function)
    def wrapped(*arguments: PyTree) -> PyTree:
        operations, results = operations_of(function, *arguments)
        for operation, is_stored in _narrowed(_schedule(operations, jax.tree.leaves(results))):
            operation.replay()
            for slot in operation.outputs if is_stored else ():
                slot.value = jax.lax.optimization_barrier(slot.value)
        return jax.tree.map(lambda slot: slot.value, results)

    return cast(Function, wrapped)


def _schedule(operations: list[Operation], results: list[Slot]) -> list[tuple[Operation, bool]]:
    """The operations that matter, each with whether to store its value for several loops."""
    loops: dict[Slot, set[Slot]] = {slot: {slot} for slot in results}  # named by the slots they write
    schedule = []
    for operation in reversed(operations):
        users = set().union(*(loops.get(slot, ()) for slot in operation.outputs))
        if not users:
            continue
        name = operation.primitive.name
        is_cheap = name in FREE_OF_COST or (name != "div" and all(slot.is_given for slot in operation.inputs))
        is_shared = len(users) > 1 and not is_cheap
        for slot in operation.inputs:
            loops.setdefault(slot, set()).update(operation.outputs[:1] if is_shared else users)
        schedule.append((operation, is_shared))
    return schedule[::-1]


def _narrowed(schedule: list[tuple[Operation, bool]]) -> list[tuple[Operation, bool]]:
    """Store more values, until no loop reads too many arrays."""
    streams: dict[Slot, set[Slot]] = {}  # the arrays from which a value that is not stored is computed
    stored = {slot for operation, is_stored in schedule if is_stored for slot in operation.outputs}

    def read_for(slot: Slot) -> set[Slot]:
        if slot.is_given and not isinstance(slot.value, jax.core.Tracer):
            return set()
        return {slot} if slot in stored or slot not in streams else streams[slot]

    for operation, _ in schedule:
        for widest in sorted(operation.inputs, key=lambda slot: -len(read_for(slot))):
            if len(set().union(*map(read_for, operation.inputs))) > MOST_STREAMS:
                stored.add(widest)
        streams |= dict.fromkeys(operation.outputs, set().union(*map(read_for, operation.inputs)))
    return [(operation, operation.outputs[0] in stored) for operation, _ in schedule]
