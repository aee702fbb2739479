"""Whether an orbit that has closed on no cycle is on a torus or in chaos, and its Lyapunov exponent.

The orbit is followed on, with a tangent vector, from one crossing of a section to the next. In chaos the
tangent keeps growing. On a torus it does not, but the crossings keep their range and come ever nearer to
an earlier one, which no slow spiral does. An orbit that repeats itself after all was a transient.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from scanner.engine.integrate.flow import Flow, FlowState
from scanner.engine.integrate.step import turning_point
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar

BLOCK = 64  # crossings: the longest cycle that is recognised
FIRST_SPELL = 4 * BLOCK  # it counts as a transient, and each later one doubles the count of crossings
REPEAT = 3e-5  # a return this near, in three blocks on end, is that of a cycle
CHAOS = 15.0  # the growth of the tangent's logarithm in a spell, which no shear on a torus reaches
SAME_RANGE = 0.02
PRECISION = 0.025  # of the exponent: one standard error
PATIENCE = 20  # times the steps of a run


class Observables(NamedTuple):
    """`level` is the logarithm of the infected level, and `place` has the coordinates for distances."""

    level: Callable[[Row], Scalar]
    place: Callable[[Row], Row]


class SectionCrossing(NamedTuple):
    """The orbit goes on from `at`. `z` lies on the section, and the rest is of the lap that it ends."""

    at: FlowState
    z: Row
    time: Scalar
    high: Scalar
    low: Scalar


def next_crossing(flow: Flow, observables: Observables, at: FlowState, most_steps: Scalar) -> SectionCrossing:
    """The end of the period or, for an autonomous flow, the next peak of the level."""

    def growth(z: Row, t: Scalar) -> tuple[Scalar, Scalar, Row]:
        velocity = flow.rates(z, t)
        level, change = jax.jvp(observables.level, (z,), (velocity,))
        return level, change, velocity

    Motion = tuple[Scalar, Scalar, Row]
    Carry = tuple[FlowState, Motion, FlowState, Motion, Scalar, Scalar]

    def goes_on(carry: Carry) -> Flag:
        _, before, at, now, *_ = carry
        is_over = (before[1] > 0) & (now[1] <= 0) if flow.period is None else at.t >= flow.period
        return ~is_over & (at.steps < most_steps) & (at.h > 0)

    def step(carry: Carry) -> Carry:
        _, _, at, now, high, low = carry
        after = flow.advance(at)
        then = growth(after.z, after.t)
        extreme = turning_point(*now[:2], after.t - at.t, *then[:2])[1]
        return at, now, after, then, jnp.maximum(high, extreme), jnp.minimum(low, extreme)

    at = at if flow.period is None else at._replace(t=jnp.zeros(()))
    now = growth(at.z, at.t)
    last, before, at, now, high, low = jax.lax.while_loop(goes_on, step, (at, now, at, now, now[0], now[0]))
    if flow.period is not None:
        return SectionCrossing(at, at.z, at.t, high, low)

    # No interpolation is exact enough to show a repeat, so a step lands near the peak, and Newton's on it.
    h = at.t - last.t
    near = flow.advance(last._replace(h=h * before[1] / (before[1] - now[1]), tangents=last.tangents[:0]))

    def correct(_: int, peak: tuple[Row, Scalar]) -> tuple[Row, Scalar]:
        z, t = peak
        velocity = flow.rates(z, t)
        change, bend = jax.jvp(lambda z: growth(z, t)[1], (z,), (velocity,))
        shift = jnp.clip(jnp.nan_to_num(-change / bend), -h / 4, h / 4)
        return z + shift * flow.rates(z + shift / 2 * velocity, t), t + shift

    peak = jax.lax.fori_loop(0, 2, correct, (near.z, near.t))
    z, t = choose((before[1] > 0) & (now[1] <= 0), peak, (at.z, at.t))
    return SectionCrossing(at._replace(t=at.t - t), z, t, high, low)


class Wandering(NamedTuple):
    """Where the orbit is at last. If it has settled, `lag` is the crossings of its cycle, and else 0."""

    is_irregular: Flag
    is_chaotic: Flag
    lyapunov: Scalar
    z: Row
    lag: Scalar
    lap_time: Scalar
    high: Scalar
    low: Scalar

    @classmethod
    def none(cls, z: Row) -> "Wandering":
        zero, no = jnp.zeros(()), jnp.zeros((), bool)
        return cls(no, no, zero, z, zero, zero, zero, zero)

    def details(self, reported: Callable[[Row], Row]) -> dict[str, Array]:
        measures = jnp.stack([self.lap_time, self.high, self.low])
        return {"irregular_z": reported(self.z), "irregular_measures": measures}


def may_leak(has_arrived: Flag, steps: Row, max_steps: float | Scalar) -> Flag:
    """Runs that arrive late may have left the chaos, which is then a transient itself."""
    return (has_arrived & (steps > max_steps / 2)).any()


class _Stretch(NamedTuple):
    """Crossings since an `anchor`: the nearest in the first block and after it, and their extremes."""

    anchor: Row
    z: Row
    length: Scalar
    early: Scalar
    late: Scalar
    lag: Scalar
    least: Row
    most: Row
    growth: Scalar
    high: Scalar
    low: Scalar
    period: Scalar

    def noting(self, place: Row, lap: SectionCrossing, scale: Row, growth: Scalar) -> "_Stretch":
        """What is too small to show in its place may fall, but not rise."""
        distance = jnp.maximum(jnp.abs(place - self.anchor), (lap.z - self.z) / scale).max()
        count = self.length + 1
        return _Stretch(
            self.anchor,
            self.z,
            count,
            jnp.where(count <= BLOCK, jnp.minimum(self.early, distance), self.early),
            jnp.where(count > BLOCK, jnp.minimum(self.late, distance), self.late),
            jnp.where((self.lag == 0) & (distance < REPEAT), count, self.lag),
            jnp.minimum(self.least, place),
            jnp.maximum(self.most, place),
            self.growth + growth,
            jnp.maximum(self.high, lap.high),
            jnp.minimum(self.low, lap.low),
            self.period + (self.lag == 0) * lap.time,
        )


def _stretch_from(place: Row, z: Row) -> _Stretch:
    zero, far = jnp.zeros(()), jnp.full((), jnp.inf, float)
    return _Stretch(place, z, zero, far, far, zero, place, place, zero, -far, far, zero)


class _Log(NamedTuple):
    """The sums leave out the first spell. `squares` is that of each block's growth."""

    at: FlowState
    found: Wandering
    block: _Stretch
    spell: _Stretch
    before: _Stretch
    crossings: Scalar
    repeats: Scalar
    lag: Scalar
    growth: Scalar
    squares: Scalar
    time: Scalar
    is_over: Flag


