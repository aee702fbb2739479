"""Whether an orbit that has closed on no cycle is on a torus or in chaos, and its Lyapunov exponent.

The orbit is followed on from one crossing to the next, with a tangent vector that is scaled back at each
(Benettin's method). In chaos the tangent keeps growing. On a torus it does not, but the crossings keep their
range and come ever nearer to an earlier one, which no slow spiral does. An orbit that recurs was a transient.

The evidence is gathered over windows, each as long as all before it. The first is left out as a transient.
The exponent's standard error comes from its scatter among blocks of `MOST_LAPS` crossings.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.engine.cycles.recurrence import Recurrence, first_checkpoint
from scanner.engine.integrate.chart import Chart
from scanner.engine.integrate.sections import Period
from scanner.engine.integrate.step import Flow, Stepper
from scanner.engine.results import Box, End, Ending, Marks, Span
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Flag, Row, Scalar


class LongOrbit(NamedTuple):
    """
    Attributes:
        z: Where the orbit is at last.
        laps: If it has settled, those of its cycle; and else 0.
        span: Of that cycle. Or else the mean time of a lap, with the extremes of the last two windows.
    """

    is_irregular: Flag
    is_chaotic: Flag
    lyapunov: Scalar
    z: Row
    laps: Scalar
    span: Span

    @classmethod
    def none(cls, z: Row) -> "LongOrbit":
        zero, no = jnp.zeros(()), jnp.zeros((), bool)
        return cls(no, no, zero, z, zero, Span(zero, zero, zero))


class _Window(NamedTuple):
    """The crossings since the one at `first`.

    Attributes:
        early, late: The nearest that they came to that one: in the first block, and after it.
        box: Their extremes, as places.
        growth: Of the tangent's logarithm.
    """

    first: Row
    length: Scalar
    early: Scalar
    late: Scalar
    box: Box
    growth: Scalar
    span: Span

    def after(self, chart: Chart, z: Row, span: Span, growth: Scalar) -> "_Window":
        span = self.span.then(span)
        distance, is_early = _distance(chart, z, self.first, span), self.length < th.MOST_LAPS
        early = jnp.where(is_early, jnp.minimum(self.early, distance), self.early)
        late = jnp.where(is_early, self.late, jnp.minimum(self.late, distance))
        box = self.box.around(chart.place(z))
        return _Window(self.first, self.length + 1, early, late, box, self.growth + growth, span)

    def shows_torus(self, before: "_Window") -> Flag:
        change = jnp.maximum(jnp.abs(self.box.low - before.box.low), jnp.abs(self.box.high - before.box.high))
        is_steady = change.max() < th.SAME_RANGE * (self.box.high - self.box.low).max()
        is_locked = (self.late < th.REPEAT) & (self.early > th.REPEAT)  # on a cycle too long to be listed
        is_dense = (self.late > th.REPEAT) & (self.late < self.early) & (self.growth > -th.CHAOS / 2)
        return is_steady & (is_dense | is_locked)


def _window_from(chart: Chart, z: Row) -> _Window:
    zero, far, place = jnp.zeros(()), jnp.full((), jnp.inf, float), chart.place(z)
    return _Window(z, zero, far, far, Box(place, place), zero, Span(zero, -far, far, z))


def _distance(chart: Chart, z: Row, earlier: Row, since: Span) -> Scalar:
    """What has been too small to show at every crossing `since` may fall, but not rise.

    So a strain that dies out lets the rest repeat, but troughs that merely get deeper do not.
    """
    assert since.peaks is not None
    change = (z - earlier) / chart.scale(z)
    at_peaks = chart.place(since.peaks) - chart.place(since.peaks + change)
    return jnp.stack([jnp.abs(chart.place(z) - chart.place(earlier)), change, at_peaks]).max()


class _Growth(NamedTuple):
    """Of the tangent's logarithm: in this block; and since the first window, with its time and scatter."""

    block: Scalar
    total: Scalar
    time: Scalar
    squares: Scalar


class LongRun(NamedTuple):
    """`cycle` is the span of the latest return, and `steps` are those that are left."""

    at: Stepper
    steps: Scalar
    crossings: Scalar
    recurrence: Recurrence
    cycle: Span
    window: _Window
    before: _Window
    growth: _Growth
    found: LongOrbit
    is_over: Flag


def follow_long(
    chart: Chart, flow: Flow, z: Row, max_steps: float | Scalar, is_needed: Flag, is_suspect: Flag
) -> LongOrbit:
    """Chaos that `is_suspect` of being a transient is followed until the steps run out."""
    first = begin_long(chart, z, max_steps)._replace(is_over=~is_needed)
    return go_on(chart, flow, first, jnp.inf, is_suspect).found


def begin_long(chart: Chart, z: Row, max_steps: float | Scalar) -> LongRun:
    tangent = np.cos(np.arange(1.0, len(z) + 1))[None]  # uneven, so that it lies in no plane of symmetry
    at, none, zero = chart.begin(z, jnp.asarray(tangent), has_level=True), LongOrbit.none(z), jnp.zeros(())
    steps, window = jnp.asarray(th.LONG_BUDGET * max_steps, float), _window_from(chart, z)
    recurrence, growth = first_checkpoint(z, window.span), _Growth(zero, zero, zero, zero)
    return LongRun(
        at, steps, zero, recurrence, window.span, window, window, growth, none, jnp.zeros((), bool)
    )


