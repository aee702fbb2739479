"""The accelerator in logarithms: extrapolating the return map from peak to peak.

Where laps keep shifting the same way, the run jumps ahead by many of them at once, but never against that
shift. Whether an orbit that has closed attracts is left to its multipliers.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Accelerator, Jump, Run
from scanner.engine.cycles.recurrence import Lap
from scanner.engine.cycles.trend import LapShift, of_one_mode, of_two_modes
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.results import End, Span, Start, first_that_holds
from scanner.engine.runs.peak_map import Accuracy, lap_scales, room_to_rise
from scanner.numerics.trees import choose
from scanner.numerics.types import Row, Scalar


class Returns(NamedTuple):
    """What a run remembers of its peaks. NaN stands for not known yet.

    Attributes:
        start: z and u of the peak at which the current lap began, unless it began with a jump.
        last, earlier: The two latest whole laps, in the same coordinates.
    """

    start: Row
    last: LapShift
    earlier: LapShift


class Extrapolation(Accelerator[LogField, LogData]):
    def begin(self, start: Start) -> Returns:
        unknown = jnp.full(len(start.state) + 1, jnp.nan, start.state.dtype)
        none = LapShift(unknown, unknown)
        return Returns(unknown, none, none)

    def cross(self, run: Run, lap: Lap) -> Jump:
        returns, z, height = run.memory, lap.state, lap.span.high - lap.span.low
        end, (scale, depth) = jnp.append(z, lap.span.high), lap_scales(run.stepper, self.data.scales)
        latest = LapShift(returns.start, end - returns.start)
        is_gone = (depth > th.GONE) & (latest.shift[:-1] <= 0)
        weight = jnp.where(is_gone, 0, 1 / scale)
        size, error = jnp.abs(latest.shift[:-1] * weight).max(), lap.error + 1e-13 / height
        is_exact = (run.control.tolerance == self.limits.tolerance) & (error < th.MOST_ROUNDING * lap.error)
        is_shut = is_exact & (size < error)

        ahead, laps = self._ahead(returns, latest, weight, lap.span, depth)
        jumps = (laps > 1) & ~is_shut
        samples = choose(jnp.isnan(size), (returns.last, returns.earlier), (latest, returns.last))
        returns = Returns(jnp.where(jumps, jnp.nan, end), *samples)
        low, high = run.stepper.notes.more.lap
        displacement = jnp.where(jnp.isnan(size), run.control.displacement, size)
        run = run._replace(memory=returns, control=Accuracy(high - low, displacement, run.control.tolerance))
        return Jump(run, jnp.where(jumps, z + ahead, z), first_that_holds((is_shut, End.cycle)))

    def _ahead(
        self, returns: Returns, latest: LapShift, weight: Row, span: Span, depth: Row
    ) -> tuple[Row, Scalar]:
        """The change of z that the trend leads to, and the laps that this saves."""
        counts, room = weight > 0, room_to_rise(self.field, self.data.scales, self.limits, span)

        def share_of_room(shift: Row) -> Scalar:
            """Neither the level's amplitude nor any amount that matters may change by much."""
            rise = jnp.abs(shift[-1]) * (counts & self.field.system.diseased).any() / room
            return jnp.maximum(rise, jnp.abs(shift[:-1] * counts / (th.WIDEST_SHIFT * (1 + depth))).max())

        weights = jnp.append(weight, 0)
        two, fits = of_two_modes(latest, returns.last, returns.earlier, weights)
        trend = choose(
            fits & (share_of_room(two.rest) < 0.5), two, of_one_mode(latest, returns.last, weights)
        )
        laps = jnp.minimum(trend.laps, (1 - share_of_room(trend.rest)) / share_of_room(trend.shift) - 1)
        ahead = jnp.where(counts, (laps * trend.shift + trend.rest)[:-1], 0)
        for members in self.field.system.siphons:  # in a trough, their ratios are not as exact as their depth
            is_deep = members & (depth > th.GONE)[members].all()
            ahead = jnp.where(is_deep, ahead[members].min(), ahead)
        return ahead, laps
