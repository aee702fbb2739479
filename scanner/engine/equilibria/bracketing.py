"""Endemic equilibria, as the roots of one scalar function.

While the infected level is held, the other coordinates have one rest state. The growth rate there,
G(level), vanishes exactly at the equilibria.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField
from scanner.engine.equilibria.disease_free import DiseaseFree
from scanner.models.values import Values
from scanner.numerics.trees import choose, difference
from scanner.numerics.types import Count, Flag, Scalar, Vector
from scanner.regimes import Reason

MOST_SAMPLES = 600
MOST_ITERATIONS, MOST_NEWTON = 80, 20


class Sample(NamedTuple):
    level: Scalar
    x: Vector
    growth: Scalar
    slope: Scalar  # against the logarithm of the level


class Bracket(NamedTuple):
    low: Scalar
    high: Scalar
    x: Vector  # a guess for the rest state; empty where any guess will do


class Roots(NamedTuple):
    """Brackets in ascending order. Saddles and other equilibria alternate."""

    brackets: tuple[Bracket, ...]
    found: Count
    free_is_stable: Flag
    reason: Count


class _Continuation(NamedTuple):
    last: Sample
    ratio: Scalar
    sign: Scalar  # of G where it last had one
    signed_level: Scalar
    brackets: tuple[Bracket, ...]
    found: Count
    samples: Count
    is_complete: Flag
    is_done: Flag


def sample(field: LevelField, guess: Vector, level: Scalar) -> tuple[Sample, Flag]:
    x, converged = field.rest(guess, level)
    return Sample(level, x, field.rates(x, level)[1], field.jacobian(x, level).slope), converged


def bracket_roots(field: LevelField, free: DiseaseFree, slots: int) -> Roots:
    """Natural-parameter continuation in the level, in steps too short to hide a pair of roots."""
    noise = th.NO_SIGN * free.rate
    is_affine = field.system.is_affine
    # With several infected compartments one may count pathogens, and so exceed the population by far.
    ceiling = field.population * (th.PATHOGEN_CEILING if field.system.fractions else th.CEILING)

    def sign_of(growth: Scalar) -> Scalar:
        return jnp.where(jnp.abs(growth) > noise, jnp.sign(growth), 0.0)

    def kept(found: Sample) -> Sample:
        return found._replace(x=()) if is_affine else found

    def step(at: _Continuation) -> _Continuation:
        last = at.last
        is_first = at.samples == 0
        level = jnp.where(is_first, th.FIRST_LEVEL * field.population, last.level * at.ratio)
        new, converged = sample(field, last.x or free.x, level)
        is_narrow = at.ratio < 1 + th.NARROWEST_RATIO
        if not is_affine:  # where the rest states fold back, Newton's method leaps to another branch
            converged &= ~is_narrow | (field.norm(difference(new.x, last.x)) < th.SAME_STATE)
        accepted = converged & (is_first | is_narrow | _is_resolved(last, new, noise))
        sign = jnp.where(accepted, sign_of(new.growth), 0.0)
        changed = sign * at.sign < 0
        bracket = Bracket(at.signed_level, level, last.x)

        variation = jnp.maximum(jnp.abs(new.slope), jnp.abs(new.growth - free.growth))
        widest = jnp.clip(th.FLAT * free.rate / variation, th.WIDEST_RATIO, 100.0)
        wider = jnp.minimum(at.ratio * jnp.sqrt(at.ratio), widest)
        is_past = (level > ceiling) | (_is_infeasible(field, new) if not is_affine else False)
        is_complete = accepted & ((is_past & (sign < 0)) | (level > th.BEYOND_CEILING * ceiling))
        return _Continuation(
            last=choose(accepted, kept(new), last),
            ratio=jnp.where(accepted, wider, jnp.sqrt(at.ratio)),
            sign=jnp.where(sign == 0, at.sign, sign),
            signed_level=jnp.where(sign == 0, at.signed_level, level),
            brackets=tuple(
                choose(changed & (at.found == slot), bracket, old) for slot, old in enumerate(at.brackets)
            ),
            found=at.found + changed,
            samples=at.samples + 1,
            is_complete=is_complete,
            is_done=is_complete | (is_narrow & ~accepted) | (at.samples >= MOST_SAMPLES),
        )

    floor = jnp.float64(th.LEVEL_FLOOR)
    first = kept(Sample(floor, free.x, free.growth, jnp.zeros(())))
    empty = (Bracket(floor, floor, first.x),) * slots
    none, no = jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    start = _Continuation(
        first, jnp.asarray(100.0), sign_of(free.growth), floor, empty, none, none, no, free.reason != 0
    )
    at = jax.lax.while_loop(lambda at: ~at.is_done, step, start)

    is_lost = ~at.is_complete & ~((at.sign < 0) & _is_exhausted(field, free, at.last))
    reason = jnp.select(
        [free.reason != 0, is_lost, at.sign > 0, at.found > slots],
        [free.reason, Reason.no_rest_state, Reason.unbounded, Reason.too_many_equilibria],
    )
    # G just above zero decides this, however the search ended. A G without any sign lets nothing invade.
    first_sign = jnp.where(at.found % 2 == 0, at.sign, -at.sign)
    free_is_stable = (first_sign < 0) | ((first_sign == 0) & at.is_complete)
    return Roots(at.brackets, jnp.where(reason == 0, at.found, 0), free_is_stable, reason)


def _is_resolved(left: Sample, right: Sample, noise: Scalar) -> Flag:
    """Whether G is surely monotone between two samples, or surely clear of zero.

    The tangents at both ends are held against the chord. A fold or a kink between them bends one.
    """
    ratio = right.level / left.level
    chord = right.growth - left.growth
    bend = jnp.abs(left.slope * (ratio - 1) - chord) + jnp.abs(right.slope * (1 - 1 / ratio) - chord)
    clearance = jnp.minimum(jnp.abs(left.growth), jnp.abs(right.growth))
    is_clear = (left.growth * right.growth > 0) & (bend < 2 * clearance)
    return is_clear | (bend <= 0.5 * jnp.abs(chord) + noise * ratio)


def _is_infeasible(field: LevelField, found: Sample) -> Flag:
    return (
        field.system.compartments(found.x, found.level, Values(field.values)).min()
        < -th.CONVERGED * field.population
    )


def _is_exhausted(field: LevelField, free: DiseaseFree, last: Sample) -> Flag:
    """Whether the continuation may end early: past the population, or where a compartment runs empty."""
    counts = len(last.x) - field.system.fractions
    is_empty = [now < th.EXHAUSTED * once for now, once in zip(last.x[:counts], free.x, strict=False)]
    return jnp.hstack([last.level > field.population, *is_empty]).any()


def refine_root(
    field: LevelField, free: DiseaseFree, bracket: Bracket, is_rising: Flag
) -> tuple[Vector, Scalar]:
    """The rest state and level of the root, by Newton's method with bisection as its guard."""

    def step(carry: tuple[Bracket, Scalar, Count]) -> tuple[Bracket, Scalar, Count]:
        (low, high, guess), level, left = carry
        here, _ = sample(field, guess or free.x, level)
        is_below = (here.growth < 0) == is_rising
        low, high = jnp.where(is_below, level, low), jnp.where(is_below, high, level)
        correction = here.growth / here.slope
        newton = level * (1 - correction)
        inside = (newton >= low) & (newton <= high)
        is_done = (inside & (jnp.abs(correction) < th.ROOT_STEP)) | (high <= low * (1 + th.ROOT_BRACKET))
        # Across a kink Newton's method can cycle, so the later steps only bisect.
        level = jnp.where(
            inside & (is_done | (left > MOST_ITERATIONS - MOST_NEWTON)), newton, jnp.sqrt(low * high)
        )
        return Bracket(low, high, guess and here.x), level, jnp.where(is_done, 0, left - 1)

    steps = jnp.where(bracket.high > bracket.low, MOST_ITERATIONS, 0)
    start = (bracket, jnp.sqrt(bracket.low * bracket.high), steps)
    bracket, level, _ = jax.lax.while_loop(lambda carry: carry[2] > 0, step, start)
    return field.rest(bracket.x or free.x, level)[0], level
