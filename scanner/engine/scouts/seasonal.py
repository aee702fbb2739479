"""Scouts under forcing: rows of fixed explicit steps in amounts, with one error estimate for each row.

To the adaptive loop a row is one step, which lands on the period's end and on the jumps of the rates. A scout
that nearly repeats itself leaves its cycle to shooting, as an exact run does.

Scouts go in waves, each as long as all before it. Between two waves, those that have met go on as one.
"""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.coordinates.amounts import AmountField
from scanner.coordinates.contract import PointField
from scanner.coordinates.logarithms import LogField
from scanner.coordinates.seasons import TimedField
from scanner.engine.contract import Accelerator, Run, Stops
from scanner.engine.equilibria.by_season import SeasonData, SeasonProblem
from scanner.engine.integrate.sections import Period
from scanner.engine.integrate.solvers import TERM, OneTerm, RungeKutta4, Step, Term, Time, Unrolled
from scanner.engine.integrate.step import Attempt, Flow, Stepper, first_stepper, next_step
from scanner.engine.results import Box, End, Ending, Marks, Start, first_that_holds
from scanner.engine.runs.log_stops import is_by_free_orbit
from scanner.engine.runs.period_map import PeriodMap
from scanner.engine.runs.runner import Runner
from scanner.numerics.trees import choose, in_precision, larger
from scanner.numerics.types import Count, Row, Scalar, Vector

ROW, ROW_BETWEEN_JUMPS = 32, 8  # steps
BURST, BURST_BETWEEN_JUMPS = 2, 5  # rows
CHECKED = 4  # steps, of which one has its error estimated: an error that matters lasts
WIDEST_GROWTH = 1.1  # of a row's length: at the edge of stability the error gives no warning


class Swept(NamedTuple):
    """A state with its time, and the highest z since the period began."""

    z: Row
    t: Scalar
    peaks: Row


class _Rows(OneTerm):
    """So many steps of the classical Runge-Kutta method. The error is the largest checked, and relative.

    The forcing would cost half of a step, so each step reads it once, in its middle.
    """

    amounts: AmountField
    least: Row
    count: int = eqx.field(static=True)
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Term) -> int:
        return 4

    def init(self, terms: Term, t0: Time, t1: Time, y0: Swept, args: PointField) -> None:
        return None

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Swept, args: PyTree, solver_state: None, made_jump: PyTree
    ) -> Step:
        amounts, length, solver = self.amounts, jnp.asarray(t1 - t0), Unrolled(RungeKutta4)
        lifts, floors = jnp.zeros_like(y0.z), amounts.system.split(th.NEGLIGIBLE * jnp.exp(self.least))
        for members in amounts.strains:
            height = (y0.z + lifts - self.least)[members].max()
            lifts += jnp.maximum(-th.SEASONAL_LINEAR_DEPTH - height, 0) * members
        h, zero = length / self.count, jnp.zeros_like(length)
        Carry = tuple[Vector, Scalar, Vector, Scalar]

        def some_steps(index: Count, carry: Carry) -> Carry:
            y, middle, peaks, most = carry
            for _ in range(CHECKED):
                field, middle = amounts.at(middle), middle + h
                y, error, *_ = solver.step(TERM, zero, h, y, field, field.velocity(y), False)
            errors = map(jnp.divide, error, amounts.sizes(y, floors))
            return y, middle, larger(peaks, y), reduce(larger, (jnp.abs(each).max() for each in errors), most)

        y = amounts.from_z(y0.z + lifts)
        y, _, peaks, error = jax.lax.fori_loop(
            0, self.count // CHECKED, some_steps, (y, y0.t + h / 2, y, zero)
        )
        y1 = Swept(amounts.to_z(y) - lifts, y0.t + length, larger(y0.peaks, amounts.to_z(peaks) - lifts))
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@dataclass(frozen=True)
class _EvenRows(Period):
    """Rows of one length fill each stretch. The notes are the peaks, as a `PeriodMap` reads them."""

    def aim(self, at: Stepper) -> Scalar:
        left = self._end(at) - at.clock
        return left / jnp.ceil(left / at.h)

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        h = next_step(attempt.h, attempt.excess, 4, jnp.minimum(WIDEST_GROWTH * before.h, self.longest_step))
        after = super().arrive(before, after, attempt)
        return after._replace(h=h, notes=Box(after.state.z, after.state.peaks))

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(state=Swept(at.state.z, at.clock, at.state.z))


def _row(data: SeasonData) -> int:
    return ROW if data.breaks is None else ROW_BETWEEN_JUMPS


class _ScoutMap(PeriodMap):
    def __init__(self, problem: SeasonProblem) -> None:
        super().__init__(problem)
        data, amounts = self.data, AmountField(self.field.system, self.field.values)
        self.noise = tolerance = jnp.clip(
            th.SEASONAL_SCOUT_TOLERANCE * self.limits.tolerance,
            th.SINGLE_TOLERANCE,
            th.LOOSEST_SEASONAL_SCOUT,
        )

        def norm(before: Stepper, after: Stepper, error: Scalar) -> Scalar:
            return jnp.where(jnp.isfinite(after.state.z.sum()), (error / tolerance) ** 2, jnp.nan)

        section = _EvenRows(data.period, data.period * (_row(data) / th.FEWEST_FIXED_STEPS), data.breaks)
        field = TimedField(lambda z, t: amounts.at(t).in_logarithms(z))
        self.flow = Flow(field, _Rows(amounts, data.scales.least, _row(data)), norm, section)

    def begin(self, start: Start) -> tuple[Stepper, None]:
        z, h = start.state, self.data.period * (_row(self.data) / 128)
        return first_stepper(self.flow.field, Swept(z, jnp.zeros_like(h), z), h, Box(z, z), False), None

    def prepare(self, run: Run) -> tuple[Flow, Run]:
        return self.flow, run


