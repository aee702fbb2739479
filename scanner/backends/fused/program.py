"""Compiled queues as they are cached and called: those of a pass, or one for any JAX function of a row."""

import pickle
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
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
from scanner.numerics.platforms import cores, jax_settings

WORTH_THREADS = 2e-3  # seconds of work in one call
PARTS = 4  # for each core, since some rows cost far more than others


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
        self.seconds_a_turn = 0.0  # in the last call by rows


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
        rows, tasks, turns = source.pack(table, count), task_for_each_row(count), -(-count // routine.width)

        def timed(part: Integers) -> float:
            began = time.perf_counter()
            routine(np.zeros(8, np.uint8), rows, results, part)
            return time.perf_counter() - began

        if min(turns, cores()) > 1 and kernel.seconds_a_turn * turns > WORTH_THREADS:
            size = -(-turns // (PARTS * cores())) * routine.width
            with ThreadPoolExecutor(cores()) as pool:
                seconds = sum(pool.map(timed, np.split(tasks, range(size, count, size))))
        else:
            seconds = timed(tasks)
        kernel.seconds_a_turn = seconds / max(turns, 1)
        return target.unpack(results)

    return FusedRecipe((name, repr(source)), is_lasting, build).use(call)
