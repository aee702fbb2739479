"""The return map on the section through an equilibrium: has the run closed a stable cycle?

A crossing is measured by ρ = ln(u'/frequency), the logarithm of its distance from the equilibrium. A lap
changes ρ by the displacement φ(ρ). A cycle is a root of φ, and is stable where the slope of φ is negative.
"""

from typing import NamedTuple

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField
from scanner.engine.equilibria.trapping import Endemic
from scanner.numerics.trees import choose, difference, moved
from scanner.numerics.types import Flag, Scalar, Vector

MOST_JUMPS = 100  # a run that needs more is not following a one-dimensional map


class Laps(NamedTuple):
    """What a run remembers of the section. NaN stands for not known yet.

    Attributes:
        x, rho: Where the current lap began.
        displacement: The change of ρ in the lap before, unless a jump followed.
        shift: The largest relative change of x in a lap since the last jump.
        sampled_rho, sampled_displacement: The latest sample of φ that was free of transients.
        slope: Of φ, from the latest two samples that differ by more than their error.
    """

    x: Vector
    rho: Scalar
    displacement: Scalar
    shift: Scalar
    sampled_rho: Scalar
    sampled_displacement: Scalar
    slope: Scalar
    jumps: Scalar


class LapLimits(NamedTuple):
    error: Scalar  # of a lap's displacement
    widest_jump: float | Scalar  # the lap's own displacement included
    longest_extra: float | Scalar  # the displacement not included
    is_near_saddle: Flag


class _Sample(NamedTuple):
    """`chord` and `change` are the differences of ρ and of φ from the latest sample."""

    displacement: Scalar
    shift: Scalar
    is_clean: Flag
    chord: Scalar
    change: Scalar
    slope: Scalar


class Onward(NamedTuple):
    """`laps.x` is where to go on from: the crossing itself, or a point further along the spiral."""

    laps: Laps
    jump: Scalar
    is_closed: Flag
    is_marginal: Flag  # the displacement and its slope are both lost in the error of the integration


def no_laps(x: Vector, rho: Scalar) -> Laps:
    unknown = jnp.full_like(rho, jnp.nan)
    return Laps(x, rho, unknown, unknown, unknown, unknown, unknown, jnp.zeros_like(rho))


def cross(
    field: LevelField, focus: Endemic, laps: Laps, x: Vector, growth: Scalar, limits: LapLimits
) -> Onward:
    """Take note of a crossing at x. The result's `rho` is left for the start of the next lap to set."""
    offset, error = difference(x, focus.x), limits.error
    lap = _measure(field, laps, x, offset, jnp.log(growth / focus.frequency) - laps.rho, error)
    is_closed = _is_root(laps, lap, error)
    if field.system.dimension > 1:
        is_closed |= _closes_by_itself(laps, lap, error, growth / focus.frequency)
    is_flat = lap.is_clean & (lap.shift < error) & (lap.slope >= -th.LEAST_SLOPE * error)
    is_noisy = _is_noisy(laps, lap, error) | (was_perturbed(field, laps, error) & (lap.slope > 0))
    is_closed &= ~is_noisy

    # Where a cycle attracts strongly, a whole perturbation can clear it and an unstable one just beyond.
    is_first = jnp.isnan(lap.chord) & (field.system.dimension == 1)
    perturbation = jnp.where(
        is_first, jnp.minimum(th.FIRST_PERTURBATION * error, th.PERTURBATION), th.PERTURBATION
    )
    # On a wide orbit φ need be no polynomial, and a long jump inwards could clear a pair of cycles.
    is_wary = (lap.displacement < 0) & (growth > th.WIDE_ORBIT * focus.frequency)
    limits = limits._replace(widest_jump=jnp.where(is_wary, th.WARY_JUMP, limits.widest_jump))
    jump = jnp.where(lap.is_clean & (laps.jumps < MOST_JUMPS), _jump(lap, perturbation, limits), 0)
    sample = choose(lap.is_clean, (laps.rho, lap.displacement), (laps.sampled_rho, laps.sampled_displacement))
    unknown = jnp.full_like(jump, jnp.nan)
    widest_shift = jnp.where(laps.shift > lap.shift, laps.shift, lap.shift)
    displacement, shift = choose(jump == 0, (lap.displacement, widest_shift), (unknown, unknown))
    onward = moved(x, jnp.exp(jump) - 1, offset)
    after = Laps(onward, laps.rho, displacement, shift, *sample, lap.slope, laps.jumps + (jump != 0))
    return Onward(after, jump, is_closed, (is_flat | is_noisy) & ~is_closed)


def was_perturbed(field: LevelField, laps: Laps, error: float | Scalar) -> Flag:
    """Whether this lap began with the first perturbation, which may have cleared a cycle."""
    is_first = jnp.isnan(laps.slope) & jnp.isnan(laps.displacement) & (laps.jumps == 1)
    return (
        is_first
        & (jnp.abs(laps.sampled_displacement) < th.FIRST_PERTURBATION * error)
        & (field.system.dimension == 1)
    )


