"""Scouts under forcing: rows of fixed explicit steps in amounts, with one error estimate for each row.

To the adaptive loop a row is one step, which lands on the period's end and on the jumps of the rates. A scout
that nearly repeats itself leaves its cycle to shooting, as an exact run does.
"""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.coordinates.amounts import AmountField
from scanner.coordinates.contract import Linearisation, PointField
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Accelerator, Problem, Run, Stops
from scanner.engine.equilibria.by_season import SeasonData
from scanner.engine.integrate.sections import Period
from scanner.engine.integrate.solvers import OneTerm, RungeKutta4, Step, Term, Time, Unrolled
from scanner.engine.integrate.step import Attempt, Flow, Stepper, first_stepper, next_step
from scanner.engine.results import Box, End, Ending, Start, first_that_holds
from scanner.engine.runs.log_stops import is_by_free_orbit
from scanner.engine.runs.period_map import PeriodMap
from scanner.engine.runs.runner import Runner
from scanner.numerics.trees import choose, in_precision, larger
from scanner.numerics.types import Count, Row, Scalar, Vector

ROW, ROW_BETWEEN_JUMPS = 32, 8  # steps
INSET = 1e-5  # of the period: how far from a jump the rates are read
WIDEST_GROWTH = 1.1  # of a row's length: at the edge of stability the error gives no warning


class Swept(NamedTuple):
    """A state with its time, and the highest z on the way there."""

    z: Row
    t: Scalar
    peaks: Row


@dataclass(frozen=True)
class _SeasonalField:
    """`inset` is None where the rates do not jump."""

    amounts: AmountField
    least: Row
    inset: Scalar | None

    def velocity(self, state: Swept) -> Swept:
        """Only `_Rows` reads the rates, and in amounts."""
        return state

    def linearised(self, state: Swept) -> Linearisation:
        raise NotImplementedError

    def growth(self, state: Swept, velocity: Swept) -> tuple[Scalar, Scalar]:
        raise NotImplementedError

    def switches(self, state: Swept, u: Scalar | None = None) -> tuple[Scalar, ...]:
        return ()


