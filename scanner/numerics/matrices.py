"""Small dense matrices in plain arithmetic. Library eigenvalue routines would leave a GPU or stall it."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from scanner.numerics.types import Count, Flag, Matrix, Scalar

MOST_UNROLLED = 4  # rows: the code for a larger matrix is a loop, so that it compiles as fast


def product(left: Matrix, right: Matrix) -> Matrix:
    return (left[:, :, None] * right).sum(axis=1)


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


def log_spectral_radius(matrix: Matrix, squarings: int) -> Scalar:
    """By Gelfand's formula; the error is about 2^-squarings times the logarithm of the conditioning."""

    def square(_: int, carry: tuple[Matrix, Scalar, Scalar]) -> tuple[Matrix, Scalar, Scalar]:
        power, total, weight = carry
        size = jnp.maximum(jnp.abs(power).max(), 1e-300)
        return product(power / size, power / size), total + weight * jnp.log(size), weight / 2

    return jax.lax.fori_loop(0, squarings, square, (matrix, jnp.zeros(()), jnp.ones(())))[1]


@jax.jit
def is_hurwitz(matrix: Matrix, rate: ArrayLike) -> Flag:
    """Whether all eigenvalues lie left of the imaginary axis. It tells best for those of size `rate`."""
    shift = rate * jnp.eye(len(matrix))
    cayley = product(shift + matrix, inverse(shift - matrix)[0])
    return log_spectral_radius(cayley, squarings=48) < 0
