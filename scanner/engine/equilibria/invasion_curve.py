"""The steady states on which one more siphon is present, as the roots of one scalar function.

Let the siphon's members die at an extra rate G. The steady states then form a curve, which leaves the one
without the siphon at G = the rate of invasion, and has an equilibrium wherever G = 0. It is followed by
pseudo-arclength continuation in z, so that it may fold. It ends where a compartment runs empty, or where
crowding rules.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.equilibria.balance import SMALL_STEP, balance, changed_by, filled
from scanner.models.values import Values
from scanner.numerics.trees import choose, placed
from scanner.numerics.types import Count, Flag, Row, Scalar

MOST_SAMPLES = 600
MOST_ITERATIONS, MOST_NEWTON = 70, 20


class Face(NamedTuple):
    """The compartments that are held empty, and the members of the siphon that is let in."""

    held: Compartments
    members: Compartments


class CurvePoint(NamedTuple):
    """`slope` is that of G along the `tangent`, `term_size` the size of its terms, and `noise` its error.

    `orientation` is the same all along a curve, but where another crosses it (Allgower and Georg 1990).
    """

    z: Row
    tangent: Row
    growth: Scalar
    slope: Scalar
    term_size: Scalar
    noise: Scalar
    orientation: Scalar
    has_converged: Flag

    @property
    def sign(self) -> Scalar:
        return jnp.where(self.has_converged & (jnp.abs(self.growth) > self.noise), jnp.sign(self.growth), 0.0)


class SignChange(NamedTuple):
    """G leaves this `sign` within `length` along the `tangent` from z."""

    z: Row
    tangent: Row
    length: Scalar
    sign: Scalar


class Branching(NamedTuple):
    """`crossings` has a leading axis, of which `found` are in use. `invasion` is G's first sign, if any."""

    crossings: SignChange
    found: Count
    invasion: Scalar
    is_lost: Flag


@jax.jit
def corrected(
    field: LogField, face: Face, z: Row, growth: Scalar, direction: Row, iterations: Count
) -> CurvePoint:
    """The corrector: Newton's method at right angles to `direction`, from z and this G.

    Far from the curve, and for a G of NaN, it takes the members' highest growth rate, which keeps them
    positive from any guess (Noda 1971).
    """

    def newton(carry: tuple[CurvePoint, Scalar, Count]) -> tuple[CurvePoint, Scalar, Count]:
        (y, *_), guess, left = carry  # with amounts in the place of z, which spares their exponentials
        rates, matrix, terms = balance(field, y, face.held)
        unit, highest = (jnp.where(face.members, each, -jnp.inf).max() for each in (terms, rates))
        death = jnp.where(jnp.isnan(guess), highest, guess)
        # The tiny shift is for patches that are alike and not coupled.
        matrix, last = (
            matrix.with_diagonal(-(death + 1e-15 * terms) * face.members),
            jnp.asarray(1.0 * is_last),
        )
        factors = matrix.bordered(-unit * face.members, field.system.siphons.any(axis=0), direction)
        change = factors.solve(jnp.append(death * face.members - rates, 0))
        size, tangent = jnp.abs(change[:-1]).max(), factors.solve(last)
        tangent, sign = tangent * (1 / jnp.abs(tangent[:-1]).max()), factors.sign

        # How much each equation weighs in G. A fast stage has vast terms, but next to no weight.
        weights, rise = unit * factors.solve_transposed(last)[:-1], unit * change[-1]
        term_size, growth = (jnp.abs(weights) * terms).sum(), death + rise
        rounding, truncation = th.NO_SIGN * term_size, 4 * size * (size * term_size + jnp.abs(rise))
        # The matrix had the old G in it, and the slope is mended for that.
        slope = unit * tangent[-1] + rise * (weights * face.members * tangent[:-1]).sum()
        y, is_near = changed_by(y, change[:-1]), size < th.ON_CURVE
        found = CurvePoint(y, tangent[:-1], growth, slope, term_size, rounding + truncation, sign, is_near)
        has_sign = truncation < jnp.maximum(rounding, th.SURE_SIGN * jnp.abs(growth))
        left = jnp.where((is_near & has_sign) | jnp.isnan(size), 0, left - 1)
        return found, jnp.where(size < SMALL_STEP, growth, jnp.nan), left

    zero, is_last = jnp.zeros(()), np.arange(len(z) + 1) == len(z)
    first = CurvePoint(jnp.exp(z), direction, zero, zero, zero, zero, zero, jnp.zeros((), bool))
    last = jax.lax.while_loop(lambda carry: carry[2] > 0, newton, (first, growth, iterations))[0]
    return last._replace(z=jnp.log(last.z))


