"""Where the drift from lap to lap leads, by secants through the latest laps.

A slow spiral often has a second, faster mode, such as the turnover of the hosts. A long jump along the whole
drift would overshoot in that mode, which would then swamp the next secant. So it is summed apart.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner.numerics.trees import difference, moved
from scanner.numerics.types import Flag, Row, Scalar

MOST_LAPS_A_JUMP = 30  # times as many as have been seen to drift evenly
LEAST_RATIO = 4  # of the rates of two modes
MOST_MISFIT = 0.1  # of two modes, to the change of the drift: beyond it there is a third


class LapDrift(NamedTuple):
    """Where a whole lap began, and by how much it shifted that."""

    start: Row
    drift: Row


class Trend(NamedTuple):
    """The slow part of a drift goes on for so many `laps`. All that is left of a fast part is `rest`."""

    drift: Row
    laps: Scalar
    rest: Row


def of_one_mode(lap: LapDrift, last: LapDrift, weight: Row) -> Trend:
    """No laps if the two drifts point apart."""
    change, now, before = difference(lap, last), lap.drift * weight, last.drift * weight
    span = change.start * weight
    is_parallel = _dot(now, before) ** 2 > 0.8 * _dot(now, now) * _dot(before, before)
    laps = _laps_left(_along(change.drift * weight, span), now, span)
    return Trend(lap.drift, jnp.where(is_parallel, laps, 0), jnp.zeros_like(now))


def of_two_modes(lap: LapDrift, last: LapDrift, earlier: LapDrift, weight: Row) -> tuple[Trend, Flag]:
    """From the eigenvalues of the linear map that fits three laps, and whether it does fit.

    Only laps with no jump between them show the fast mode; across a jump, the bend of the path mimics one.
    """

    def along(vector: Row, span: Row) -> Scalar:
        return _along(vector * weight, span * weight)

    def square(vector: Row) -> Scalar:
        return _dot(vector * weight, vector * weight)

    near, far = difference(lap, last), difference(last, earlier)
    across = moved(near, -along(near.start, far.start), far)
    (a, b, x), (c, d, y) = (
        [along(each, span) for each in (far.drift, across.drift, lap.drift)]
        for span in (far.start, across.start)
    )
    gap = jnp.sqrt((a - d) ** 2 + 4 * b * c)  # NaN for modes that turn, which are left to the laps themselves
    slow, fast = (a + d + gap) / 2, (a + d - gap) / 2
    quick = (((slow - a) * x - b * y) * far.start + ((slow - d) * y - c * x) * across.start) / gap
    fits = (
        (square(near.start - last.drift) < 1e-4 * square(last.drift))
        & (square(across.drift - b * far.start - d * across.start) < MOST_MISFIT**2 * square(across.drift))
        & (fast > -1)
        & (fast < -LEAST_RATIO * jnp.abs(slow))
    )
    drift = lap.drift - quick
    return Trend(drift, _laps_left(slow, drift * weight, far.start * weight), quick * (-1 / fast - 1)), fits


def _laps_left(slope: Scalar, drift: Row, span: Row) -> Scalar:
    """Until a drift would end that each lap changes by this share of itself."""
    seen = jnp.sqrt(_dot(span, span) / _dot(drift, drift))
    return jnp.minimum(jnp.where(slope < 0, -1 / slope - 1, jnp.inf), MOST_LAPS_A_JUMP * seen)


def _along(vector: Row, span: Row) -> Scalar:
    return _dot(vector, span) / _dot(span, span)


def _dot(one: Row, other: Row) -> Scalar:
    return (one * other).sum()
