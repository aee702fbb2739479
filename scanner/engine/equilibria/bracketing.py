"""Endemic equilibria, as the roots of one scalar function.

While the infected level is held, the other coordinates have one rest state. The growth rate there,
G(level), vanishes exactly at the equilibria.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.equilibria.disease_free import FLOOR, DiseaseFree
from scanner.engine.field import VectorField
from scanner.models.contract import Values
from scanner.numerics.trees import choose, difference
from scanner.numerics.types import Count, Flag, Scalar, Vector
from scanner.regimes import Reason

# Below this share of the model's rates G has no sign, so R0 = 1 is told by where G first leaves zero.
ROUNDING = 4e-14
FIRST_LEVEL = 1e-16  # of the population; a root below it is still found, but not a pair
WIDEST_RATIO = 2.5  # of neighbouring samples where G varies: its features are about that wide
MOST_SAMPLES = 600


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


class _March(NamedTuple):
    last: Sample
    ratio: Scalar
    sign: Scalar  # of G where it last had one
    signed_level: Scalar
    brackets: tuple[Bracket, ...]
    found: Count
    samples: Count
    is_complete: Flag
    is_done: Flag


def sample(field: VectorField, guess: Vector, level: Scalar) -> tuple[Sample, Flag]:
    x, converged = field.rest(guess, level)
    return Sample(level, x, field.rates(x, level)[1], field.jacobian(x, level).slope), converged


def bracket_roots(field: VectorField, free: DiseaseFree, slots: int) -> Roots:
    """March up the levels, in steps short enough that none can hide a pair of roots."""
    noise = ROUNDING * free.rate
    is_affine = field.system.is_affine
    # With several infected compartments one may count pathogens, and so exceed the population by far.
    ceiling = field.population * (1e6 if field.system.shares else 10.0)

    def sign_of(growth: Scalar) -> Scalar:
        return jnp.where(jnp.abs(growth) > noise, jnp.sign(growth), 0.0)

    def kept(found: Sample) -> Sample:
        return found._replace(x=()) if is_affine else found

    def step(march: _March) -> _March:
        last = march.last
        is_first = march.samples == 0
        level = jnp.where(is_first, FIRST_LEVEL * field.population, last.level * march.ratio)
        new, converged = sample(field, last.x or free.x, level)
        is_narrow = march.ratio < 1 + 1e-10
        if not is_affine:  # where the rest states fold back, Newton's method leaps to another branch
            converged &= ~is_narrow | (field.norm(difference(new.x, last.x)) < 1e-6)
        accepted = converged & (is_first | is_narrow | _is_resolved(last, new, noise))
        sign = jnp.where(accepted, sign_of(new.growth), 0.0)
        changed = sign * march.sign < 0
        bracket = Bracket(march.signed_level, level, last.x)

        variation = jnp.maximum(jnp.abs(new.slope), jnp.abs(new.growth - free.growth))
        widest = jnp.clip(0.01 * free.rate / variation, WIDEST_RATIO, 100.0)
        wider = jnp.minimum(march.ratio * jnp.sqrt(march.ratio), widest)
        is_past = (level > ceiling) | (_is_infeasible(field, new) if not is_affine else False)
        is_complete = accepted & ((is_past & (sign < 0)) | (level > 1e9 * ceiling))
        return _March(
            last=choose(accepted, kept(new), last),
            ratio=jnp.where(accepted, wider, jnp.sqrt(march.ratio)),
            sign=jnp.where(sign == 0, march.sign, sign),
            signed_level=jnp.where(sign == 0, march.signed_level, level),
            brackets=tuple(
                choose(changed & (march.found == slot), bracket, old)
                for slot, old in enumerate(march.brackets)
            ),
            found=march.found + changed,
            samples=march.samples + 1,
            is_complete=is_complete,
            is_done=is_complete | (is_narrow & ~accepted) | (march.samples >= MOST_SAMPLES),
        )

    floor = jnp.float64(FLOOR)
    first = kept(Sample(floor, free.x, free.growth, jnp.zeros(())))
    empty = (Bracket(floor, floor, first.x),) * slots
    none, no = jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    start = _March(
        first, jnp.asarray(100.0), sign_of(free.growth), floor, empty, none, none, no, free.reason != 0
    )
    march = jax.lax.while_loop(lambda march: ~march.is_done, step, start)

    is_lost = ~march.is_complete & ~((march.sign < 0) & _is_exhausted(field, free, march.last))
    reason = jnp.select(
        [free.reason != 0, is_lost, march.sign > 0, march.found > slots],
        [free.reason, Reason.no_rest_state, Reason.unbounded, Reason.too_many_equilibria],
    )
    # G just above zero decides this, however the march ended. A G without any sign lets nothing invade.
    first_sign = jnp.where(march.found % 2 == 0, march.sign, -march.sign)
    free_is_stable = (first_sign < 0) | ((first_sign == 0) & march.is_complete)
    return Roots(march.brackets, jnp.where(reason == 0, march.found, 0), free_is_stable, reason)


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


def _is_infeasible(field: VectorField, found: Sample) -> Flag:
    state = field.system.compartments(found.x, found.level, Values(field.values))
    return jnp.stack(list(state.values())).min() < -1e-9 * field.population


def _is_exhausted(field: VectorField, free: DiseaseFree, last: Sample) -> Flag:
    """Whether a march may end early: past the population, or where a compartment runs empty."""
    counts = len(last.x) - field.system.shares
    is_empty = [now < 1e-3 * once for now, once in zip(last.x[:counts], free.x, strict=False)]
    return jnp.stack([last.level > field.population, *is_empty]).any()


def refine_root(
    field: VectorField, free: DiseaseFree, bracket: Bracket, is_rising: Flag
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
        is_done = (inside & (jnp.abs(correction) < 1e-8)) | (high <= low * (1 + 1e-13))
        # Across a kink Newton's method can cycle, so the second half of the steps only bisect.
        level = jnp.where(inside & (is_done | (left > 60)), newton, jnp.sqrt(low * high))
        return Bracket(low, high, guess and here.x), level, jnp.where(is_done, 0, left - 1)

    steps = jnp.where(bracket.high > bracket.low, 80, 0)
    start = (bracket, jnp.sqrt(bracket.low * bracket.high), steps)
    bracket, level, _ = jax.lax.while_loop(lambda carry: carry[2] > 0, step, start)
    return field.rest(bracket.x or free.x, level)[0], level
