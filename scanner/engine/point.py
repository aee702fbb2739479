"""The definition of a verdict: equilibria, then runs, then the attractors, for one point.

A back end only schedules these parts over many points, and must give the answers that `classify` gives.
"""

import jax

from scanner.coordinates.system import System
from scanner.engine.contract import Run
from scanner.engine.method import Method, as_found
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import End, Ending, Start, Verdict
from scanner.engine.runs.runner import Runner
from scanner.numerics.types import Flag, Scalar


def classify(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Verdict:
    """One pass at one point."""
    method = Method(system, scheme)
    analysis = method.analyse(shared, given)
    runner = method.runner(shared, analysis.data)
    endings = jax.lax.map(lambda start: follow(runner, *start), (analysis.starts, analysis.is_started))
    return method.judge(shared, analysis, method.close(shared, analysis.data, as_found(endings)))


def follow(runner: Runner, start: Start, is_started: Flag) -> Ending:
    """Where the orbit from `start` ends: bursts of steps, each followed by a test of arrival."""

    def has_not_ended(carry: tuple[Run, Ending]) -> Flag:
        return is_started & (carry[1].code == End.running)

    first = runner.begin(start), runner.no_ending(start)
    return jax.lax.while_loop(has_not_ended, lambda carry: runner.turn(carry[0]), first)[1]
