"""The coefficients a and b of Castillo-Chavez and Song (2004), as numbers.

The right eigenvector has a level of 1, and its product with the left one is 1. So beside the threshold
the level x obeys x' = a x²/2 + b (β - β*) x.
"""

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Columns, Floats
from scanner.backends.rows import map_rows
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.system import System
from scanner.models.values import Values
from scanner.numerics.types import Matrix, Row, Scalar
from scanner.theory.equilibria.reproduction import logs_of

FEW = 1e-25  # infected, against the hosts: enough to choose the side of a kink


def coefficients(system: System, values: Columns, free: Floats) -> tuple[float, float]:
    """At one point with R0 = 1, which has this disease-free state."""
    logs, size = logs_of(system), len(free)
    diseased, hosts = np.flatnonzero(logs.diseased), np.flatnonzero(~logs.diseased)
    state = free + FEW * max(free.max(), 1e-3) * logs.diseased

    def along(directions: Floats) -> Floats:
        own = {name: np.full(len(directions), value) for name, value in values.items()}
        return np.asarray(map_rows(_changes, logs, system.identity, own, state + 0 * directions, directions))

    jacobian, right = np.nan_to_num(along(np.eye(size))[:, 0].T), np.zeros(size)
    lefts, _, rights = np.linalg.svd(jacobian[np.ix_(diseased, diseased)])
    right[diseased] = rights[-1] / (logs.level_weights[diseased] @ rights[-1])
    rows = np.vstack([jacobian[hosts], logs.weights])
    rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    right[hosts] = np.linalg.lstsq(rows[:, hosts], -rows @ right)[0]
    _, a, b = along(right[None])[0][:, diseased] @ lefts[:, -1] / (lefts[:, -1] @ right[diseased])
    return float(a), float(b)


def _changes(logs: LogSystem, values: dict[str, Scalar], state: Row, direction: Row) -> Matrix:
    """Of the rates along a direction: the first derivative, the second, and the first by the transmission."""
    name = logs.model.scaled

    def slope(state: Row, rate: Scalar) -> Row:
        return jax.jvp(lambda y: logs.rates(y, Values(values | {name: rate})), (state,), (direction,))[1]

    first, second = jax.jvp(lambda y: slope(y, values[name]), (state,), (direction,))
    mixed = jax.jvp(lambda rate: slope(state, rate), (values[name],), (jnp.ones_like(values[name]),))[1]
    return jnp.stack([first, second, mixed])
