"""Whole periods of a forced model in its amounts, where a step needs no exponential.

That is about twice as fast as in logarithms, unless the amounts swing so far that it takes many more steps.
An orbit on which they do goes back to logarithms.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.coordinates.seasons import Tangents, Timed, TimedField
from scanner.engine.integrate.chart import Chart, excess_of
from scanner.engine.integrate.step import Flow, Level, Stepper
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar


@dataclass(frozen=True, kw_only=True)
class AmountChart(Chart):
    """Its coordinates are those of `model`, which must have no bounded compartment."""

    model: LogField

    def flow(self, method: str, tolerance: float | Scalar) -> Flow:
        return _ThroughAmounts(**vars(super().flow(method, tolerance)), chart=self, tolerance=tolerance)

    def begin(self, z: Row, tangents: Tangents | None = None, has_level: bool = False) -> Stepper:
        """The notes say whether amounts have served so far."""
        return super().begin(z, tangents, has_level)._replace(notes=jnp.ones((), bool))


@dataclass(frozen=True)
class _ThroughAmounts(Flow):
    chart: AmountChart
    tolerance: float | Scalar

    def laps(self, at: Stepper, count: Scalar, steps: Scalar) -> tuple[Stepper, Scalar]:
        Carry = tuple[Stepper, Scalar, Scalar]

        def one(carry: Carry) -> Carry:
            at, count, steps = carry
            at = choose(at.is_waiting, self.next_lap(at, at.state), at)
            tried, taken = self._period(at, at.notes & (at.state.z.min() > th.EMPTY))
            is_done = tried.is_waiting
            again, left = Flow.laps(self, at._replace(notes=is_done), 1.0 * ~is_done, steps)
            charged = steps - jnp.minimum(taken, th.CHARGED_IN_AMOUNTS)
            at, steps = choose(is_done, (tried, charged), (again, left))
            return at, jnp.where(at.is_waiting, count - 1, 0), steps

        at, count, steps = jax.lax.while_loop(lambda c: (c[1] > 0) & (c[2] > 0), one, (at, count, steps))
        return at._replace(is_waiting=at.is_waiting & (count == 0)), steps

    def _period(self, at: Stepper, is_tried: Flag) -> tuple[Stepper, Scalar]:
        """The stepper, which waits if it has got to the period's end; and the steps that it took."""
        model, scale = self.chart.model, self.chart.scale(at.state.z)

        def norm(before: Stepper, after: Stepper, error: Timed) -> Scalar:
            per_amount = 1 / jnp.maximum(before.state.z, after.state.z)
            tangents, relative = (_times(each, per_amount) for each in (before.state, error))
            excess = excess_of(relative, tangents.tangents, self.tolerance, scale)
            return jnp.where((after.state.z > 0).all(), excess, jnp.nan)

        logs = model.system
        field = TimedField(
            lambda y, t: model.at(t).flow(y), lambda y: logs.sum_over(logs.level_weights, logs.split(y))
        )
        y = jnp.exp(at.state.z)
        first = at._replace(
            state=_times(at.state, y)._replace(z=y), tracked=jax.tree.map(jnp.exp, at.tracked)
        )
        most = th.STEPS_IN_AMOUNTS * self.tolerance**-0.2 * is_tried
        last, left = Flow(field, self.solver, norm, self.section).laps(first, jnp.ones(()), most)
        state, level = _times(last.state, 1 / last.state.z)._replace(z=jnp.log(last.state.z)), last.tracked
        if level is not None:
            level = Level(jnp.log(level.u), level.growth / level.u, jnp.log(level.high), jnp.log(level.low))
        return last._replace(state=state, tracked=level), most - left


def _times(state: Timed, factors: Row) -> Timed:
    return Timed(state.z * factors, state.t, None if state.tangents is None else state.tangents * factors)