def _measure(
    field: LevelField, laps: Laps, x: Vector, offset: Vector, displacement: Scalar, error: Scalar
) -> _Sample:
    shift, is_clean = jnp.abs(displacement), ~jnp.isnan(displacement)
    if field.system.dimension > 1:
        across = field.norm(difference(x, laps.x)) / field.norm(offset)
        shift = jnp.where(across > shift, across, shift)  # stays NaN before the first whole lap
        # Transients across the spiral fade within laps, and then the displacement repeats itself.
        is_clean = (
            jnp.abs(displacement - laps.displacement) < th.STEADY_DISPLACEMENT * jnp.abs(displacement)
        ) | (shift < error)
    chord, change = laps.rho - laps.sampled_rho, displacement - laps.sampled_displacement
    is_measured = is_clean & (
        (jnp.abs(change) > th.MEASURED_CHANGE * error) | (jnp.abs(chord) > th.PERTURBATION / 2)
    )
    return _Sample(
        displacement, shift, is_clean, chord, change, jnp.where(is_measured, change / chord, laps.slope)
    )


def _is_root(laps: Laps, lap: _Sample, error: Scalar) -> Flag:
    # A long chord that does not bracket the root says little about the slope at its end.
    is_local = (
        (jnp.abs(lap.chord) < th.LOCAL_CHORD)
        | (lap.displacement * laps.sampled_displacement < 0)
        | (lap.slope < -th.STEEP_SLOPE)
    )
    is_stable = is_local & (lap.slope < -th.LEAST_SLOPE * error)
    if lap.shift.dtype == jnp.float32:
        return is_stable & (lap.shift < th.SINGLE_CLOSING * error)
    # The root is shift/slope away, so a steep slope places it as well from a larger shift.
    return is_stable & (lap.shift < error * jnp.clip(-th.CLOSING_SLACK * lap.slope, 1, th.CLOSING_SLACK))


def _closes_by_itself(laps: Laps, lap: _Sample, error: Scalar, radius: Scalar) -> Flag:
    """Beyond the plane a cycle that attracts strongly, or from alternating sides, gives no slope.

    Plain laps close it. A fading transient looks the same on a narrow orbit or after a jump, unless the
    run has come back to the closed orbit from which it was perturbed.
    """
    is_shut = (lap.shift < 2 * error) & (laps.shift > th.FIRST_PERTURBATION * error)
    has_come_back = (jnp.abs(laps.sampled_displacement) < error) & (
        jnp.abs(lap.chord) < th.COMES_BACK * th.PERTURBATION
    )
    return is_shut & (((laps.jumps == 0) & (radius > th.CROSSINGS_APART * error)) | has_come_back)


def _is_noisy(laps: Laps, lap: _Sample, error: Scalar) -> Flag:
    """A slope that lurches between close samples shows that laps are less exact than `error` says."""
    has_lurched = jnp.abs(lap.slope - laps.slope) > th.LURCH * jnp.abs(laps.slope)
    return (
        has_lurched
        & (jnp.abs(lap.chord) < th.PERTURBATION / 2)
        & (jnp.abs(lap.change) < th.NOISY_CHANGE * error)
    )


def _jump(lap: _Sample, perturbation: Scalar, limits: LapLimits) -> Scalar:
    """How much further to move ρ than the lap did: a secant step, never against the displacement.

    Near a Hopf point φ is a polynomial in exp(2ρ). Outwards the secant is taken in that variable and
    inwards in ρ, because then neither steps over a pair of cycles.
    """
    displacement, slope, chord = lap.displacement, lap.slope, lap.chord
    distance = jnp.abs(displacement / slope)
    stretch = jnp.where(jnp.abs(chord) > th.LEAST_CHANGE, (1 - jnp.exp(-2 * chord)) / chord, 2)
    distance = jnp.where(displacement > 0, 0.5 * jnp.log(1 + jnp.minimum(distance * stretch, 1e9)), distance)
    distance = jnp.where(slope < 0, distance, jnp.where(jnp.isnan(slope), perturbation, jnp.inf))
    # A short chord is no guide to what lies far away.
    widest = jnp.minimum(
        jnp.where(jnp.abs(chord) < th.PERTURBATION / 2, 2 * th.PERTURBATION, jnp.inf), limits.widest_jump
    )
    length = jnp.clip(jnp.minimum(distance, widest) - jnp.abs(displacement), 0, limits.longest_extra)
    # A separatrix may lie just outside a cycle. So a closed orbit is perturbed inwards, and near a saddle a
    # run jumps outwards only by half, and only once it knows that plain laps are slow.
    is_inward = (displacement < 0) | (jnp.isnan(slope) & (displacement < limits.error))
    is_slow = ~jnp.isnan(chord) & ~(slope < -th.FAST_SLOPE)
    return length * jnp.where(is_inward, -1, jnp.where(limits.is_near_saddle, 0.5 * is_slow, 1))