def wander(
    flow: Flow,
    observables: Observables,
    z: Row,
    max_steps: float | Scalar,
    is_needed: Flag,
    is_suspect: Flag | np.bool_ = np.False_,
) -> Wandering:
    """Chaos that `is_suspect` of being a transient is followed until the steps run out."""
    most_steps, zero = jnp.asarray(PATIENCE * max_steps), jnp.zeros(())

    def cross(log: _Log) -> _Log:
        lap = next_crossing(flow, observables, log.at, most_steps)
        size, place = jnp.sqrt((lap.at.tangents**2).sum()) + 1e-300, observables.place(lap.z)
        block, spell = (each.noting(place, lap, flow.scale(lap.z), jnp.log(size)) for each in log[2:4])
        crossings, counts = log.crossings + 1, log.crossings >= FIRST_SPELL
        ends_block, ends_spell = (
            block.length == BLOCK,
            (crossings >= FIRST_SPELL) & (2 * spell.length >= crossings),
        )
        # A thin chaotic attractor has near returns too, but at any lag, and while the tangent grows.
        is_repeat = (block.lag > 0) & (block.growth < CHAOS / 5)
        repeats = jnp.where(ends_block, (log.repeats * (block.lag == log.lag) + 1) * is_repeat, log.repeats)
        growth, time = log.growth + counts * jnp.log(size), log.time + counts * lap.time
        squares, blocks = log.squares + counts * ends_block * block.growth**2, crossings / BLOCK - 4

        change = jnp.maximum(jnp.abs(spell.least - log.before.least), jnp.abs(spell.most - log.before.most))
        is_steady = change.max() < SAME_RANGE * (spell.most - spell.least).max()
        is_torus = (
            is_steady & (spell.late > REPEAT) & (spell.late < spell.early) & (spell.growth > -CHAOS / 2)
        )
        is_judged, has_settled = ends_spell & counts, repeats >= 3
        is_chaotic = jnp.where(is_judged, spell.growth > CHAOS, log.found.is_chaotic) & ~has_settled
        is_irregular = is_chaotic | (is_judged & is_torus & (crossings > 2 * FIRST_SPELL) & ~has_settled)
        is_precise = (blocks >= 28) & (squares - growth**2 / blocks < (PRECISION * growth) ** 2)
        earlier = choose(ends_spell, spell, log.before)  # what came before that may be a transient
        high = jnp.where(has_settled, block.high, jnp.maximum(spell.high, earlier.high))
        low = jnp.where(has_settled, block.low, jnp.minimum(spell.low, earlier.low))
        lap_time = jnp.where(has_settled, block.period / block.lag, time / (crossings - FIRST_SPELL))
        lag = has_settled * block.lag
        is_over = has_settled | (is_irregular & (~is_chaotic | (ends_block & is_precise & ~is_suspect)))
        return _Log(
            lap.at._replace(tangents=lap.at.tangents / size),
            Wandering(is_irregular, is_chaotic, growth / time, lap.z, lag, lap_time, high, low),
            choose(ends_block, _stretch_from(place, lap.z), block),
            choose(ends_spell, _stretch_from(place, lap.z), spell),
            earlier,
            *(crossings, repeats, jnp.where(ends_block, block.lag, log.lag), growth, squares, time),
            is_over | ~(lap.at.steps < most_steps) | ~(lap.at.h > 0),
        )

    tangent = np.cos(np.arange(1.0, len(z) + 1))[None]  # uneven, so that it lies in no plane of symmetry
    none, found = _stretch_from(observables.place(z), z), Wandering.none(z)
    at = flow.begin(z, jnp.asarray(tangent))
    first = _Log(at, found, none, none, none, zero, zero, zero, zero, zero, zero, ~is_needed)
    return jax.lax.while_loop(lambda log: ~log.is_over, cross, first).found
