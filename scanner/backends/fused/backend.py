"""Passes as fused machine code, which takes batches of any size."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from scanner.arrays import Columns, Integers
from scanner.backends.contract import Batch, subject_of
from scanner.backends.fused.compiler.machine import host
from scanner.backends.fused.compiler.records import record_of
from scanner.backends.fused.program import FusedRecipe, LoadedProgram, Program, task_for_each_row
from scanner.backends.stopwatch import timed
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import OSCILLATING

MOST_WORK_BYTES = 2**26


def _kernels() -> ModuleType:
    from scanner.backends.fused import kernel  # imports diffrax, which takes a second

    return kernel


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

        def recipe(stage: str, build: Callable[[], Program]) -> FusedRecipe:
            identity, subject = self.system.identity, subject_of(self.model_name, scheme)
            name = identity or self.system, stage, repr((scheme, records))
            return FusedRecipe(name, bool(identity), build, stage + subject)

        def close(layout: bytes, work: np.ndarray, tasks: Integers) -> None:
            closer = recipe("the shooting of ", lambda: _kernels().compile_closer(*problem, layout, host()))
            closer.use(lambda loaded: loaded.routines[0](tables[0], work, work, tasks))

        problem = self.system, scheme, records[0]
        whole = recipe("", lambda: _kernels().compile_pass(*problem, records[1], host()))
        with timed("kernels on the CPU"):
            return whole.use(lambda loaded: self._classify(loaded, close, scheme, *tables))

    def _classify(
        self,
        loaded: LoadedProgram,
        close: Callable[[bytes, np.ndarray, Integers], None],
        scheme: Scheme,
        shared: np.ndarray,
        given: np.ndarray,
    ) -> Batch:
        (analyse, follow, judge), (_, (work_row, codes, verdict_row), layout) = (
            loaded.routines,
            loaded.program,
        )
        count, points = len(given), task_for_each_row(len(given))
        if len(self._work) < count * work_row.size:
            self._work = np.empty(count * work_row.size, np.uint8)
        work = self._work[: count * work_row.size].reshape(count, -1)
        verdicts = np.empty((count, verdict_row.size), np.uint8)
        analyse(shared, given, work, points)
        is_started, order = work_row.unpack(work), np.array(scheme.slowest_first)
        places, rows = np.nonzero(is_started.T[order])
        turns = follow(shared, work, work, np.column_stack([rows, order[places]]))
        if layout and (oscillates := np.isin(codes.unpack(work), OSCILLATING).any(axis=1)).any():
            close(layout, work, points[oscillates])
        judge(shared, work, verdicts, points)
        return Batch(verdict_row.unpack(verdicts), turns * follow.width * scheme.burst)
