"""Compiled queues as they are cached and called: those of a pass, or one for any JAX function of a row."""

import pickle
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import llvmlite
import numpy as np
from jaxtyping import PyTree

from scanner.arrays import Integers
from scanner.backends.cache import Recipe
from scanner.backends.fused.compiler.machine import Binary, Routine, assemble, host
from scanner.backends.fused.compiler.queue import in_one_turn, write_queue
from scanner.backends.fused.compiler.records import Record, record_of
from scanner.numerics.platforms import jax_settings


class Program(NamedTuple):
    """Queues, and the rows of the tables that they write.

    Attributes:
        layout: The pickled row on which a further queue may work. Its classes are slow to import.
    """

    binaries: list[Binary]
    targets: list[Record]
    layout: bytes = b""


class LoadedProgram:
    def __init__(self, program: Program) -> None:
        self.program, self.routines = program, list(map(Routine, program.binaries))


class FusedRecipe(Recipe[LoadedProgram]):
    def __init__(
        self, name: Hashable, is_lasting: bool, build: Callable[[], Program], subject: str = ""
    ) -> None:
        self.key = name, host(), llvmlite.__version__
        self.is_lasting, self.build, self.subject = is_lasting, build, subject

    def compile(self) -> LoadedProgram:
        return LoadedProgram(self.build())

    def dump(self, kernel: LoadedProgram) -> bytes:
        return pickle.dumps(kernel.program)

    def load(self, content: bytes) -> LoadedProgram:
        return LoadedProgram(pickle.loads(content))


def task_for_each_row(count: int) -> Integers:
    return np.column_stack([np.arange(count), np.zeros(count, int)])


def fused_rows(
    function: Callable[[PyTree], PyTree], name: Hashable, is_lasting: bool, table: PyTree
) -> PyTree:
    """`name` and `is_lasting` are as in `Recipe`. Raises UnsupportedError for what cannot be translated."""
    count = len(jax.tree.leaves(table)[0])
    source = record_of(jax.tree.map(lambda leaf: np.empty(leaf.shape[1:], leaf.dtype), table))

    def build() -> Program:
        with jax_settings():
            job = in_one_turn(lambda _, row: function(row), record_of(np.float64()), source)
            return Program([assemble(write_queue(job, host().doubles), host())], [job.target])

    def call(kernel: LoadedProgram) -> PyTree:
        (routine,), (target,) = kernel.routines, kernel.program.targets
        results = np.empty((count, target.size), np.uint8)
        routine(np.zeros(8, np.uint8), source.pack(table, count), results, task_for_each_row(count))
        return target.unpack(results)

    return FusedRecipe((name, repr(source)), is_lasting, build).use(call)
