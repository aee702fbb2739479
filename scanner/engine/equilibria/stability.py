"""Whether a state is steady, and whether it is stable."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.equilibria.balance import Balance, balance
from scanner.numerics.bordered import BorderedMatrix
from scanner.numerics.decay import decay_sign, generic, largest_response
from scanner.numerics.matrices import cayley_growth, diagonal, equilibrated_inverse, times
from scanner.numerics.types import Flag, Matrix, Row, Scalar

LEAST_IN_BLOCKS, MOST_DENSE = 25, 600  # rows
ROUNDS, ROUNDS_ALONE = 48, 200  # of solves: about the work of the dense test, and where none can follow


class Stability(NamedTuple):
    """Among the compartments that are not held.

    Attributes:
        is_real: Nothing flows into those that are, so that the steady state is an equilibrium of the model.
        is_saddle: An odd number of eigenvalues is positive.
        is_invaded: A share is at its bound of 1, and the rest of the whole can invade.
    """

    is_real: Flag
    is_stable: Flag
    is_saddle: Flag
    is_marginal: Flag
    is_invaded: Flag


class Examination(NamedTuple):
    """`distance` is that to the steady state by Newton's method, and `error` what rounding may add to it.

    Both are relative. A small residual alone proves nothing, since a fast stage makes every other look small.
    """

    stability: Stability
    distance: Scalar
    error: Scalar


class _Linear(NamedTuple):
    """`sign` is that of the determinant of minus the matrix, and `margin` is negative if that is stable."""

    sign: Scalar
    margin: Scalar
    newton: Row
    rounding: Scalar


def _shift(matrix: Matrix | Row, resolvent: Matrix | Row) -> Scalar:
    """The Cayley transform tells best near its shift, which so lies midway between the fastest and the
    slowest rate. Any will do that is no eigenvalue, as a round multiple of an entry may well be."""
    return jnp.sqrt(jnp.abs(matrix).max() / jnp.abs(resolvent).max()) * math.pi / 3


def _densely(at: Balance) -> _Linear:
    matrix = at.matrix.dense()
    resolvent, sign = equilibrated_inverse(-matrix)
    margin = cayley_growth(matrix - diagonal(at.growth), _shift(matrix, resolvent))
    return _Linear(sign, margin, times(resolvent, at.growth), times(jnp.abs(resolvent), at.terms).max())


def _in_blocks(matrix: BorderedMatrix, growth: Row, terms: Row) -> _Linear:
    """The dense test is left for states that are all but neutral."""
    factors, size = matrix.factorised(), len(growth)
    sign, shift = (
        (-1) ** size * factors.sign,
        _shift(matrix.diagonal(), factors.solve(jnp.asarray(generic(size)))),
    )
    whole, has_dense = matrix.with_diagonal(-growth), size <= MOST_DENSE
    # A determinant of the wrong sign settles it.
    margin = jnp.where(sign < 0, 1, decay_sign(whole, shift, ROUNDS if has_dense else ROUNDS_ALONE, sign > 0))
    if has_dense:  # as a loop, since under `vmap` both branches of a condition would run
        margin = jax.lax.while_loop(
            lambda carry: carry[1],
            lambda _: (cayley_growth(whole.dense(), shift), jnp.zeros((), bool)),
            (margin, (margin == 0) & (sign > 0)),
        )[0]
    return _Linear(sign, margin, factors.solve(growth), largest_response(factors, terms))


@jax.jit
def examine(field: LogField, z: Row, held: Compartments) -> Examination:
    at = balance(field, jnp.exp(z), held)
    if isinstance(at.matrix, BorderedMatrix) and len(z) >= LEAST_IN_BLOCKS:
        sign, margin, newton, rounding = _in_blocks(at.matrix, at.growth, at.terms)
    else:
        sign, margin, newton, rounding = _densely(at)
    error = th.NO_SIGN * rounding
    inflow = jnp.where(held, field.flow(y := jnp.where(held, 0, jnp.exp(z))), 0)
    is_real = ~(jnp.abs(inflow) > math.exp(th.PRESENT)).any() & ~field.is_beyond_ceiling(y)
    is_invaded = jnp.zeros((), bool)
    if (bounded := field.system.bounded).any():
        is_real &= ~(bounded & (z > th.CONVERGED)).any()
        is_invaded = (bounded & (z > -th.CONVERGED) & (at.matrix.diagonal() > 0)).any()
    is_marginal = ~(jnp.abs(margin) > th.STABILITY_MARGIN) | ~(error < th.ILL_CONDITIONED)
    stability = Stability(is_real, margin < 0, sign < 0, is_marginal, is_invaded)
    return Examination(stability, jnp.abs(newton).max(), error)
