"""Steady states, some of whose compartments are held empty: finding one, and telling its stability.

Every compartment gets a trickle of inflow. So one that runs empty has a logarithm like any other.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.numerics.matrices import cayley_growth, diagonal, equilibrated_inverse, times
from scanner.numerics.sparse import Entries, dense, diagonal_of, factorised, with_diagonal
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Flag, Row, Scalar

MOST_ITERATIONS = 150
OVERSHOOT = 1e-6  # of an amount: a step that takes more than all of it by this much has gone wrong
SMALL_STEP = 0.1  # relative: after one of these, the time steps grow faster


class Balance(NamedTuple):
    """
    Attributes:
        growth: Per capita.
        matrix: The Jacobian of the flow, for relative changes. Newton's method with it is that in the
            amounts, in which most equations are linear.
        terms: The size of the terms of each growth rate, to which its rounding error is proportional.
    """

    growth: Row
    matrix: Entries
    terms: Row


@jax.jit
def balance(field: LogField, y: Row, held: Compartments) -> Balance:
    """At these amounts."""
    per_amount, is_held = 1 / y, tuple(held)
    growth, factors = (field.flow(y) + math.exp(th.EMPTY)) * per_amount, tuple(per_amount)
    matrix = {
        (i, j): jnp.where(is_held[i] | is_held[j], -field.rate if i == j else 0, entry * factors[i])
        for (i, j), entry in field.response(y).items()
    }
    return Balance(jnp.where(held, 0, growth), matrix, jnp.where(held, 0, field.term_sizes(y) * per_amount))


def changed_by(y: Row, relative: Row) -> Row:
    """An amount that Newton's method would empty loses all its digits, and one that it overshoots, a few."""
    return y + y * jnp.where(relative < -1 - OVERSHOOT, -0.99, jnp.maximum(relative, -1 + 1e-13))


def filled(field: LogField, z: Row, held: Compartments) -> Row:
    """With each compartment that is far too empty for its inflow raised, until the two balance.

    Newton's method would change it by a factor such as 1e18, whose rounding error swamps all other changes.
    """

    def sweep(carry: tuple[Row, Count]) -> tuple[Row, Count]:
        growth, matrix, _ = balance(field, jnp.exp(carry[0]), held)
        factor = growth / (jnp.abs(diagonal_of(matrix)) + 1e-12 * field.rate)
        is_empty = (factor > th.FAR_TOO_EMPTY) & (carry[0] < th.PRESENT)
        return carry[0] + jnp.log(jnp.where(is_empty, factor, 1)), jnp.where(is_empty.any(), carry[1] - 1, 0)

    return jax.lax.while_loop(lambda carry: carry[1] > 0, sweep, (z, jnp.int32(len(z))))[0]


@jax.jit
def pseudo_transient(
    field: LogField, z: Row, held: Compartments, is_needed: Flag, begins_as_newton: Flag
) -> tuple[Row, Flag]:
    """Implicit Euler steps that grow into Newton steps. They end on any focus or node, but on no saddle.

    A search that `begins_as_newton` can pass over states that no orbit could.
    """

    def step(carry: tuple[Row, Scalar, Count, Flag]) -> tuple[Row, Scalar, Count, Flag]:
        y, shift, left, _ = carry
        growth, matrix, _ = balance(field, y, held)
        fastest = jnp.abs(diagonal_of(matrix)).max() + field.rate
        shift = jnp.where(left == MOST_ITERATIONS, jnp.where(begins_as_newton, 1e-16, 1) * fastest, shift)
        factors = factorised(with_diagonal(matrix, (-shift,) * len(z)))
        relative = -jnp.stack(factors.solve(growth))
        follows, size = (
            (factors.sign == (-1) ** len(z)) & (relative.min() > -1 - OVERSHOOT),
            jnp.abs(relative).max(),
        )
        has_arrived = follows & (size < th.CONVERGED) & (shift < th.NO_SHIFT * fastest)
        shift *= jnp.where(follows, jnp.where(size < SMALL_STEP, 0.01, 0.25), 3.0)
        after = choose(follows, changed_by(y, relative), y)
        return after, jnp.maximum(shift, 1e-16 * fastest), jnp.where(has_arrived, 0, left - 1), has_arrived

    start = jnp.exp(z), jnp.ones(()), jnp.where(is_needed, MOST_ITERATIONS, 0), jnp.zeros((), bool)
    y, _, _, has_arrived = jax.lax.while_loop(lambda carry: carry[2] > 0, step, start)
    return jnp.log(y), has_arrived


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


@jax.jit
def examine(field: LogField, z: Row, held: Compartments) -> Examination:
    growth, entries, terms = balance(field, jnp.exp(z), held)
    matrix = dense(entries)
    resolvent, sign = equilibrated_inverse(-matrix)
    error = th.NO_SIGN * times(jnp.abs(resolvent), terms).max()
    # The Cayley transform tells best near its shift, which so lies midway between the fastest and the slowest
    # rate. Any will do that is no eigenvalue, as a round multiple of an entry may well be.
    shift = jnp.sqrt(jnp.abs(matrix).max() / jnp.abs(resolvent).max()) * math.pi / 3
    margin = cayley_growth(matrix - diagonal(growth), shift)
    inflow = jnp.where(held, field.flow(y := jnp.where(held, 0, jnp.exp(z))), 0)
    is_real = ~(jnp.abs(inflow) > math.exp(th.PRESENT)).any() & ~field.is_beyond_ceiling(y)
    is_invaded = jnp.zeros((), bool)
    if (bounded := field.system.bounded).any():
        is_real &= ~(bounded & (z > th.CONVERGED)).any()
        is_invaded = (bounded & (z > -th.CONVERGED) & (jnp.diagonal(matrix) > 0)).any()
    is_marginal = ~(jnp.abs(margin) > th.STABILITY_MARGIN) | ~(error < th.ILL_CONDITIONED)
    stability = Stability(is_real, margin < 0, sign < 0, is_marginal, is_invaded)
    return Examination(stability, jnp.abs(times(resolvent, growth)).max(), error)
