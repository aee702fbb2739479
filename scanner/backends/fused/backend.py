"""Passes as fused machine code, which takes batches of any size."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from scanner.arrays import Columns, Integers, Mask
from scanner.backends.contract import Batch, subject_of
from scanner.backends.fused.compiler.machine import Routine, host
from scanner.backends.fused.compiler.records import record_of
from scanner.backends.fused.program import FusedRecipe, LoadedProgram, Program, task_for_each_row
from scanner.backends.stopwatch import timed
from scanner.coordinates.system import System
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import OSCILLATING, End

MOST_WORK_BYTES = 2**26
EXACT_RUNS, CLOSER = "the exact runs of ", "the shooting of "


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

        def later(stage: str, layout: bytes) -> list[Routine]:
            compile_it = "compile_closer" if stage == CLOSER else "compile_exact_runs"
            program = recipe(stage, lambda: getattr(_kernels(), compile_it)(*problem, layout, host()))
            return program.use(lambda loaded: loaded.routines)

        problem = self.system, scheme, records[0]
        whole = recipe("", lambda: _kernels().compile_pass(*problem, records[1], host()))
        with timed("kernels on the CPU"):
            return whole.use(lambda loaded: self._classify(loaded, later, scheme, *tables))

    def _classify(
        self,
        loaded: LoadedProgram,
        later: Callable[[str, bytes], list[Routine]],
        scheme: Scheme,
        shared: np.ndarray,
        given: np.ndarray,
    ) -> Batch:
        (analyse, first_runs, judge), (_, (work_row, codes, verdict_row), layout) = (
            loaded.routines,
            loaded.program,
        )
        count, points = len(given), task_for_each_row(len(given))
        if len(self._work) < count * work_row.size:
            self._work = np.empty(count * work_row.size, np.uint8)
        work = self._work[: count * work_row.size].reshape(count, -1)
        verdicts = np.empty((count, verdict_row.size), np.uint8)
        analyse(shared, given, work, points)
        lane_steps = _follow(first_runs, scheme, shared, work, work_row.unpack(work))
        if scheme.has_scouts and (is_open := (codes.unpack(work) == End.handed_over).any(axis=1)).any():
            hand_over, exact_runs = later(EXACT_RUNS, layout)
            hand_over(shared, work, work, points[is_open])
            lane_steps += _follow(exact_runs, scheme, shared, work, codes.unpack(work) == End.handed_over)
        if layout and (oscillating := _oscillating(codes.unpack(work))).size:
            later(CLOSER, layout)[0](shared, work, work, points[oscillating])
        judge(shared, work, verdicts, points)
        return Batch(verdict_row.unpack(verdicts), lane_steps)


def _follow(runs: Routine, scheme: Scheme, shared: np.ndarray, work: np.ndarray, is_due: Mask) -> int:
    """Gives the steps of all lanes."""
    order = np.array(scheme.slowest_first)
    places, rows = np.nonzero(is_due.T[order])
    return runs(shared, work, work, np.column_stack([rows, order[places]])) * runs.width * scheme.burst


def _oscillating(codes: Integers) -> Integers:
    """The points for the closer. Those whose runs ended alike take about as long, and so stand together."""
    counts = np.array([(codes == end).sum(axis=1) for end in OSCILLATING])
    order = np.lexsort(counts)
    return np.asarray(order[counts[:, order].any(axis=0)])
