"""The return map from peak to peak: extrapolating a run that drifts slowly, and telling when it has closed.

Where laps keep shifting the same way, the run jumps ahead by many of them at once, but never against the
drift. An orbit that has closed is pushed inwards, and is a stable cycle if it closes in the same place again.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner.arrays import Mask
from scanner.engine.general.trend import LapDrift, of_one_mode, of_two_modes
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar

LAP_ERROR = 5  # tolerances
GONE = 14.0  # in z, below the least amount of any equilibrium


class Returns(NamedTuple):
    """What a run remembers of its peaks. NaN stands for not known yet.

    Attributes:
        start: z and u of the peak at which the current lap began, unless it began with a jump.
        last, earlier: The two latest whole laps, in the same coordinates.
        closed: Where the orbit had closed before it was pushed.
    """

    start: Row
    last: LapDrift
    earlier: LapDrift
    closed: Row
    pushes: Scalar


class Peak(NamedTuple):
    """The end of a lap. `depth` is how far each compartment stayed below its least amount, if it did."""

    z: Row
    u: Scalar
    height: Scalar  # of the peak above the lap's trough
    scale: Row
    depth: Row


class Return(NamedTuple):
    """`z` is where to go on from, and `size` the lap's drift against the compartments' swings."""

    returns: Returns
    z: Row
    size: Scalar
    is_closed: Flag
    is_marginal: Flag


def no_returns(z: Row) -> Returns:
    unknown = jnp.full(len(z) + 1, jnp.nan, z.dtype)
    none = LapDrift(unknown, unknown)
    return Returns(unknown, none, none, unknown[:-1], jnp.zeros(()))


def note_peak(
    returns: Returns, peak: Peak, carriers: Mask, tolerance: Scalar, widest: Scalar, is_strict: Flag
) -> Return:
    """`is_strict` says that the lap was integrated to the whole `tolerance`."""
    end = jnp.append(peak.z, peak.u)
    lap, error = LapDrift(returns.start, end - returns.start), LAP_ERROR * tolerance + 1e-13 / peak.height
    is_gone = (peak.depth > GONE) & (lap.drift[:-1] <= 0)
    weight = jnp.where(is_gone, 0, 1 / peak.scale)
    size = jnp.abs(lap.drift[:-1] * weight).max()
    is_shut, push = (
        is_strict & (size < error) & (error < 100 * tolerance),
        3 * jnp.sqrt(LAP_ERROR * tolerance),
    )
    is_closed = is_shut & (jnp.abs((peak.z - returns.closed) * weight).max() < push / 6)

    def share_of_room(shift: Row) -> Scalar:
        """Neither the swing of the level nor any amount that matters may change by much."""
        rise = jnp.abs(shift[-1]) * ~(is_gone | ~carriers).all() / (widest / 2 * jnp.minimum(peak.height, 2))
        return jnp.maximum(rise, jnp.abs(shift[:-1] * ~is_gone / (0.3 * (1 + peak.depth))).max())

    weights = jnp.append(weight, 0)
    two, fits = of_two_modes(lap, returns.last, returns.earlier, weights)
    trend = choose(fits & (share_of_room(two.rest) < 0.5), two, of_one_mode(lap, returns.last, weights))
    laps = jnp.minimum(trend.laps, (1 - share_of_room(trend.rest)) / share_of_room(trend.drift) - 1)
    jumps = (laps > 1) & ~is_shut
    ahead = (end + laps * trend.drift + trend.rest)[:-1]
    z = jnp.where(jumps, ahead, peak.z - is_shut * push * jnp.minimum(peak.height, 2) * carriers)

    samples = choose(jnp.isnan(size), (returns.last, returns.earlier), (lap, returns.last))
    start, closed = jnp.where(jumps | is_shut, jnp.nan, end), jnp.where(is_shut, peak.z, returns.closed)
    after = Returns(start, *samples, closed, returns.pushes + is_shut)
    return Return(after, z, size, is_closed, (after.pushes > 2) & ~is_closed)
