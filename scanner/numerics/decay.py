"""Whether all eigenvalues of a large sparse matrix lie left of the imaginary axis, by solves alone.

A Cayley transform maps that half plane onto the unit disc, whatever its shift. So under any sequence of them
a vector that has some of every mode dies away if and only if the matrix is stable.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.numerics.bordered import BorderedMatrix, Factors
from scanner.numerics.types import Count, Flag, Row, Scalar

GONE, GROWN = -22.0, 30.0  # in the logarithm of the vector's size
FIRST_SOLVES, MORE_SOLVES = 8, 4  # for each shift


class _Iterate(NamedTuple):
    """`speed` adds up logarithms of the size of the eigenvalues that remain in the vector."""

    vector: Row
    growth: Scalar
    speed: Scalar
    solves: Count


def generic(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=size)


def decay_sign(matrix: BorderedMatrix, shift: Scalar, rounds: int, is_needed: Flag) -> Scalar:
    """-1 if it is stable, 1 if not, and 0 if these rounds do not tell. Each round chooses the next shift."""

    def is_open(growth: Scalar) -> Flag:
        return is_needed & (growth > GONE) & (growth < GROWN)

    def one_round(carry: tuple[_Iterate, Scalar, Count]) -> tuple[_Iterate, Scalar, Count]:
        first, shift, done = carry
        factors, solves = matrix.with_diagonal(-shift).factorised(), FIRST_SOLVES + MORE_SOLVES * done

        def transform(at: _Iterate) -> _Iterate:
            solved = shift * factors.solve(at.vector)
            after, speed = -2 * solved - at.vector, _size(solved + at.vector) / _size(solved)
            size, is_late = _size(after), 2 * at.solves >= solves
            return _Iterate(
                after / size, at.growth + jnp.log(size), at.speed + is_late * jnp.log(speed), at.solves + 1
            )

        first = first._replace(speed=jnp.zeros(()), solves=jnp.int32(0))
        last = jax.lax.while_loop(lambda at: (at.solves < solves) & is_open(at.growth), transform, first)
        # A shift on an eigenvalue would leave nothing but rounding.
        return last, 1.1 * shift * jnp.exp(2 * last.speed / solves), done + 1

    first = _Iterate(jnp.asarray(generic(matrix.pattern.size)), jnp.zeros(()), jnp.zeros(()), jnp.int32(0))
    growth = jax.lax.while_loop(
        lambda carry: (carry[2] < rounds) & is_open(carry[0].growth), one_round, (first, shift, jnp.int32(0))
    )[0].growth
    return 1.0 * (growth >= GROWN) - (growth <= GONE)


def largest_response(factors: Factors, sizes: Row) -> Scalar:
    """An estimate of the largest entry of |inverse| times `sizes`, as by Hager (1984)."""
    response = jnp.abs(factors.solve(sizes * np.sign(generic(len(sizes)))))
    row = factors.solve_transposed(1.0 * (jnp.arange(len(sizes)) == jnp.argmax(response)))
    return (jnp.abs(row) * sizes).sum()


def _size(vector: Row) -> Scalar:
    return jnp.sqrt((vector * vector).sum())
