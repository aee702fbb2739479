"""Passes as fused machine code, which takes batches of any size."""

import pickle
from typing import NamedTuple

import llvmlite
import numpy as np

from scanner.arrays import Columns
from scanner.backends.cache import Recipe
from scanner.backends.contract import Batch, subject_of
from scanner.backends.fused.compiler.machine import Routine, host
from scanner.backends.fused.compiler.records import Record, record_of
from scanner.backends.fused.program import Program
from scanner.backends.stopwatch import timed
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme, Shared

MOST_WORK_BYTES = 2**26


class LoadedProgram(NamedTuple):
    program: Program
    routines: list[Routine]


class FusedBackend:
    name = "fused"

    def __init__(self, system: System, model_name: str) -> None:
        self.system, self.model_name = system, model_name
        self._work = np.empty(0, np.uint8)  # kept, since fresh pages would cost a tenth of the time

    def capacity(self, scheme: Scheme, count: int) -> int:
        return max(MOST_WORK_BYTES // scheme.bytes_a_point(self.system.dimension), 16)

    def classify(self, scheme: Scheme, shared: Shared, given: Columns, capacity: int) -> Batch:
        """Raises UnsupportedError for a model that cannot be translated."""
        count = len(given["R0"])
        records = record_of(shared), record_of(dict.fromkeys(given, np.float64()))
        tables = records[0].pack(shared, 1), records[1].pack(given, count)
        recipe = _FusedRecipe(self.system, scheme, *records, subject_of(self.model_name, scheme))
        with timed("kernels on the CPU"):
            return recipe.use(lambda loaded: self._classify(loaded, scheme, *tables))

    def _classify(
        self, loaded: LoadedProgram, scheme: Scheme, shared: np.ndarray, given: np.ndarray
    ) -> Batch:
        program, (analyse, follow, judge), count = loaded.program, loaded.routines, len(given)
        if len(self._work) < count * program.work_size:
            self._work = np.empty(count * program.work_size, np.uint8)
        work = self._work[: count * program.work_size].reshape(count, -1)
        verdicts = np.empty((count, program.verdict.size), np.uint8)
        points = np.column_stack([np.arange(count), np.zeros(count, int)])
        analyse(shared, given, work, points)
        order = np.array(scheme.slowest_first)
        places, rows = np.nonzero(program.is_started.within(work).copy().T[order])
        turns = follow(shared, work, work, np.column_stack([rows, order[places]]))
        judge(shared, work, verdicts, points)
        return Batch(program.verdict.unpack(verdicts), turns * follow.width * scheme.burst)


class _FusedRecipe(Recipe[LoadedProgram]):
    def __init__(self, system: System, scheme: Scheme, shared: Record, given: Record, subject: str) -> None:
        self.parts = system, scheme, shared, given, host()
        self.key = system.identity or system, repr(self.parts[1:]), llvmlite.__version__
        self.is_lasting, self.subject = bool(system.identity), subject

    def compile(self) -> LoadedProgram:
        from scanner.backends.fused.kernel import compile_pass  # imports diffrax, which takes a second

        return _loaded(compile_pass(*self.parts))

    def dump(self, kernel: LoadedProgram) -> bytes:
        return pickle.dumps(kernel.program)

    def load(self, content: bytes) -> LoadedProgram:
        return _loaded(pickle.loads(content))


def _loaded(program: Program) -> LoadedProgram:
    return LoadedProgram(program, list(map(Routine, program.binaries)))
