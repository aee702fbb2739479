"""Passes as fused machine code, which takes batches of any size."""

import numpy as np

from scanner.arrays import Columns
from scanner.backends.contract import Batch, subject_of
from scanner.backends.fused.compiler.machine import host
from scanner.backends.fused.compiler.records import record_of
from scanner.backends.fused.program import FusedRecipe, LoadedProgram, Program, task_for_each_row
from scanner.backends.stopwatch import timed
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme, Shared

MOST_WORK_BYTES = 2**26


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

        def build() -> Program:
            from scanner.backends.fused.kernel import compile_pass  # imports diffrax, which takes a second

            return compile_pass(self.system, scheme, *records, host())

        identity = self.system.identity
        name = identity or self.system, repr((scheme, records))
        recipe = FusedRecipe(name, bool(identity), build, subject_of(self.model_name, scheme))
        with timed("kernels on the CPU"):
            return recipe.use(lambda loaded: self._classify(loaded, scheme, *tables))

    def _classify(
        self, loaded: LoadedProgram, scheme: Scheme, shared: np.ndarray, given: np.ndarray
    ) -> Batch:
        (analyse, follow, judge), (work_row, verdict_row) = loaded.routines, loaded.program.targets
        count, points = len(given), task_for_each_row(len(given))
        if len(self._work) < count * work_row.size:
            self._work = np.empty(count * work_row.size, np.uint8)
        work = self._work[: count * work_row.size].reshape(count, -1)
        verdicts = np.empty((count, verdict_row.size), np.uint8)
        analyse(shared, given, work, points)
        is_started, order = work_row.unpack(work), np.array(scheme.slowest_first)
        places, rows = np.nonzero(is_started.T[order])
        turns = follow(shared, work, work, np.column_stack([rows, order[places]]))
        judge(shared, work, verdicts, points)
        return Batch(verdict_row.unpack(verdicts), turns * follow.width * scheme.burst)
