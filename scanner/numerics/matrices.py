"""Small dense matrices in plain arithmetic. Library eigenvalue routines would leave a GPU or stall it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar

MOST_UNROLLED = 4  # rows: the code for a larger matrix is a loop, so that it compiles as fast


def product(left: Matrix, right: Matrix) -> Matrix:
    return (left[:, :, None] * right).sum(axis=1)


def times(matrix: Matrix, vector: Row) -> Row:
    return (matrix * vector).sum(axis=1)


def diagonal(entries: Row) -> Matrix:
    return jnp.where(np.eye(len(entries), dtype=bool), entries, 0)


@jax.jit
def inverse(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and the sign of the determinant, by Gauss-Jordan elimination with row pivoting."""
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
    return work[:, size:], sign


def equilibrated_inverse(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """For rows of very different sizes, where a huge one would be taken as a pivot and swamp the rest."""
    scale = 1 / jnp.abs(matrix).max(axis=1)
    scaled, sign = inverse(matrix * scale[:, None])
    return scaled * scale, sign


@jax.jit
def unpivoted_inverse(matrix: Matrix) -> Matrix:
    """A sixth of the work, for an implicit step: if it goes wrong, a shorter one has a dominant diagonal."""
    rows = jnp.arange(len(matrix))

    def eliminate(column: Count, work: Matrix) -> Matrix:
        is_pivot = rows == column
        row = jnp.where(is_pivot, 1, work[column]) * (1 / work[column, column])
        return jnp.where(is_pivot[:, None], row, jnp.where(is_pivot, 0, work) - work[:, column, None] * row)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix, unroll=len(matrix) <= MOST_UNROLLED + 1)


def log_spectral_radius(matrix: Matrix, squarings: int) -> Scalar:
    """By Gelfand's formula; the error is about 2^-squarings times the logarithm of the conditioning."""

    def square(_: int, carry: tuple[Matrix, Scalar, Scalar]) -> tuple[Matrix, Scalar, Scalar]:
        power, total, weight = carry
        size = jnp.maximum(jnp.abs(power).max(), 1e-300)
        return product(power / size, power / size), total + weight * jnp.log(size), weight / 2

    return jax.lax.fori_loop(0, squarings, square, (matrix, jnp.zeros(()), jnp.ones(())))[1]


def cayley_growth(matrix: Matrix, rate: ArrayLike) -> Scalar:
    """Negative if all eigenvalues lie left of the imaginary axis. It tells best for those of size `rate`.

    The Cayley transform maps that half plane onto the unit disc, so this is its spectral radius's logarithm.
    """
    eye = jnp.eye(len(matrix))
    return log_spectral_radius(2 * rate * equilibrated_inverse(rate * eye - matrix)[0] - eye, squarings=50)


@jax.jit
def is_hurwitz(matrix: Matrix, rate: ArrayLike) -> Flag:
    return cayley_growth(matrix, rate) < 0