class _Rows(OneTerm):
    """So many steps of the classical Runge-Kutta method. The error is the largest of any, and relative."""

    count: int = eqx.field(static=True)
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Term) -> int:
        return 4

    def init(self, terms: Term, t0: Time, t1: Time, y0: Swept, args: PointField) -> None:
        return None

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Swept, args: PyTree, solver_state: None, made_jump: PyTree
    ) -> Step:
        amounts, length, solver = args.amounts, jnp.asarray(t1 - t0), Unrolled(RungeKutta4)
        lifts = jnp.zeros_like(y0.z)
        for members in amounts.strains:
            height = (y0.z + lifts - args.least)[members].max()
            lifts += jnp.maximum(-th.SEASONAL_LINEAR_DEPTH - height, 0) * members
        h, floors, zero = (
            length / self.count,
            tuple(th.NEGLIGIBLE * jnp.exp(args.least)),
            jnp.zeros_like(length),
        )

        def rates_from(start: Scalar) -> diffrax.ODETerm:
            def rates(t: Time, y: Vector, _: None) -> Vector:
                now = start + t
                if args.inset is not None:
                    now = -larger(-larger(now, y0.t + args.inset), args.inset - y0.t - length)
                velocity: Vector = amounts.at(now).velocity(y)
                return velocity

            return diffrax.ODETerm(rates)

        Carry = tuple[Vector, Vector, Scalar, Vector, Scalar]

        def two_steps(index: Count, carry: Carry) -> Carry:
            """An error that matters lasts, so every other step's will do."""
            y, slope, t, peaks, most = carry
            for _ in range(2):
                y, error, _, slope, _ = solver.step(rates_from(t), zero, h, y, args, slope, False)
                t += h
            errors = (
                jnp.abs(each / size) for each, size in zip(error, amounts.sizes(y, floors), strict=True)
            )
            return y, slope, t, larger(peaks, y), reduce(larger, errors, most)

        y = amounts.from_z(y0.z + lifts)
        first = y, rates_from(y0.t).vf(zero, y, None), y0.t, y, zero
        y, _, _, peaks, error = jax.lax.fori_loop(0, self.count // 2, two_steps, first)
        y1 = Swept(amounts.to_z(y) - lifts, y0.t + length, larger(y0.peaks, amounts.to_z(peaks) - lifts))
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@dataclass(frozen=True)
class _EvenRows(Period):
    """Rows of one length fill each stretch. The notes are the highest z of this period, as a `Box`."""

    def aim(self, at: Stepper) -> Scalar:
        left = self._end(at) - at.clock
        return left / jnp.ceil(left / at.h)

    def field_for(self, at: Stepper, field: PointField) -> PointField:
        return field

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        h = next_step(attempt.h, attempt.excess, 4, jnp.minimum(WIDEST_GROWTH * before.h, self.length))
        after = super().arrive(before, after, attempt)
        return after._replace(h=h, notes=Box(after.state.z, after.state.peaks))

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(state=Swept(at.state.z, at.clock, at.state.z))


class _ScoutMap(PeriodMap):
    @property
    def row(self) -> int:
        return ROW if self.data.breaks is None else ROW_BETWEEN_JUMPS

    def _field(self) -> _SeasonalField:
        inset = None if self.data.breaks is None else INSET * self.data.period
        return _SeasonalField(
            AmountField(self.field.system, self.field.values), self.data.scales.least, inset
        )

    def begin(self, start: Start) -> tuple[Stepper, None]:
        z, h = start.state, self.data.period * (self.row / 128)
        return first_stepper(
            self._field(), Swept(z, jnp.zeros_like(h), z), h, Box(z, z), has_level=False
        ), None

    def prepare(self, run: Run) -> tuple[Flow, Run]:
        tolerance = jnp.clip(
            th.SEASONAL_SCOUT_TOLERANCE * self.limits.tolerance,
            th.SINGLE_TOLERANCE,
            th.LOOSEST_SEASONAL_SCOUT,
        )

        def norm(before: Stepper, after: Stepper, error: Scalar) -> Scalar:
            return jnp.where(jnp.isfinite(after.state.z.sum()), (error / tolerance) ** 2, jnp.nan)

        section = _EvenRows(self.data.period, self.data.period, self.data.breaks)
        return Flow(self._field(), _Rows(self.row), norm, section), run


class _ScoutStops(Stops[LogField, SeasonData]):
    """The run's `watch` is its rows so far, and its z as the period began."""

    def begin(self, stepper: Stepper) -> tuple[Scalar, Row]:
        return jnp.zeros_like(stepper.h), stepper.state.z

    def check(self, run: Run) -> tuple[tuple[Scalar, Row], Count]:
        at, (rows, first), data = run.stepper, run.watch, self.data
        z, row = at.state.z, ROW if data.breaks is None else ROW_BETWEEN_JUMPS

        def is_trapped() -> jax.Array:
            return is_by_free_orbit(self.field, data, z, at.notes.high, self.field.level(first))

        is_free = jax.lax.cond(at.is_waiting & data.is_free_stable, is_trapped, lambda: jnp.zeros((), bool))
        is_stiff = (rows * row > th.STIFF_SCOUT * (run.crossings + 4)) | ~(
            at.h > th.SHORTEST_STEP * data.period
        )
        code = first_that_holds((is_free, End.free), (is_stiff, End.handed_over))
        return (rows + 1, choose(at.is_waiting, z, first)), code


class SeasonalScouts:
    def __init__(self, problem: Problem[LogField, SeasonData]) -> None:
        problem = problem._replace(scheme=problem.scheme._replace(dtype="float32", burst=1))
        self.runner = Runner(problem, _ScoutMap(problem), _ScoutStops(problem), Accelerator(problem))

    def begin(self, start: Start) -> Run:
        return self.runner.begin(start)

    def turn(self, run: Run) -> tuple[Run, Ending]:
        run, ending = self.runner.turn(run._replace(steps=th.STEPS_A_PERIOD * run.crossings))
        has_failed = (ending.code > 0) & (ending.code != End.unsettled)
        code = jnp.where(has_failed, jnp.int32(End.handed_over), ending.code)
        return run, in_precision("float64", ending._replace(code=code))