def go_on(chart: Chart, flow: Flow, first: LongRun, laps: float | Count, is_suspect: Flag) -> LongRun:
    """For at most so many more."""

    def cross(log: LongRun) -> LongRun:
        waiting, steps = flow.laps(log.at, jnp.ones(()), log.steps)
        z, shift = _on_section(chart, waiting)
        span = Span(waiting.clock + shift, waiting.level.high, waiting.level.low, z)
        # The orbit goes on from where its tangent belongs, which is a little past the section.
        at = flow.next_lap(waiting, waiting.state)._replace(clock=-shift)
        size = jnp.sqrt((at.state.tangents**2).sum()) + 1e-300
        since = log.recurrence.since.then(span)
        distance = _distance(chart, z, log.recurrence.checkpoint, since)
        recurrence = log.recurrence.after(z, span, distance, distance < th.REPEAT)
        cycle = choose(distance < th.REPEAT, since, log.cycle)
        crossings, window = log.crossings + 1, log.window.after(chart, z, span, jnp.log(size))
        counts, ends_block = crossings > th.TRANSIENT, crossings % th.MOST_LAPS == 0
        ends_window = (crossings >= th.TRANSIENT) & (2 * window.length >= crossings)
        block, total, time, squares = log.growth
        block, total, time = block + jnp.log(size), total + counts * jnp.log(size), time + counts * span.time
        squares += counts * ends_block * block**2

        # Thin chaos has near returns too, but after any number of laps, and while the tangent grows.
        has_recurred = (recurrence.returns >= th.RETURNS) & (
            recurrence.returns * recurrence.period >= th.SETTLED
        )
        has_settled = ends_block & has_recurred & (block < th.CALM)
        is_judged = ends_window & counts
        is_chaotic = jnp.where(is_judged, window.growth > th.CHAOS, log.found.is_chaotic) & ~has_settled
        is_torus = is_judged & window.shows_torus(log.before) & (crossings > 2 * th.TRANSIENT) & ~has_settled
        variance = squares - total**2 * th.MOST_LAPS / (crossings - th.TRANSIENT)
        is_precise = (
            ends_block & (crossings >= th.CHAOTIC_LAPS) & (variance < (th.EXPONENT_ERROR * total) ** 2)
        )
        is_over = has_settled | jnp.where(is_chaotic, is_precise & ~is_suspect, is_torus)

        before = choose(ends_window, window, log.before)  # what came earlier may be a transient
        lately = window.span.then(before.span)._replace(time=time / (crossings - th.TRANSIENT))
        laps, span = has_settled * recurrence.period, choose(has_settled, cycle, lately)._replace(peaks=None)
        return LongRun(
            at._replace(state=at.state._replace(tangents=at.state.tangents / size)),
            *(steps, crossings, recurrence, cycle),
            choose(ends_window, _window_from(chart, z), window),
            before,
            _Growth(jnp.where(ends_block, 0, block), total, time, squares),
            LongOrbit(is_chaotic | is_torus, is_chaotic, total / time, z, laps, span),
            is_over | ~waiting.is_waiting,
        )

    return jax.lax.while_loop(
        lambda log: ~log.is_over & (log.crossings < first.crossings + laps), cross, first
    )


def _on_section(chart: Chart, at: Stepper) -> tuple[Row, Scalar]:
    """Where exactly the orbit crossed, and how much later than now. A repeat shows only there."""
    if isinstance(chart.section, Period):
        return at.state.z, jnp.zeros(())

    def rates(z: Row) -> Row:
        return chart.field.rates(z, at.state.t)

    def newton(_: int, peak: tuple[Row, Scalar]) -> tuple[Row, Scalar]:
        z, time = peak
        growth, bend = jax.jvp(lambda z: jax.jvp(chart.field.level, (z,), (rates(z),))[1], (z,), (rates(z),))
        shift = jnp.clip(jnp.nan_to_num(-growth / bend), -at.h / 4, at.h / 4) * at.is_waiting
        return z + shift * rates(z + shift / 2 * rates(z)), time + shift

    return jax.lax.fori_loop(0, 2, newton, (at.state.z, jnp.zeros(())))


def may_leak(has_arrived: Marks, endings: Ending, max_steps: float | Scalar) -> Flag:
    """Runs that arrive late may have left the chaos, which is then a transient itself."""
    assert endings.steps is not None
    return (has_arrived & (endings.steps > max_steps / 2)).any()


def on_irregular(endings: Ending, is_named: Marks, orbit: LongOrbit) -> Ending:
    """With these runs on the irregular attractor of this orbit."""
    cycle = choose(is_named, orbit.span, endings.cycle._replace(peaks=None))._replace(
        peaks=endings.cycle.peaks
    )
    state = choose(is_named[:, None], orbit.z, endings.state)
    return endings._replace(code=jnp.where(is_named, End.irregular, endings.code), cycle=cycle, state=state)