class _Continuation(NamedTuple):
    last: CurvePoint
    step: Scalar
    sign: Scalar  # of G where it last had one
    curve: Branching
    left: Count


def follow_curve(field: LogField, face: Face, origin: Row, most: int) -> Branching:
    """From the steady state `origin`, in steps so short that none can hide a pair of roots."""
    imports = jnp.where(face.members, field.flow(jnp.where(face.members | face.held, 0, jnp.exp(origin))), 0)
    lowest = jnp.fmax(jnp.log(1e-6 * imports.sum() / field.rate), th.SEED)  # below it, imports outweigh all
    seed = filled(field, jnp.where(face.members, lowest, origin), face.held | face.members)
    first = corrected(field, face, seed, jnp.full((), jnp.nan, float), 1.0 * face.members, jnp.int32(200))
    bottom = jnp.where(face.members, first.z, -jnp.inf).max()

    def advance(at: _Continuation) -> _Continuation:
        last, step, curve = at.last, at.step, at.curve
        guess = last.z + step * last.tangent
        new = corrected(field, face, guess, last.growth + step * last.slope, last.tangent, jnp.int32(6))
        is_near = jnp.abs(new.z - guess).max() < th.PREDICTOR_MISS * jnp.minimum(step, 1)
        # Another orientation shows a hop to another curve.
        is_near &= (new.orientation == last.orientation) | (step < th.BRANCHING_ARC)
        is_shortest = step < th.SHORTEST_ARC
        accepted = new.has_converged & (is_shortest | (is_near & _is_resolved(last, new, step)))
        sign = jnp.where(accepted, new.sign, 0.0)
        changed = sign * at.sign < 0
        crossings = placed(
            curve.crossings,
            jnp.where(changed, curve.found, -1),
            SignChange(last.z, last.tangent, _along(last.tangent, new.z - last.z), at.sign),
        )

        variation = jnp.maximum(
            jnp.abs(new.slope) / new.term_size, jnp.abs(new.tangent - last.tangent).max() / step
        )
        widest = jnp.clip(0.5 * jnp.log(th.FLAT / variation), th.WIDEST_ARC, th.WIDEST_FLAT_ARC)
        level = jnp.where(face.members, new.z, -jnp.inf).max()
        is_depleted = ((origin > th.PRESENT) & (new.z < origin - th.DEPLETED)).any()
        # The extra births of a negative G also swell a conserved total, and then spoil the conditioning.
        if len(field.system.weights):
            is_depleted |= (field.system.filling(jnp.exp(new.z), Values(field.values)) > th.SWOLLEN).any()
        rates = first.term_size + field.rate
        is_hopeless = (new.growth < -rates) & (jnp.maximum(new.term_size, -new.growth) > th.HOPELESS * rates)
        # Where the recovered return, those births feed on themselves: all grows alike, and G has a limit.
        is_ray = (jnp.abs(new.slope) < -th.LEVELLED_OFF * new.growth) & (
            new.z.max() > origin.max() + th.OUTGROWN
        )
        is_ray &= jnp.abs(new.growth - first.growth) > th.SURE_SIGN * jnp.abs(new.growth)
        is_spent = (is_depleted & (sign <= 0)) | is_hopeless | is_ray
        is_over = accepted & (is_spent | (level < bottom) | (new.z.max() > th.LARGEST_AMOUNT))
        is_lost = ~is_over & ((is_shortest & ~accepted) | (at.left == 1))
        return _Continuation(
            choose(accepted, new, last),
            jnp.where(accepted, jnp.minimum(2.5 * step, widest), step / 3),
            jnp.where(sign == 0, at.sign, sign),
            Branching(
                crossings,
                curve.found + changed,
                jnp.where(curve.invasion == 0, sign, curve.invasion),
                is_lost,
            ),
            jnp.where(is_over | is_lost, 0, at.left - 1),
        )

    none = jax.tree.map(
        lambda leaf: jnp.zeros((most, *leaf.shape)), SignChange(origin, origin, bottom, bottom)
    )
    curve = Branching(none, jnp.int32(0), first.sign, ~first.has_converged)
    start = _Continuation(
        first,
        jnp.asarray(th.WIDEST_FLAT_ARC),
        first.sign,
        curve,
        jnp.where(first.has_converged, MOST_SAMPLES, 0),
    )
    return jax.lax.while_loop(lambda at: at.left > 0, advance, start).curve


