"""Which `jit` calls become functions of their own, and so are compiled once however often they are called."""

import math
from functools import cache
from typing import NamedTuple

from jax.extend.core import ClosedJaxpr

from scanner.backends.fused.compiler.shapes import SHAPES
from scanner.backends.fused.compiler.tensors import is_small
from scanner.numerics.jaxprs import flatten

LEAST_LENGTH = 200  # instructions
LEAST_WORK = 10  # for each number that a call copies in or out
LOOP_LENGTH = POLYNOMIAL_LENGTH = 30


class Estimate(NamedTuple):
    """Instructions as they are written, and as they are run."""

    length: int
    work: int


class Outliner:
    def __init__(self) -> None:
        self.graph_of = cache(lambda traced: flatten(traced, self._is_function))
        self._estimate = cache(self._count)

    def _is_function(self, traced: ClosedJaxpr) -> bool:
        graph, (length, work) = self.graph_of(traced), self._estimate(traced)
        copied = (*graph.needed.intersection(graph.inputs), *graph.outputs)
        return length > LEAST_LENGTH and work > LEAST_WORK * sum(math.prod(slot.shape) for slot in copied)

    def _count(self, traced: ClosedJaxpr) -> Estimate:
        length = work = 0
        for operation in self.graph_of(traced).operations:
            for inner in map(self._estimate, operation.subprograms):
                length, work = length + inner.length, work + inner.work * operation.options.get("length", 1)
            if not operation.subprograms and operation.name not in SHAPES:
                size = max((math.prod(slot.shape) for slot in operation.inputs), default=1)
                each = POLYNOMIAL_LENGTH if operation.name in ("exp", "log", "pow") else 1
                length += each * (size if is_small((size,)) else LOOP_LENGTH)
                work += each * size
        return Estimate(length, work)
