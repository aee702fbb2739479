"""Cycles that cross their section several times before they close, as after a period doubling."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp

from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Scalar, Vector

LONGEST = 64  # crossings


class Anchor(NamedTuple):
    """An earlier crossing that later ones are held against (Brent 1980), and what happened since."""

    x: Vector
    crossings: Scalar
    nearest: Scalar
    clock: Scalar
    high: Scalar
    low: Scalar
    closed_after: Scalar  # crossings; 0 unless the anchor was itself a return to the one before


class Lapping(Protocol):
    """The time and the extremes of u in a lap."""

    @property
    def clock(self) -> Scalar: ...
    @property
    def high(self) -> Scalar: ...
    @property
    def low(self) -> Scalar: ...


def drop_anchor(x: Vector, like: Scalar) -> Anchor:
    zero = jnp.zeros_like(like)
    return Anchor(x, zero, zero + jnp.inf, zero, zero - jnp.inf, zero + jnp.inf, zero)


def revisit(
    anchor: Anchor, x: Vector, distance: Scalar, stepper: Lapping, error: Scalar
) -> tuple[Anchor, Flag]:
    """The anchor after a crossing at x, this far from it, and whether it now holds a closed cycle.

    The crossings between must stay far from the anchor, or a simple cycle that is approached from
    alternating sides would count twice. The return must repeat, or chaos could close by chance.
    """
    since = anchor._replace(
        crossings=anchor.crossings + 1,
        nearest=jnp.minimum(anchor.nearest, distance),
        clock=anchor.clock + stepper.clock,
        high=jnp.maximum(anchor.high, stepper.high),
        low=jnp.minimum(anchor.low, stepper.low),
    )
    has_returned = (distance < error) & (anchor.crossings > 0) & (anchor.nearest > 1e4 * error)
    is_closed = has_returned & (since.crossings == anchor.closed_after)
    fresh = drop_anchor(x, distance)._replace(closed_after=jnp.where(has_returned, since.crossings, 0))
    return choose((has_returned | (since.crossings >= LONGEST)) & ~is_closed, fresh, since), is_closed
