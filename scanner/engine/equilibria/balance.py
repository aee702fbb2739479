"""Steady states, some of whose compartments are held empty: their balance, and finding one.

Every compartment gets a trickle of inflow. So one that runs empty has a logarithm like any other.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.numerics.sparse import SparseMatrix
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
    matrix: SparseMatrix
    terms: Row


@jax.jit
def balance(field: LogField, y: Row, held: Compartments) -> Balance:
    """At these amounts."""
    per_amount = 1 / y
    growth = (field.flow(y) + math.exp(th.EMPTY)) * per_amount
    matrix = field.response(y).scaled(per_amount).without(held, -field.rate)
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
        factor = growth / (jnp.abs(matrix.diagonal()) + 1e-12 * field.rate)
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
        fastest = jnp.abs(matrix.diagonal()).max() + field.rate
        shift = jnp.where(left == MOST_ITERATIONS, jnp.where(begins_as_newton, 1e-16, 1) * fastest, shift)
        factors = matrix.with_diagonal(-shift).factorised()
        relative = -factors.solve(growth)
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
