"""One pass as queues, for the stages of `point.classify`: analyses, scouts, runs, closing and verdicts.

They meet in a table of work, which has a row for each point: its analysis, and what its runs have found.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from scanner.backends.fused.compiler.machine import Binary, Processor, assemble
from scanner.backends.fused.compiler.queue import Job, in_one_turn, write_queue
from scanner.backends.fused.compiler.records import Member, Record
from scanner.backends.fused.program import Program
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis, Findings, PointData, Runs
from scanner.engine.method import Method
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import Ending, Start, Verdict
from scanner.numerics.types import Flag, Scalar


class _Work(NamedTuple):
    """A hand-over writes over the starts of the `analysis`, so the first ones are kept for the details."""

    analysis: Analysis
    found: Findings
    first_starts: Start | None


def compile_pass(
    system: System, scheme: Scheme, shared: Record, given: Record, processor: Processor
) -> Program:
    """The analysis, the first runs, the verdict, and the hand-over if those runs are scouts."""
    method, lanes = Method(system, scheme), _widths(system, scheme, processor)
    jobs, binaries = _compiled(_jobs(method, shared, given), lanes.of_pass, processor)
    work, verdict = jobs[0].target, jobs[2].target
    analysis, found, _ = work.members
    read = analysis.is_started, found.endings.code, found.pending and found.pending.effort  # by Python
    layout = pickle.dumps(work) if method.strategies.closer else b""
    return Program(binaries, [*(Record(at, work.size) for at in read), verdict], layout)


# Most scans of most models never need the next two, so they are compiled apart from their pass.


def compile_exact_runs(
    system: System, scheme: Scheme, shared: Record, layout: bytes, processor: Processor
) -> Program:
    """Those to which scouts hand over."""
    job = _runs(Method(system, scheme).runner, shared, pickle.loads(layout))
    return Program([assemble(write_queue(job, _widths(system, scheme, processor).exact), processor)], [])


def compile_closer(
    system: System, scheme: Scheme, shared: Record, layout: bytes, processor: Processor
) -> Program:
    work = pickle.loads(layout)
    analysis, found, _ = work.members
    source, target = (work._replace(members=each) for each in ((analysis.data, found), found))
    job = in_one_turn(lambda shared, row: Method(system, scheme).closing_turn(shared, *row), shared, source)
    return Program([assemble(write_queue(job._replace(target=target), processor.doubles), processor)], [])


def _compiled(
    jobs: Iterator[Job], lanes: Sequence[int], processor: Processor
) -> tuple[list[Job], list[Binary]]:
    with ThreadPoolExecutor(1) as assembler:  # LLVM works on one stage while the next is traced
        pairs = [
            (job, assembler.submit(assemble, write_queue(job, width), processor))
            for job, width in zip(jobs, lanes, strict=False)
        ]
        return [job for job, _ in pairs], [binary.result() for _, binary in pairs]


def _jobs(method: Method, shared: Record, given: Record) -> Iterator[Job]:
    def analysing(shared: Shared, given: dict[str, Scalar]) -> _Work:
        analysis = method.analyse(shared, given)
        endings = jax.vmap(method.runner(shared, analysis.data).no_ending)(analysis.starts)
        found, is_moved = method.as_found(shared, analysis.data, endings), method.scheme.has_scouts
        return _Work(analysis, found, analysis.starts if is_moved and method.scheme.has_details else None)

    def judging(shared: Shared, work: _Work) -> Verdict:
        analysis, found, first_starts = work
        return method.judge(shared, analysis._replace(starts=first_starts or analysis.starts), found)

    yield (first := in_one_turn(analysing, shared, given))
    yield _runs(method.scouts if method.scheme.has_scouts else method.runner, shared, first.target)
    yield in_one_turn(judging, shared, work := first.target)
    if method.scheme.has_scouts:
        analysis, found, _ = work.members
        tasks = analysis.starts, found.endings
        source = work._replace(members=(analysis.data, *tasks))
        handing = in_one_turn(lambda shared, row: method.hand_over(shared, *row), shared, source)
        yield handing._replace(target=work._replace(members=tasks))


def _runs(runs_at: Callable[[Shared, PointData], Runs], shared: Record, work: Record) -> Job:
    def begin(shared: Shared, task: tuple[PointData, Start]) -> PyTree:
        return runs_at(shared, task[0]).begin(task[1])

    def turn(
        shared: Shared, task: tuple[PointData, Start], is_new: Flag, run: PyTree
    ) -> tuple[Ending, Flag, PyTree]:
        runs = runs_at(shared, task[0])
        run, ending = runs.turn(jax.lax.cond(is_new, lambda: runs.begin(task[1]), lambda: run))
        return ending, ending.code != 0, run

    analysis, found, _ = work.members
    starts, endings = jax.tree.map(Member.by_column, (analysis.starts, found.endings))
    task = work._replace(members=(analysis.data, starts))
    state = jax.eval_shape(begin, shared.shapes, task.shapes)
    traced = jax.make_jaxpr(turn)(shared.shapes, task.shapes, True, state)
    return Job(traced, shared, task, work._replace(members=endings))


class _Widths(NamedTuple):
    """The lanes of the analysis, of the first runs, of the other stages, and of exact runs."""

    analysis: int
    first: int
    other: int
    exact: int

    @property
    def of_pass(self) -> tuple[int, ...]:
        return self.analysis, self.first, self.other, self.other


def _widths(system: System, scheme: Scheme, processor: Processor) -> _Widths:
    """A step is one long chain of operations, so several registers side by side keep the processor busy while
    each waits. A larger model has that independent work in itself, and more lanes would only spill.
    """
    lanes = processor.doubles
    if scheme.is_thorough:  # which has few points
        return _Widths(lanes, lanes, lanes, lanes)
    if scheme.room.in_logarithms:  # where points part ways in the search for equilibria
        exact = 2 * lanes if system.dimension < 4 else lanes
        scouts = 2 * exact  # single precision has twice the lanes
        return _Widths(lanes, scouts if scheme.has_scouts else exact, lanes, exact)
    paired = 2 * lanes if system.dimension * lanes <= 32 else lanes
    exact = 4 * lanes if system.dimension == 1 else paired
    return _Widths(paired, exact, lanes, exact)
