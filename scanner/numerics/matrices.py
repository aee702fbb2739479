"""Small dense matrices in plain arithmetic. Library eigenvalue routines would leave a GPU or stall it."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from scanner.numerics.types import Flag, Matrix, Scalar


def product(left: Matrix, right: Matrix) -> Matrix:
    return (left[:, :, None] * right).sum(axis=1)


def inverse(matrix: Matrix) -> tuple[Matrix, Scalar]:
    """The inverse and the sign of the determinant, by Gauss-Jordan elimination with row pivoting."""
    size = len(matrix)
    rows = jnp.arange(size)[:, None]
    work = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    sign = jnp.ones((), matrix.dtype)
    for column in range(size):
        best = column + jnp.argmax(jnp.abs(work[column:, column]))
        pivot = jnp.where(rows == best, work, 0).sum(axis=0)
        work = jnp.where(rows == best, work[column], work)
        sign *= jnp.sign(pivot[column]) * jnp.where(best == column, 1, -1)
        pivot = pivot / pivot[column]
        work = jnp.where(rows == column, pivot, work - work[:, column, None] * pivot)
    return work[:, size:], sign


def log_spectral_radius(matrix: Matrix, squarings: int) -> Scalar:
    """By Gelfand's formula; the error is about 2^-squarings times the logarithm of the conditioning."""

    def square(_: int, carry: tuple[Matrix, Scalar, Scalar]) -> tuple[Matrix, Scalar, Scalar]:
        power, total, weight = carry
        size = jnp.maximum(jnp.abs(power).max(), 1e-300)
        return product(power / size, power / size), total + weight * jnp.log(size), weight / 2

    return jax.lax.fori_loop(0, squarings, square, (matrix, jnp.zeros(()), jnp.ones(())))[1]


def is_hurwitz(matrix: Matrix, rate: ArrayLike) -> Flag:
    """Whether all eigenvalues lie left of the imaginary axis. It tells best for those of size `rate`."""
    shift = rate * jnp.eye(len(matrix))
    cayley = product(shift + matrix, inverse(shift - matrix)[0])
    return log_spectral_radius(cayley, squarings=48) < 0
