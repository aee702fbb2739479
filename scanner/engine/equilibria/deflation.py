"""Saddles that lie on no curve of invasion, as where alike groups part: by Newton's method with deflation.

The rates are divided by a measure of the distance from each known equilibrium, so that none is found twice
(Farrell, Birkisson and Funke 2015). That only changes the length of each step.
"""

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.equilibria.balance import balance
from scanner.engine.equilibria.steady_states import SteadyStates, enter
from scanner.numerics.trees import picked
from scanner.numerics.types import Count, Flag, Row
from scanner.structure.trials import random_for

MOST_ITERATIONS, MOST_TRIES = 30, 96


def with_saddles(field: LogField, known: SteadyStates, is_needed: Flag) -> SteadyStates:
    """While the indices show that one is missing. Each search begins beside a known equilibrium."""
    system = field.system
    offsets = np.transpose([random_for(name).normal(size=MOST_TRIES) for name in system.names])
    offsets *= th.SADDLE_SEARCH * system.diseased

    def search(carry: tuple[Count, SteadyStates]) -> tuple[Count, SteadyStates]:
        tried, known = carry
        is_inner = known.is_real & (known.z > th.PRESENT).all(axis=1)
        slot = jnp.argmax(jnp.cumsum(is_inner) > tried % is_inner.sum())
        z, has_arrived = _deflated(field, known, picked(known.z, slot) + picked(jnp.asarray(offsets), tried))
        none, no = jnp.zeros(len(system.siphons), bool), jnp.zeros((), bool)
        return tried + 1, jax.lax.cond(has_arrived, lambda: enter(field, known, z, none, no), lambda: known)

    def goes_on(carry: tuple[Count, SteadyStates]) -> Flag:
        tried, known = carry
        return is_needed & (tried < MOST_TRIES) & (known.index_sum > 1) & (known.entered < len(known.z))

    return jax.lax.while_loop(goes_on, search, (jnp.int32(0), known))[1]


def _deflated(field: LogField, known: SteadyStates, z: Row) -> tuple[Row, Flag]:
    def step(carry: tuple[Row, Flag, Count]) -> tuple[Row, Flag, Count]:
        z, _, left = carry
        growth, matrix, _ = balance(field, jnp.exp(z), jnp.zeros(len(z), bool))
        newton = -matrix.with_diagonal(-growth).factorised().solve(growth)
        squares = ((z - known.z) ** 2).sum(axis=1)
        repulsion = 2 * ((z - known.z) * newton).sum(axis=1) / (squares * (1 + squares))
        change = newton / (1 + jnp.where(known.is_real, repulsion, 0).sum())
        size, has_arrived = jnp.abs(change).max(), jnp.abs(newton).max() < th.CONVERGED
        change *= jnp.minimum(th.WIDEST_DEFLATED / size, 1)
        return z + change, has_arrived, jnp.where(has_arrived | jnp.isnan(size), 0, left - 1)

    first = z, jnp.zeros((), bool), jnp.int32(MOST_ITERATIONS)
    return jax.lax.while_loop(lambda carry: carry[2] > 0, step, first)[:2]
