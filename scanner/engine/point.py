"""The definition of a verdict: equilibria, then runs, then the attractors, for one point.

A back end only schedules these parts over many points, and must give the answers that `classify` gives.
"""

from functools import partial

import jax

from scanner.coordinates.system import System
from scanner.engine.contract import Runs
from scanner.engine.method import Method
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import End, Ending, Start, Verdict
from scanner.numerics.types import Flag, Scalar

_Tasks = tuple[Start, Flag, Ending]


def classify(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Verdict:
    """One pass at one point."""
    method = Method(system, scheme)
    analysis = method.analyse(shared, given)
    runner, starts, is_due = method.runner(shared, analysis.data), analysis.starts, analysis.is_started
    endings = jax.vmap(runner.no_ending)(starts)
    if scheme.has_scouts:

        def wave(tasks: _Tasks) -> _Tasks:
            endings = jax.lax.map(partial(_follow, method.scouts(shared, analysis.data)), tasks)
            starts, endings = method.hand_over(shared, analysis.data, tasks[0], endings)
            return starts, endings.code == End.paused, endings

        starts, _, endings = jax.lax.while_loop(lambda tasks: tasks[1].any(), wave, (starts, is_due, endings))
        is_due = endings.code == End.handed_over
    endings = jax.lax.map(partial(_follow, runner), (starts, is_due, endings))
    found = method.as_found(shared, analysis.data, endings)
    return method.judge(shared, analysis, method.close(shared, analysis.data, found))


def _follow(runs: Runs, task: _Tasks) -> Ending:
    """Where the orbit from the start ends, if it is due; and else the ending that it has."""
    start, is_due, ending = task
    first = runs.begin(start), ending._replace(code=ending.code * ~is_due)
    return jax.lax.while_loop(
        lambda at: is_due & (at[1].code == End.running), lambda at: runs.turn(at[0]), first
    )[1]
