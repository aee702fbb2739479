"""The method: the strategies that a model's structure calls for, and the stages that use them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.coordinates.system import System
from scanner.engine.contract import (
    Accelerator,
    Analysis,
    Finder,
    Findings,
    HandOver,
    Pending,
    PoincareMap,
    PointData,
    Problem,
    Refiner,
    Runs,
    Stops,
)
from scanner.engine.cycles.extrapolation import Extrapolation
from scanner.engine.cycles.secant import SecantJumps
from scanner.engine.equilibria.by_invasion import analyse_by_invasion
from scanner.engine.equilibria.by_level import analyse_by_level
from scanner.engine.equilibria.by_season import analyse_by_season
from scanner.engine.passes import Scheme, Shared
from scanner.engine.refinement.autonomous import mark_cycles, place_at_rest
from scanner.engine.refinement.crossing_zero import mark_crossings
from scanner.engine.refinement.forced import before_shooting, close_by_shooting, name_unsettled, time_faded
from scanner.engine.refinement.oscillating import close_oscillating
from scanner.engine.refinement.unsettled import follow_unsettled
from scanner.engine.results import Ending, Start, Verdict
from scanner.engine.runs.level_map import LevelMap, LevelStops
from scanner.engine.runs.log_stops import ForcedStops, LogStops
from scanner.engine.runs.peak_map import PeakMap
from scanner.engine.runs.period_map import PeriodMap
from scanner.engine.runs.runner import Runner
from scanner.engine.scouts.autonomous import AutonomousScouts, one_of_each_kind
from scanner.engine.scouts.seasonal import SeasonalScouts, next_wave
from scanner.engine.verdict import verdict_of
from scanner.numerics.trees import in_precision
from scanner.numerics.types import Flag, Scalar


class Strategies(NamedTuple):
    """`closer` is the one refiner that integrates. It is needed only where a run oscillates.

    One that works in turns has a state `before_closing`.
    """

    finder: Finder
    poincare_map: type[PoincareMap]
    stops: type[Stops]
    accelerator: type[Accelerator]
    closer: Refiner | None
    refiners: tuple[Refiner, ...]
    scouts: Callable[[Problem], Runs] | None = None
    hand_over: HandOver | None = None
    before_closing: Callable[[Problem], Pending] | None = None


def strategies_for(system: System, scheme: Scheme) -> Strategies:
    """They are chosen while the code is traced, so what a model does not need costs it nothing."""
    if system.reduces_to_level:
        following = follow_unsettled if system.may_be_irregular and scheme.is_thorough else None
        return Strategies(analyse_by_level, LevelMap, LevelStops, SecantJumps, following, (mark_cycles,))
    signs = (mark_crossings,) if system.logs.drainable.any() else ()
    if system.is_forced:
        refiners = (name_unsettled, *signs, time_faded)
        exact = Strategies(
            analyse_by_season,
            PeriodMap,
            ForcedStops,
            Accelerator,
            close_by_shooting,
            refiners,
            before_closing=before_shooting,
        )
        return exact._replace(scouts=SeasonalScouts, hand_over=next_wave) if scheme.has_scouts else exact
    closer = partial(close_oscillating, may_be_irregular=system.may_be_irregular)
    refiners = *signs, place_at_rest, mark_cycles
    exact = Strategies(analyse_by_invasion, PeakMap, LogStops, Extrapolation, closer, refiners)
    return exact._replace(scouts=AutonomousScouts, hand_over=one_of_each_kind) if scheme.has_scouts else exact


class Method:
    """The stages, in the order in which a back end schedules them over many points."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self.system, self.scheme, self.strategies = system, scheme, strategies_for(system, scheme)

    def analyse(self, shared: Shared, given: dict[str, Scalar]) -> Analysis:
        """`given` holds the point's parameters, and an "R0" that is NaN unless it is prescribed."""
        return self.strategies.finder(self.system, self.scheme, shared, given)

    def scouts(self, shared: Shared, data: PointData) -> Runs:
        """Only if the scheme `has_scouts`. The exact runs then take the starts that are `handed_over`."""
        assert self.strategies.scouts is not None
        return self.strategies.scouts(self._problem(*in_precision("float32", (shared, data))))

    def hand_over(
        self, shared: Shared, data: PointData, starts: Start, endings: Ending
    ) -> tuple[Start, Ending]:
        """After each wave of scouts. The next takes the starts that are then `paused`."""
        assert self.strategies.hand_over is not None
        return self.strategies.hand_over(self._problem(shared, data), starts, endings)

    def runner(self, shared: Shared, data: PointData) -> Runner:
        problem, chosen = self._problem(*in_precision(self.scheme.dtype, (shared, data))), self.strategies
        return Runner(
            problem, chosen.poincare_map(problem), chosen.stops(problem), chosen.accelerator(problem)
        )

    def as_found(self, shared: Shared, data: PointData, endings: Ending) -> Findings:
        """Before any refinement. `endings` has a row for each start."""
        begin, none = self.strategies.before_closing, jnp.zeros_like(endings.code, bool)
        pending = begin(self._problem(shared, data)) if begin else None
        return Findings(None, endings, none, jnp.full((), jnp.nan, float), pending)

    def close(self, shared: Shared, data: PointData, found: Findings) -> Findings:
        if found.pending is None:
            return self.closing_turn(shared, data, found)

        def turn(carry: tuple[Findings, Flag]) -> tuple[Findings, Flag]:
            found = self.closing_turn(shared, data, carry[0])
            assert found.pending is not None
            return found, found.pending.effort > 0

        return jax.lax.while_loop(lambda carry: carry[1], turn, (found, jnp.ones((), bool)))[0]

    def closing_turn(self, shared: Shared, data: PointData, found: Findings) -> Findings:
        closer = self.strategies.closer
        closed = closer(self._problem(shared, data), found) if closer else found
        # It is written over the same row. In older versions of JAX, an `End` widens the codes that it meets.
        return jax.tree.map(lambda new, old: new.astype(old.dtype), closed, found)

    def judge(self, shared: Shared, analysis: Analysis, found: Findings) -> Verdict:
        problem = self._problem(shared, analysis.data)
        found = in_precision("float64", found)._replace(known=analysis.known)
        for refine in self.strategies.refiners:
            found = refine(problem, found)
        return verdict_of(self.system, problem, analysis, found)

    def _problem(self, shared: Shared, data: PointData) -> Problem:
        return Problem(data.field(self.system, shared.constants), data, self.scheme, shared.limits)
