"""Small dense matrices in plain arithmetic. Library eigenvalue routines would leave a GPU or stall it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from scanner.numerics.intrinsics import intrinsic
from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar

MOST_UNROLLED = 4  # rows: the code for a larger matrix is a loop, so that it compiles as fast
LEAST_IN_PLACE = 12  # rows, for the fused compiler's own loops
STEADY, SURE = 2e-15, 1e-9  # a change of a scaled power that is rounding; a logarithm that is none


def _multiplied(left: Matrix, right: Matrix) -> list[Matrix]:
    return [(left[:, :, None] * right).sum(axis=1)]


_product = intrinsic("product", _multiplied, lambda left, right: [(left[0], right[1])])


def product(left: Matrix, right: Matrix) -> Matrix:
    is_large = min(*left.shape, *right.shape) >= LEAST_IN_PLACE
    return (_product if is_large else _multiplied)(left, right)[0]


def times(matrix: Matrix, vector: Row) -> Row:
    return (matrix * vector).sum(axis=1)


def diagonal(entries: Row) -> Matrix:
    return jnp.where(np.eye(len(entries), dtype=bool), entries, 0)


def _inverted(matrix: Matrix) -> list[jax.Array]:
    size = len(matrix)
    rows = jnp.arange(size)

    def eliminate(column: Count, carry: tuple[Matrix, Scalar]) -> tuple[Matrix, Scalar]:
        work, sign = carry
        entries = work[:, column]
        best = jnp.argmax(jnp.where(rows >= column, jnp.abs(entries), -1))
        value = entries[best]
        pivot = work[best] * (1 / value)
        is_best = (rows == best)[:, None]  # that row takes the place of the one that the pivot replaces
        rest = (
            jnp.where(is_best, work[column], work)
            - jnp.where(is_best, entries[column], entries[:, None]) * pivot
        )
        sign *= jnp.sign(value) * jnp.where(best == column, 1, -1)
        return jnp.where((rows == column)[:, None], pivot, rest), sign

    first = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1), jnp.ones((), matrix.dtype)
    work, sign = jax.lax.fori_loop(0, size, eliminate, first, unroll=size <= MOST_UNROLLED)
    return [work[:, size:], sign]


_inverse = intrinsic("inverse", _inverted, lambda matrix: [matrix, ()])


@jax.jit
def inverse(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and the sign of the determinant, by Gauss-Jordan elimination with row pivoting."""
    found, sign = (_inverse if len(matrix) >= LEAST_IN_PLACE else _inverted)(matrix)
    return found, sign


def equilibrated_inverse(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """For rows of very different sizes, where a huge one would be taken as a pivot and swamp the rest."""
    scale = 1 / jnp.abs(matrix).max(axis=1)
    scaled, sign = inverse(matrix * scale[:, None])
    return scaled * scale, sign


@jax.jit
def unpivoted_inverse(matrix: Matrix) -> Matrix:
    """A sixth of the work, for an implicit step: if it goes wrong, a shorter one has a dominant diagonal.

    A large matrix gets pivots after all, since the fused compiler inverts it in place.
    """
    if len(matrix) >= LEAST_IN_PLACE:
        return equilibrated_inverse(matrix)[0]
    rows = jnp.arange(len(matrix))

    def eliminate(column: Count, work: Matrix) -> Matrix:
        is_pivot = rows == column
        row = jnp.where(is_pivot, 1, work[column]) * (1 / work[column, column])
        return jnp.where(is_pivot[:, None], row, jnp.where(is_pivot, 0, work) - work[:, column, None] * row)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix, unroll=len(matrix) <= MOST_UNROLLED + 1)


class _Squaring(NamedTuple):
    """The matrix to the power 1/`weight`, over its largest entry `size`. `total` is the estimate so far."""

    power: Matrix
    size: Scalar
    total: Scalar
    weight: Scalar
    left: Count


def log_spectral_radius(matrix: Matrix, squarings: int, sure_beyond: float = math.inf) -> Scalar:
    """By Gelfand's formula; the error is about 2^-squarings times the logarithm of the conditioning.

    Once a norm or a trace proves it to lie further from 0 than `sure_beyond`, that bound is given instead.
    """

    def scaled(power: Matrix) -> tuple[Matrix, Scalar]:
        size = jnp.maximum(jnp.abs(power).max(), 1e-300)
        return power * (1 / size), size

    def square(at: _Squaring) -> _Squaring:
        (power, size), weight = scaled(product(at.power, at.power)), at.weight / 2
        # From here on all terms would be the same but for their weights, which add up to the last one.
        is_steady = jnp.maximum(jnp.abs(power - at.power).max(), jnp.abs(size / at.size - 1)) < STEADY
        total, is_over = at.total + weight * jnp.log(size) * (1 + is_steady), is_steady
        if sure_beyond < math.inf:
            most = total + weight * math.log(len(matrix))
            least = total + weight * jnp.log(jnp.abs(jnp.diagonal(power).mean()))
            is_below, is_above = most < -sure_beyond, least > sure_beyond
            total = jnp.select([is_steady, is_below, is_above], [total, most, least], total)
            is_over |= is_below | is_above
        return _Squaring(power, size, total, weight, jnp.where(is_over, 0, at.left - 1))

    power, size = scaled(matrix)
    first = _Squaring(power, size, jnp.log(size), jnp.ones(()), jnp.int32(squarings - 1))
    return jax.lax.while_loop(lambda at: at.left > 0, square, first).total


def cayley_growth(matrix: Matrix, rate: ArrayLike) -> Scalar:
    """Negative if all eigenvalues lie left of the imaginary axis. It tells best for those of size `rate`.

    The Cayley transform maps that half plane onto the unit disc, so this has the sign of its spectral
    radius's logarithm, and its size where that is small.
    """
    eye = jnp.eye(len(matrix))
    transform = 2 * rate * equilibrated_inverse(rate * eye - matrix)[0] - eye
    return log_spectral_radius(transform, squarings=50, sure_beyond=SURE)


@jax.jit
def is_hurwitz(matrix: Matrix, rate: ArrayLike) -> Flag:
    return cayley_growth(matrix, rate) < 0
