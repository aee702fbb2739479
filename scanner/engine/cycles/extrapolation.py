"""The accelerator in logarithms: extrapolating the return map from peak to peak.

Where laps keep shifting the same way, the run jumps ahead by many of them at once, but never against that
shift. Whether an orbit that has closed attracts is left to its multipliers.

An oscillation may drift with a slow amount, such as the population, and break down just beyond the cycle on
which it settles. A jump overshoots there. So a run that comes to rest after such jumps takes them back, once.
"""

from collections.abc import Callable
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
from scanner.numerics.types import Count, Row, Scalar


class Returns(NamedTuple):
    """What a run remembers of its peaks. NaN stands for not known yet.

    Attributes:
        start: z and u of the peak at which the current lap began, unless it began with a jump.
        last, earlier: The two latest whole laps, in the same coordinates.
        origin: The z from which the first jump along a drift began.
        longest: Once its jumps have been taken back, none may be longer than the one before.
    """

    start: Row
    last: LapShift
    earlier: LapShift
    origin: Row
    longest: Scalar


class Extrapolation(Accelerator[LogField, LogData]):
    def begin(self, start: Start) -> Returns:
        unknown = jnp.full(len(start.state) + 1, jnp.nan, start.state.dtype)
        none = LapShift(unknown, unknown)
        return Returns(unknown, none, none, unknown[1:], unknown[0])

    def cross(self, run: Run, lap: Lap) -> Jump:
        returns, z, height = run.memory, lap.state, lap.span.high - lap.span.low
        end, (scale, depth) = jnp.append(z, lap.span.high), lap_scales(run.stepper, self.data.scales)
        latest = LapShift(returns.start, end - returns.start)
        is_gone = (depth > th.GONE) & (latest.shift[:-1] <= 0)
        weight = jnp.where(is_gone, 0, 1 / scale)
        size, error = jnp.abs(latest.shift[:-1] * weight).max(), lap.error + 1e-13 / height
        is_exact = (run.control.tolerance == self.limits.tolerance) & (error < th.MOST_ROUNDING * lap.error)
        is_shut = is_exact & (size < error)

        ahead, laps, drift = self._ahead(returns, latest, weight, lap.span, depth)
        jumps = (laps > 1) & ~is_shut
        samples = choose(jnp.isnan(size), (returns.last, returns.earlier), (latest, returns.last))
        drifts, origin, longest = jumps & (drift > 0), returns.origin, returns.longest
        origin = jnp.where(drifts & (drift > th.HARMLESS_SHIFT) & jnp.isnan(origin), z, origin)
        longest = jnp.where(drifts, jnp.minimum(longest, jnp.maximum(drift, th.HARMLESS_SHIFT)), longest)
        returns = Returns(jnp.where(jumps, jnp.nan, end), *samples, origin, longest)
        low, high = run.stepper.notes.more.lap
        displacement = jnp.where(jnp.isnan(size), run.control.displacement, size)
        run = run._replace(memory=returns, control=Accuracy(high - low, displacement, run.control.tolerance))
        return Jump(run, jnp.where(jumps, z + ahead, z), first_that_holds((is_shut, End.cycle)))

    def review(self, run: Run, code: Count, begin: Callable[[Start], Run]) -> tuple[Run, Count]:
        origin, has_escaped = run.memory.origin, (code == End.free) | (code == End.endemic)
        is_undone = has_escaped & ~jnp.isnan(origin[0]) & jnp.isnan(run.memory.longest)
        again = begin(Start(origin, jnp.ones(())))._replace(crossings=run.crossings, steps=run.steps)
        again = again._replace(memory=again.memory._replace(longest=jnp.full((), th.WIDEST_SHIFT)))
        return choose(is_undone, again, run), jnp.where(is_undone, jnp.int32(End.running), code)

    def _ahead(
        self, returns: Returns, latest: LapShift, weight: Row, span: Span, depth: Row
    ) -> tuple[Row, Scalar, Scalar]:
        """The change of z that the trend leads to, the laps that this saves, and its length if it drifts."""
        counts, room = weight > 0, room_to_rise(self.field, self.data.scales, self.limits, span)

        def length(shift: Row) -> Scalar:
            return jnp.abs(shift[:-1] * counts / (1 + depth)).max()

        def share_of_room(shift: Row) -> Scalar:
            """Neither the level's amplitude nor any amount that matters may change by much."""
            rise = jnp.abs(shift[-1]) * (counts & self.field.system.diseased).any() / room
            return jnp.maximum(rise, length(shift) / th.WIDEST_SHIFT)

        weights = jnp.append(weight, 0)
        two, fits = of_two_modes(latest, returns.last, returns.earlier, weights)
        trend = choose(
            fits & (share_of_room(two.rest) < 0.5), two, of_one_mode(latest, returns.last, weights)
        )
        wary = jnp.minimum(th.WARY_SHARE * trend.laps, returns.longest / length(trend.shift))
        laps = jnp.where(jnp.isnan(returns.longest), trend.laps, wary)
        laps = jnp.minimum(laps, (1 - share_of_room(trend.rest)) / share_of_room(trend.shift) - 1)
        drift = laps * length(trend.shift) * (jnp.abs(trend.shift[-1]) < th.STEADY_PEAK * length(trend.shift))
        ahead = jnp.where(counts, (laps * trend.shift + trend.rest)[:-1], 0)
        for members in self.field.system.siphons:  # in a trough, their ratios are not as exact as their depth
            is_deep = members & (depth > th.GONE)[members].all()
            ahead = jnp.where(is_deep, ahead[members].min(), ahead)
        return ahead, laps, drift
