"""The three stages of a pass, as a model's structure calls for them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

from jaxtyping import PyTree

from scanner.engine import survey, verdict
from scanner.engine.forced.runner import ForcedRunner
from scanner.engine.forced.survey import ForcedSurvey, survey_forced
from scanner.engine.forced.verdict import judge_forced
from scanner.engine.general import runner as general_runner
from scanner.engine.general import survey as general_survey
from scanner.engine.general import verdict as general_verdict
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import Ending
from scanner.engine.runs.runner import Runner
from scanner.models.system import System
from scanner.numerics.types import Scalar

# All have a `site`, `starts` and `is_started`.
Surveyed = survey.Survey | general_survey.GeneralSurvey | ForcedSurvey


class Runs(Protocol):
    """The runs at one point. A back end only carries their state about."""

    def begin(self, start: PyTree) -> PyTree: ...

    def turn(self, run: PyTree) -> tuple[PyTree, Ending]:
        """A burst of steps, and then a test of arrival."""

    def no_ending(self, start: PyTree) -> Ending: ...


class Stages(NamedTuple):
    survey: Callable[[Shared, dict[str, Scalar]], Surveyed]
    runs: Callable[[Shared, PyTree], Runs]
    judge: Callable[[Shared, Surveyed, Ending], Verdict]


def stages_of(system: System, scheme: Scheme) -> Stages:
    """The march and its spirals are the cheap special case, for a plane or an arrow."""
    general = general_survey.survey_point, general_runner.GeneralRunner, general_verdict.judge
    stages: tuple[Callable[..., PyTree], ...] = (
        general if system.orthant else (survey.survey_point, Runner, verdict.judge)
    )
    if scheme.is_forced:
        stages = survey_forced, ForcedRunner, judge_forced
    return Stages(*(partial(stage, system, scheme) for stage in stages))
