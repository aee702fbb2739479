"""The definition of a verdict: equilibria, then runs, then the regime, for one point.

A back end only schedules these parts over many points, and must give the answers that `classify` gives.
"""

import jax
from jaxtyping import PyTree

from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import Ending
from scanner.engine.stages import Runs, stages_of
from scanner.models.system import System
from scanner.numerics.types import Flag, Scalar


def classify(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> Verdict:
    """One pass at one point. `given` holds its parameters, and an "R0" that is NaN unless prescribed."""
    stages = stages_of(system, scheme)
    survey = stages.survey(shared, given)
    runner = stages.runs(shared, survey.site)
    endings = jax.lax.map(lambda start: follow(runner, *start), (survey.starts, survey.is_started))
    return stages.judge(shared, survey, endings)


def follow(runner: Runs, start: PyTree, is_started: Flag) -> Ending:
    """Where the orbit from `start` ends: bursts of steps, each followed by a test of arrival."""

    def has_not_ended(carry: tuple[PyTree, Ending]) -> Flag:
        return is_started & (carry[1].code == 0)

    first = runner.begin(start), runner.no_ending(start)
    return jax.lax.while_loop(has_not_ended, lambda carry: runner.turn(carry[0]), first)[1]
