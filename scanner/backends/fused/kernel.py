"""One pass as three queues, for the three stages of `point.classify`: surveys, runs and verdicts.

They meet in a table of work, which has a row for each point: its survey, and the ending of each start.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import jax
from jaxtyping import PyTree

from scanner.backends.fused.compiler.machine import Processor, assemble
from scanner.backends.fused.compiler.queue import Job, in_one_turn, write_queue
from scanner.backends.fused.compiler.records import Member, Record
from scanner.backends.fused.program import Program, widths
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import Ending
from scanner.engine.stages import Surveyed, stages_of
from scanner.models.system import System
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Scalar


def compile_pass(
    system: System, scheme: Scheme, shared: Record, given: Record, processor: Processor
) -> Program:
    with ThreadPoolExecutor(1) as assembler:  # LLVM works on one stage while the next is traced
        jobs, binaries = [], []
        lanes = widths(system, scheme, processor)
        for job, width in zip(_jobs(system, scheme, shared, given), lanes, strict=True):
            jobs.append(job)
            binaries.append(assembler.submit(assemble, write_queue(job, width), processor))
        work, verdict = jobs[0].target, jobs[2].target
        return Program([each.result() for each in binaries], work.size, work.members[0].is_started, verdict)


def _jobs(system: System, scheme: Scheme, shared: Record, given: Record) -> Iterator[Job]:
    stages = stages_of(system, scheme)

    def surveying(shared: Shared, given: dict[str, Scalar]) -> tuple[Surveyed, Ending]:
        survey = stages.survey(shared, given)
        return survey, jax.vmap(stages.runs(shared, survey.site).no_ending)(survey.starts)

    def begin(shared: Shared, task: tuple[PyTree, PyTree]) -> PyTree:
        return stages.runs(shared, task[0]).begin(task[1])

    def turn(
        shared: Shared, task: tuple[PyTree, PyTree], is_new: Flag, run: PyTree
    ) -> tuple[Ending, Flag, PyTree]:
        runner = stages.runs(shared, task[0])
        run, ending = runner.turn(choose(is_new, runner.begin(task[1]), run))
        return ending, ending.code != 0, run

    def judging(shared: Shared, work: tuple[Surveyed, Ending]) -> Verdict:
        return stages.judge(shared, *work)

    yield (first := in_one_turn(surveying, shared, given))
    work = first.target
    survey, endings = work.members
    starts, endings = jax.tree.map(Member.by_column, (survey.starts, endings))
    task = work._replace(members=(survey.site, starts))
    state = jax.eval_shape(begin, shared.shapes, task.shapes)
    yield Job(
        jax.make_jaxpr(turn)(shared.shapes, task.shapes, True, state),
        shared,
        task,
        work._replace(members=endings),
    )
    yield in_one_turn(judging, shared, work)
