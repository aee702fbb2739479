"""An infection that fades for good, on hosts that never come to rest.

It may also fall for a long time while the hosts recover. So they must be seen to repeat themselves.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.results import Box
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar


class Fading(NamedTuple):
    """A window of steps without infection: its u at first, and the extremes of z in it and in the last."""

    u: Scalar
    steps: Scalar
    length: Scalar
    box: Box
    before: Box


def unfaded(z: Row, u: Scalar) -> Fading:
    zero, unknown = jnp.zeros(()), z * jnp.nan
    return Fading(u, zero, zero + th.FADING_WINDOW, Box(z, z), Box(unknown, unknown))


def note_fading(
    field: LogField, least: Row, fading: Fading, at: tuple[Row, Scalar], recent: Box, steps: Scalar | int
) -> tuple[Fading, Flag]:
    """After so many more steps, which lay in `recent` and led to this z and u."""
    u, box = at[1], fading.box.around(recent.low).around(recent.high)
    fading = fading._replace(steps=fading.steps + steps, box=box)
    change = jnp.maximum(jnp.abs(box.low - fading.before.low), jnp.abs(box.high - fading.before.high))
    is_lost = (box.high < least - th.GONE) & (box.high <= fading.before.high + th.LEAST_CHANGE)
    repeats = (is_lost | (change < th.SAME_RANGE * (box.high - box.low) + th.LEAST_RISE)).all()
    # A whole outbreak may lie in `recent`.
    is_seen = field.system.level(recent.high) > field.system.level(least) - th.GONE
    is_due = (fading.steps >= fading.length) & (jnp.abs(u - fading.u) > th.GONE)
    # Each window is longer than the last, so that one will hold a lap of the hosts.
    following = unfaded(*at)._replace(length=1.3 * fading.steps, before=box)
    has_faded = is_due & repeats & (u < fading.u) & ~is_seen
    return choose(is_seen, unfaded(*at), choose(is_due, following, fading)), has_faded
