"""Any JAX function of one row, as fused machine code for a whole table."""

import pickle
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import llvmlite
import numpy as np
from jaxtyping import PyTree

from scanner.backends.cache import Recipe
from scanner.backends.fused.compiler.machine import Binary, Routine, assemble, host
from scanner.backends.fused.compiler.queue import in_one_turn, write_queue
from scanner.backends.fused.compiler.records import Record, record_of
from scanner.numerics.platforms import jax_settings


class RowKernel(NamedTuple):
    binary: Binary
    target: Record
    routine: Routine


def fused_rows(
    function: Callable[[PyTree], PyTree], name: Hashable, is_lasting: bool, table: PyTree
) -> PyTree:
    """`name` and `is_lasting` are as in `Recipe`. Raises UnsupportedError for what cannot be translated."""
    count = len(jax.tree.leaves(table)[0])
    source = record_of(jax.tree.map(lambda leaf: np.empty(leaf.shape[1:], leaf.dtype), table))

    def call(kernel: RowKernel) -> PyTree:
        results = np.empty((count, kernel.target.size), np.uint8)
        tasks = np.column_stack([np.arange(count), np.zeros(count, int)])
        kernel.routine(np.zeros(8, np.uint8), source.pack(table, count), results, tasks)
        return kernel.target.unpack(results)

    return _RowRecipe(function, name, is_lasting, source).use(call)


class _RowRecipe(Recipe[RowKernel]):
    def __init__(
        self, function: Callable[[PyTree], PyTree], name: Hashable, is_lasting: bool, source: Record
    ) -> None:
        self.function, self.source, self.is_lasting = function, source, is_lasting
        self.key = name, repr((source, host())), llvmlite.__version__

    def compile(self) -> RowKernel:
        with jax_settings():
            job = in_one_turn(lambda _, row: self.function(row), record_of(np.float64()), self.source)
            binary = assemble(write_queue(job, host().doubles), host())
            return RowKernel(binary, job.target, Routine(binary))

    def dump(self, kernel: RowKernel) -> bytes:
        return pickle.dumps(kernel[:2])

    def load(self, content: bytes) -> RowKernel:
        binary, target = pickle.loads(content)
        return RowKernel(binary, target, Routine(binary))
