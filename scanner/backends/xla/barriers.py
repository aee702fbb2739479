"""Keeps XLA from computing a value more than once on a CPU. It changes no result.

There each result gets a loop of its own, with a copy of every cheap operation that leads to it. A step with a
dozen results then does most of its work a dozen times. So each value that several loops need is stored.
"""

from collections.abc import Callable
from functools import cache

import jax
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from scanner.backends.cache import Result
from scanner.numerics.jaxprs import FlatJaxpr, Slot, flatten

FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice", "neg", "not", "abs", "stop_gradient", "iota"}
CONTROL = {"while", "scan", "cond"}
LEAST_COST = 4  # operations: a value that takes fewer is computed again
MOST_STREAMS = 10  # arrays that a loop reads: with more, LLVM no longer vectorises it


def computed_once(function: Callable[..., Result]) -> Callable[..., Result]:
    @cache
    def rewritten(traced: ClosedJaxpr) -> ClosedJaxpr:
        return jax.make_jaxpr(lambda *leaves: run(traced, leaves))(*traced.in_avals)

    def option(value: object) -> object:
        if isinstance(value, ClosedJaxpr):
            return rewritten(value)
        return tuple(map(option, value)) if type(value) is tuple else value

    def run(traced: ClosedJaxpr, arguments: PyTree) -> list[jax.Array]:
        graph = flatten(traced)
        stored = _worth_storing(graph)
        for slot, leaf in zip(graph.inputs, jax.tree.leaves(arguments), strict=True):
            slot.value = leaf
        for operation in graph.operations:
            if operation.name in CONTROL:
                operation = operation._replace(options={k: option(v) for k, v in operation.options.items()})
            operation.replay()
            for slot in stored.intersection(operation.outputs):
                slot.value = jax.lax.optimization_barrier(slot.value)
        return [slot.value for slot in graph.outputs]

    def wrapped(*arguments: PyTree) -> Result:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        result: Result = jax.tree.unflatten(jax.tree.structure(shapes), run(traced, arguments))
        return result

    return wrapped


def _shared(graph: FlatJaxpr) -> set[Slot]:
    """The values that several loops need. A loop is named by what it writes."""
    shared, loops = set[Slot](), {slot: {slot} for slot in graph.outputs}
    for operation in reversed(graph.operations):
        users = set[Slot]().union(*(loops.get(slot, ()) for slot in operation.outputs))
        if len(users) > 1 and operation.name not in FREE | CONTROL:
            shared.update(operation.outputs)
            users = {operation.outputs[0]}
        for slot in operation.inputs:
            loops.setdefault(slot, set()).update({slot} if operation.name in CONTROL else users)
    return shared


def _worth_storing(graph: FlatJaxpr) -> set[Slot]:
    """Those that are shared and dear; and more, until no loop reads too many arrays."""
    shared, stored = _shared(graph), set[Slot]()
    streams, costs = dict[Slot, set[Slot]](), dict[Slot, int]()

    def read_for(*slots: Slot) -> set[Slot]:
        varying = (slot for slot in slots if slot.value is None)
        return set[Slot]().union(*({s} if s in stored else streams.get(s, {s}) for s in varying))

    for operation in (each for each in graph.operations if each.name not in CONTROL):
        for widest in sorted(operation.inputs, key=lambda slot: -len(read_for(slot))):
            if len(read_for(*operation.inputs)) > MOST_STREAMS:
                stored.add(widest)
        reads, cost = read_for(*operation.inputs), int(operation.name not in FREE)
        cost += sum(costs.get(slot, 0) for slot in operation.inputs if slot not in stored)
        for slot in operation.outputs:
            streams[slot], costs[slot] = reads, cost
        stored.update(shared.intersection(operation.outputs) if reads and cost >= LEAST_COST else ())
    return stored
