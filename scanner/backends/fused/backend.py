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
OPEN = (End.handed_over, End.paused, End.unsettled)  # endings of scouts that a hand-over looks at

Later = Callable[[str, bytes], list[Routine]]  # compiles a stage for a layout, once a point needs it


def _kernels() -> ModuleType:
    from scanner.backends.fused import kernel  # imports diffrax, which takes a second

    return kernel


class FusedBackend:
    name = "fused"

    def __init__(self, system: System, model_name: str) -> None:
        self.system, self.model_name = system, model_name
        self._memory = np.empty(0, np.uint8)  # kept, since fresh pages would cost a tenth of the time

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
        later: Later,
        scheme: Scheme,
        shared: np.ndarray,
        given: np.ndarray,
    ) -> Batch:
        (analyse, first_runs, judge, *hand_over), (_, (work_row, codes, efforts, verdict_row), layout) = (
            loaded.routines,
            loaded.program,
        )
        count, points = len(given), task_for_each_row(len(given))
        work, verdicts = self._tables(count, work_row.size, verdict_row.size)
        analyse(shared, given, work, points)
        is_due, lane_steps = work_row.unpack(work), 0
        while is_due.any():
            lane_steps += _follow(first_runs, scheme, shared, work, is_due)
            if not hand_over:
                break
            if (is_open := np.isin(codes.unpack(work), OPEN).any(axis=1)).any():
                hand_over[0](shared, work, work, points[is_open & is_due.any(axis=1)])
            is_due = codes.unpack(work) == End.paused
        if hand_over and (is_due := codes.unpack(work) == End.handed_over).any():
            lane_steps += _follow(later(EXACT_RUNS, layout)[0], scheme, shared, work, is_due)
        rows = _oscillating(codes.unpack(work)) if layout else points[:0]
        while len(rows):
            later(CLOSER, layout)[0](shared, work, work, points[rows])
            rows = _by_effort(efforts.unpack(work))
        judge(shared, work, verdicts, points)
        return Batch(verdict_row.view(verdicts), lane_steps)

    def _tables(self, count: int, *sizes: int) -> list[np.ndarray]:
        """With so many rows, of so many bytes."""
        ends = count * np.cumsum(sizes)
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(ends[-1], np.uint8)
        return [table.reshape(count, -1) for table in np.split(self._memory, ends)[:-1]]


def _follow(runs: Routine, scheme: Scheme, shared: np.ndarray, work: np.ndarray, is_due: Mask) -> int:
    """Gives the steps of all lanes."""
    order = np.array(scheme.slowest_first)
    places, rows = np.nonzero(is_due.T[order])
    return runs(shared, work, work, np.column_stack([rows, order[places]])) * runs.width * scheme.burst


def _by_effort(efforts: Integers | None) -> Integers:
    """The points for the closer's next turn, if it works in turns. Lanes side by side wait for the slowest.

    Long turns come last, so that they too find their like.
    """
    if efforts is None or not efforts.any():
        return np.zeros(0, int)
    (rows,) = np.nonzero((efforts > 0) & (efforts <= 4 * efforts[efforts > 0].min()))
    return rows[np.argsort(efforts[rows], kind="stable")]


def _oscillating(codes: Integers) -> Integers:
    """The points for the closer. Those whose runs ended alike take about as long, and so stand together."""
    counts = np.array([(codes == end).sum(axis=1) for end in OSCILLATING])
    order = np.lexsort(counts)
    return np.asarray(order[counts[:, order].any(axis=0)])
