"""One pass as queues, for the stages of `point.classify`: analyses, runs, closing and verdicts.

They meet in a table of work, which has a row for each point: its analysis, and what its runs have found.
"""

import pickle
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import jax

from scanner.backends.fused.compiler.machine import Processor, assemble
from scanner.backends.fused.compiler.queue import Job, in_one_turn, write_queue
from scanner.backends.fused.compiler.records import Member, Record
from scanner.backends.fused.program import Program
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis, Findings, PointData, Run
from scanner.engine.method import Method, as_found
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import Ending, Start, Verdict
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Scalar


def compile_pass(
    system: System, scheme: Scheme, shared: Record, given: Record, processor: Processor
) -> Program:
    with ThreadPoolExecutor(1) as assembler:  # LLVM works on one stage while the next is traced
        jobs, binaries = [], []
        lanes = _widths(system, scheme, processor)
        for job, width in zip(_jobs(system, scheme, shared, given), lanes, strict=True):
            jobs.append(job)
            binaries.append(assembler.submit(assemble, write_queue(job, width), processor))
        work, verdict = jobs[0].target, jobs[2].target
        read = work.members[0].is_started, work.members[1].endings.code  # all that Python reads of the work
        layout = pickle.dumps(work) if Method(system, scheme).strategies.closer else b""
        return Program(
            [each.result() for each in binaries], [*(Record(at, work.size) for at in read), verdict], layout
        )


def compile_closer(
    system: System, scheme: Scheme, shared: Record, layout: bytes, processor: Processor
) -> Program:
    """Apart from its pass, since most scans of most models never need it."""
    work = pickle.loads(layout)
    source, target = (
        work._replace(members=each) for each in ((work.members[0].data, work.members[1]), work.members[1])
    )
    job = in_one_turn(lambda shared, row: Method(system, scheme).close(shared, *row), shared, source)
    return Program([assemble(write_queue(job._replace(target=target), processor.doubles), processor)], [])


def _jobs(system: System, scheme: Scheme, shared: Record, given: Record) -> Iterator[Job]:
    method = Method(system, scheme)

    def analysing(shared: Shared, given: dict[str, Scalar]) -> tuple[Analysis, Findings]:
        analysis = method.analyse(shared, given)
        return analysis, as_found(jax.vmap(method.runner(shared, analysis.data).no_ending)(analysis.starts))

    def begin(shared: Shared, task: tuple[PointData, Start]) -> Run:
        return method.runner(shared, task[0]).begin(task[1])

    def turn(
        shared: Shared, task: tuple[PointData, Start], is_new: Flag, run: Run
    ) -> tuple[Ending, Flag, Run]:
        runner = method.runner(shared, task[0])
        run, ending = runner.turn(choose(is_new, runner.begin(task[1]), run))
        return ending, ending.code != 0, run

    def judging(shared: Shared, work: tuple[Analysis, Findings]) -> Verdict:
        return method.judge(shared, *work)

    yield (first := in_one_turn(analysing, shared, given))
    work = first.target
    analysis, found = work.members
    starts, endings = jax.tree.map(Member.by_column, (analysis.starts, found.endings))
    task = work._replace(members=(analysis.data, starts))
    state = jax.eval_shape(begin, shared.shapes, task.shapes)
    traced = jax.make_jaxpr(turn)(shared.shapes, task.shapes, True, state)
    yield Job(traced, shared, task, work._replace(members=endings))
    yield in_one_turn(judging, shared, work)


def _widths(system: System, scheme: Scheme, processor: Processor) -> tuple[int, int, int]:
    """The lanes of each stage.

    A step is one long chain of operations, so several registers side by side keep the processor busy while
    each waits. A larger model has that independent work in itself, and more lanes would only spill.
    """
    lanes = processor.doubles
    if scheme.is_thorough:  # which has few points
        return lanes, lanes, lanes
    if scheme.room.in_logarithms:  # where points part ways in the search for equilibria
        return lanes, 2 * lanes if system.dimension < 4 else lanes, lanes
    paired = 2 * lanes if system.dimension * lanes <= 32 else lanes
    return paired, 4 * lanes if system.dimension == 1 else paired, lanes