class _ScoutStops(Stops[LogField, SeasonData]):
    """The run's `watch` is its steps in this period, and its z as the period began."""

    def begin(self, stepper: Stepper) -> tuple[Scalar, Row]:
        return jnp.zeros_like(stepper.h), stepper.state.z

    def check(self, run: Run) -> tuple[tuple[Scalar, Row], Count]:
        at, (steps, first), data = run.stepper, run.watch, self.data

        def is_trapped() -> jax.Array:
            return is_by_free_orbit(self.field, data, at.state.z, at.notes.high, self.field.level(first))

        is_free = jax.lax.cond(at.is_waiting & data.is_free_stable, is_trapped, lambda: jnp.zeros((), bool))
        is_stiff = (steps > th.STIFF_SCOUT) | ~(at.h > th.SHORTEST_STEP * data.period)
        code = first_that_holds((is_free, End.free), (is_stiff, End.handed_over))
        # What a hard period has taken beyond its share is carried over, so that one alone ends nothing.
        steps += self.scheme.burst * _row(data)
        return choose(
            at.is_waiting, (jnp.maximum(steps - th.STIFF_SCOUT / 4, 0), at.state.z), (steps, first)
        ), code


class SeasonalScouts:
    """A scout's state is its run, and the periods at which its wave ends."""

    def __init__(self, problem: SeasonProblem) -> None:
        burst = BURST if problem.data.breaks is None else BURST_BETWEEN_JUMPS
        self.problem = problem._replace(scheme=problem.scheme._replace(dtype="float32", burst=burst))

    def begin(self, start: Start) -> tuple[Run, Scalar]:
        assert start.age is not None
        age = start.age.astype("float32")
        run = self._runner(self.problem).begin(start)
        return run._replace(crossings=age), jnp.maximum(2 * age, th.FIRST_WAVE)

    def turn(self, scout: tuple[Run, Scalar]) -> tuple[tuple[Run, Scalar], Ending]:
        (run, last), limits = scout, self.problem.limits
        # One that goes on past its budget has this wave more.
        wave = th.STEPS_A_PERIOD * last
        limits = limits._replace(max_steps=jnp.where(wave < 2 * limits.max_steps, limits.max_steps, wave))
        runner = self._runner(self.problem._replace(limits=limits))
        run, ending = runner.turn(run._replace(steps=th.STEPS_A_PERIOD * run.crossings))
        code = first_that_holds(
            ((ending.code > 0) & (ending.code != End.unsettled), End.handed_over),
            (ending.code != End.running, ending.code),
            (run.crossings > last + 1, End.paused),
        )
        return (run, last), in_precision("float64", ending._replace(code=code))

    @staticmethod
    def _runner(problem: SeasonProblem) -> Runner:
        return Runner(problem, _ScoutMap(problem), _ScoutStops(problem), Accelerator(problem))


def next_wave(problem: SeasonProblem, starts: Start, endings: Ending) -> tuple[Start, Ending]:
    """The scouts that are `paused` go on from where they stand. So do a few that are still unsettled.

    Starts for the basins each need an ending of their own.
    """
    assert endings.state is not None and endings.steps is not None
    code, age = endings.code, jnp.floor(endings.steps / th.STEPS_A_PERIOD) + 1
    is_own = np.arange(len(code)) < problem.scheme.room.starts
    is_open = ((code == End.paused) | (code == End.unsettled)) & is_own
    is_dropped = _meets_another(endings, is_open | (code == End.near_cycle), problem.scheme.room.starts)
    is_surplus = (age > th.LONG_TRANSIENT) & (jnp.cumsum(is_open & ~is_dropped) > th.MOST_LONG_SCOUTS)
    code = jnp.where(is_open & (is_dropped | is_surplus), jnp.int32(End.transient), code)
    is_unsettled = (code == End.unsettled) & is_own
    is_straggler = is_unsettled & (is_unsettled.sum() <= th.STRAGGLERS) & (age < th.CHAOTIC_LAPS / 2)
    goes_on = (code == End.paused) | is_straggler
    onward = jax.vmap(choose)(goes_on, Start(endings.state, None, age), starts)
    return onward, endings._replace(code=jnp.where(goes_on, jnp.int32(End.paused), code))


def _meets_another(endings: Ending, counts: Marks, rows: int) -> Marks:
    """Whether an earlier one of these runs is in the same cell, among so many rows.

    A cell is narrower in the compartments that vary less, such as the hosts.
    """
    assert endings.state is not None and endings.approach is not None
    z = jnp.where(endings.approach.is_gone, 0, endings.state)
    spread = jnp.where(counts[:, None], z, -jnp.inf).max(axis=0) - jnp.where(counts[:, None], z, jnp.inf).min(
        axis=0
    )
    width = th.SAME_SCOUT * jnp.clip(spread / spread.max(), th.LEAST_AMPLITUDE, 1)
    # No two cells have the same sum, since these roots are independent.
    weights = np.sqrt(np.arange(len(width)) + np.pi)
    cells = jnp.where(counts, (jnp.round(z / width) * weights).sum(axis=1), jnp.nan)[:rows]
    is_earlier = jnp.arange(rows) < jnp.arange(rows)[:, None]
    return jnp.pad(((cells == cells[:, None]) & is_earlier).any(axis=1), (0, len(counts) - rows))