def _is_resolved(left: CurvePoint, right: CurvePoint, step: Scalar) -> Flag:
    """Whether G is surely monotone between two points, or surely clear of zero."""
    chord = right.growth - left.growth
    # In the logarithm of a small level G is an exponential, whose tangents lie on both sides of the chord.
    low, high = (step * extreme(left.slope, right.slope) for extreme in (jnp.minimum, jnp.maximum))
    bend, noise = jnp.abs(low - chord) + jnp.abs(high - chord), (left.noise + right.noise) * (1 + step)
    clearance = jnp.minimum(jnp.abs(left.growth), jnp.abs(right.growth))
    is_clear = (left.growth * right.growth > 0) & (bend < 2 * clearance)
    is_monotone = (low * high > 0) & (low <= chord) & (chord <= high) & (bend < jnp.abs(chord))
    return is_clear | is_monotone | (bend <= 0.5 * jnp.abs(chord) + noise)


def locate_root(field: LogField, face: Face, crossing: SignChange) -> Row:
    """By Newton's method along the curve, with bisection as its guard."""

    Carry = tuple[Row, Row, Scalar, Scalar, Count]

    def step(carry: Carry) -> Carry:
        z, last, low, high, left = carry
        here = corrected(field, face, z, jnp.zeros(()), crossing.tangent, jnp.int32(20))
        at = _along(crossing.tangent, here.z - crossing.z)  # the corrector moves it a little
        is_before = here.growth * crossing.sign > 0
        low, high = jnp.where(is_before, at, low), jnp.where(is_before, high, at)
        pace = _along(crossing.tangent, here.tangent)
        newton = at - pace * here.growth / here.slope
        is_inside = (newton >= low) & (newton <= high)
        last_step = jnp.maximum(jnp.abs(newton - at), jnp.abs(here.z - z).max())
        is_done = (is_inside & (last_step < th.ARC_ROOT_STEP)) | (high - low < th.ARC_BRACKET)
        # Across a kink Newton's method can cycle, so the later steps only bisect.
        after = jnp.where(
            is_inside & (is_done | (left > MOST_ITERATIONS - MOST_NEWTON)), newton, (low + high) / 2
        )
        onward = (
            here.z + (after - at) / pace * here.tangent,
            here.z,
            low,
            high,
            jnp.where(is_done, 0, left - 1),
        )
        # In a sharp bend the corrector can land on a far part of the curve.
        is_near = jnp.abs(here.z - crossing.z).max() < 2 * length + th.BRANCHING_ARC
        return choose(is_near, onward, ((z + last) / 2, *carry[1:4], left - 1))

    z, length = crossing.z + crossing.length / 2 * crossing.tangent, crossing.length
    start = z, crossing.z, -0.005 * length, 1.005 * length, jnp.int32(MOST_ITERATIONS)
    return jax.lax.while_loop(lambda carry: carry[4] > 0, step, start)[0]


def _along(tangent: Row, change: Row) -> Scalar:
    return (tangent * change).sum() / (tangent**2).sum()
