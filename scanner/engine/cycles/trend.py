"""Where the shift from lap to lap leads, by secants through the latest laps.

A slow spiral often has a second, faster mode, such as the turnover of the hosts. A long jump along the whole
shift would overshoot in that mode, which would then swamp the next secant. So it is summed apart.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.numerics.trees import difference, moved
from scanner.numerics.types import Flag, Row, Scalar


class LapShift(NamedTuple):
    """Where a whole lap began, and its displacement from there."""

    start: Row
    shift: Row


class Trend(NamedTuple):
    """The slow part of a shift goes on for so many `laps`. All that is left of a fast part is `rest`."""

    shift: Row
    laps: Scalar
    rest: Row


def of_one_mode(lap: LapShift, last: LapShift, weight: Row) -> Trend:
    """No laps if the two shifts point apart."""
    change, now, before = difference(lap, last), lap.shift * weight, last.shift * weight
    span = change.start * weight
    is_parallel = _dot(now, before) ** 2 > th.PARALLEL * _dot(now, now) * _dot(before, before)
    laps = _laps_left(_along(change.shift * weight, span), now, span)
    return Trend(lap.shift, jnp.where(is_parallel, laps, 0), jnp.zeros_like(now))


def of_two_modes(lap: LapShift, last: LapShift, earlier: LapShift, weight: Row) -> tuple[Trend, Flag]:
    """From the eigenvalues of the linear map that fits three laps, and whether it does fit.

    Only laps with no jump between them show the fast mode; across a jump, the bend of the path mimics one.
    """

    def along(vector: Row, span: Row) -> Scalar:
        return _along(vector * weight, span * weight)

    def square(vector: Row) -> Scalar:
        return _dot(vector * weight, vector * weight)

    # Two differences of laps, made orthogonal, span a plane. In that basis the shift changes with the start
    # by the matrix [[a, c], [b, d]], and the latest shift is (x, y). Its eigenvalues are the rates of the
    # two modes, and `quick` is the latest shift projected onto the faster.
    near, far = difference(lap, last), difference(last, earlier)
    across = moved(near, -along(near.start, far.start), far)
    (a, b, x), (c, d, y) = (
        [along(each, span) for each in (far.shift, across.shift, lap.shift)]
        for span in (far.start, across.start)
    )
    gap = jnp.sqrt((a - d) ** 2 + 4 * b * c)  # NaN for modes that turn, which are left to the laps themselves
    slow, fast = (a + d + gap) / 2, (a + d - gap) / 2
    quick = (((slow - a) * x - b * y) * far.start + ((slow - d) * y - c * x) * across.start) / gap
    fits = (
        (square(near.start - last.shift) < th.UNBROKEN**2 * square(last.shift))
        & (square(across.shift - b * far.start - d * across.start) < th.MOST_MISFIT**2 * square(across.shift))
        & (fast > -1)
        & (fast < -th.MODES_APART * jnp.abs(slow))
    )
    shift = lap.shift - quick
    return Trend(shift, _laps_left(slow, shift * weight, far.start * weight), quick * (-1 / fast - 1)), fits


def _laps_left(slope: Scalar, shift: Row, span: Row) -> Scalar:
    """Until a shift would end that each lap changes by this share of itself."""
    seen = jnp.sqrt(_dot(span, span) / _dot(shift, shift))
    return jnp.minimum(jnp.where(slope < 0, -1 / slope - 1, jnp.inf), th.LONGEST_EXTRAPOLATION * seen)


def _along(vector: Row, span: Row) -> Scalar:
    return _dot(vector, span) / _dot(span, span)


def _dot(one: Row, other: Row) -> Scalar:
    return (one * other).sum()
