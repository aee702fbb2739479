"""Derivatives of a vector field along directions. One direction fills one row, so the code stays small."""

from collections.abc import Callable
from functools import reduce

import jax
import numpy as np
from jaxtyping import PyTree

from scanner.arrays import Floats
from scanner.backends.rows import Velocity, map_rows
from scanner.numerics.types import Row
from scanner.theory.equilibria.contract import FieldAtEquilibria


def derivatives(field: FieldAtEquilibria, *directions: Floats) -> list[Floats]:
    """The field, its derivative along the first directions, the derivative of that along the second, …

    Each has axes for the point, the direction and the entry. Entries that a direction lacks are zero.
    """
    (points, size), count = field.state.shape, max(each.shape[1] for each in directions)
    table = np.zeros((points, count, 1 + len(directions), size))
    for slot, each in enumerate([field.state[:, None], *directions]):
        table[:, :, slot, : each.shape[2]] = each
    values = jax.tree.map(lambda leaf: np.repeat(leaf, count, axis=0), field.values)
    found = map_rows(_along, field.velocity, field.identity, table.reshape(-1, *table.shape[2:]), values)
    return [each.reshape(points, count, each.shape[1]) for each in found]


def jacobians(field: FieldAtEquilibria) -> Floats:
    """In units of `field.scale`."""
    n = field.scale.shape[1]
    columns = derivatives(field, field.scale[:, None] * np.eye(n))[1]
    return columns[..., :n].swapaxes(1, 2) / field.scale[:, :, None]


def _along(velocity: Velocity, table: Row, values: PyTree) -> list[Row]:
    def deeper(function: Callable[[Row], list[Row]], direction: Row) -> Callable[[Row], list[Row]]:
        def both(state: Row) -> list[Row]:
            found, changes = jax.jvp(function, (state,), (direction,))
            return [*found, changes[-1]]

        return both

    def plain(state: Row) -> list[Row]:
        return [velocity(state, values)]

    first: Callable[[Row], list[Row]] = plain
    return reduce(deeper, table[1:], first)(table[0])
