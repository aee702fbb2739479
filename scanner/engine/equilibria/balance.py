"""Steady states, some of whose compartments are held empty: finding one, and telling its stability.

Every compartment gets a trickle of inflow. So one that runs empty has a logarithm like any other.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.numerics.matrices import (
    cayley_growth,
    diagonal,
    equilibrated_inverse,
    inverse,
    times,
)
from scanner.numerics.trees import choose
from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar

MOST_ITERATIONS = 150
OVERSHOOT = 1e-6  # of an amount: a step that takes more than all of it by this much has gone wrong
SMALL_STEP = 0.1  # relative: after one of these, the time steps grow faster


class Balance(NamedTuple):
    """
    Attributes:
        growth: Per capita.
        matrix: The Jacobian of the flow, for relative changes. Newton's method with it is that in the
            amounts, in which most equations are linear.
    """

    growth: Row
    matrix: Matrix


@jax.jit
def balance(field: LogField, z: Row, held: Compartments) -> Balance:
    y = jnp.exp(z)
    matrix = jnp.where(
        held[:, None] | held, -field.rate * jnp.eye(len(z)), field.response(y) * (1 / y)[:, None]
    )
    return Balance(jnp.where(held, 0, (field.flow(y) + math.exp(th.EMPTY)) / y), matrix)


def changed_by(z: Row, relative: Row) -> Row:
    """An amount that Newton's method would empty loses all its digits, and one that it overshoots, a few."""
    return z + jnp.log1p(jnp.where(relative < -1 - OVERSHOOT, -0.99, jnp.maximum(relative, -1 + 1e-13)))


@jax.jit
def pseudo_transient(
    field: LogField, z: Row, held: Compartments, is_needed: Flag, begins_as_newton: Flag
) -> tuple[Row, Flag]:
    """Implicit Euler steps that grow into Newton steps. They end on any focus or node, but on no saddle.

    A search that `begins_as_newton` can pass over states that no orbit could.
    """

    def step(carry: tuple[Row, Scalar, Count, Flag]) -> tuple[Row, Scalar, Count, Flag]:
        z, shift, left, _ = carry
        growth, matrix = balance(field, z, held)
        fastest = jnp.abs(jnp.diagonal(matrix)).max() + field.rate
        shift = jnp.where(left == MOST_ITERATIONS, jnp.where(begins_as_newton, 1e-16, 1) * fastest, shift)
        resolvent, sign = equilibrated_inverse(shift * jnp.eye(len(z)) - matrix)
        relative = times(resolvent, growth)
        follows, size = (sign > 0) & (relative.min() > -1 - OVERSHOOT), jnp.abs(relative).max()
        has_arrived = follows & (size < th.CONVERGED) & (shift < th.NO_SHIFT * fastest)
        shift *= jnp.where(follows, jnp.where(size < SMALL_STEP, 0.01, 0.25), 3.0)
        after = choose(follows, changed_by(z, relative), z)
        return after, jnp.maximum(shift, 1e-16 * fastest), jnp.where(has_arrived, 0, left - 1), has_arrived

    start = z, jnp.ones(()), jnp.where(is_needed, MOST_ITERATIONS, 0), jnp.zeros((), bool)
    z, _, _, has_arrived = jax.lax.while_loop(lambda carry: carry[2] > 0, step, start)
    return z, has_arrived


def is_at_rest(field: LogField, z: Row, held: Compartments) -> Flag:
    growth, matrix = balance(field, z, held)
    return (jnp.abs(growth) <= th.BALANCED * (jnp.abs(matrix).sum(axis=1) + field.rate)).all()


class Stability(NamedTuple):
    """Among the compartments that are not held.

    Attributes:
        is_real: Nothing flows into those that are, so that the steady state is an equilibrium of the model.
        is_saddle: An odd number of eigenvalues is positive.
    """

    is_real: Flag
    is_stable: Flag
    is_saddle: Flag
    is_marginal: Flag


@jax.jit
def stability(field: LogField, z: Row, held: Compartments) -> Stability:
    growth, matrix = balance(field, z, held)
    matrix -= diagonal(growth)
    # Any positive shift will do that is no eigenvalue, as a round multiple of an entry may well be.
    shift = jnp.abs(matrix).sum() / len(z) ** 2 + 1e-2 * jnp.abs(matrix).max() * math.pi
    # A level that is tiny moves slowly, so the model's own rates are the measure too.
    shift += 1e-2 * (field.term_sizes(jnp.exp(z)) / jnp.exp(z) * ~held).max()
    margin = cayley_growth(matrix, shift)
    inflow = jnp.where(held, field.flow(jnp.where(held, 0, jnp.exp(z))), 0)
    is_real = ~(jnp.abs(inflow) > math.exp(th.PRESENT)).any()
    if field.system.bounded.any():
        is_real &= ~(field.system.bounded & (z > th.CONVERGED)).any()
    return Stability(is_real, margin < 0, inverse(-matrix)[1] < 0, ~(jnp.abs(margin) > th.STABILITY_MARGIN))
