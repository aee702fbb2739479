"""The parameter columns of a batch, built on the device from the few values along its axes."""

import math
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Floats
from scanner.backends.cache import executable
from scanner.experiment import Experiment
from scanner.numerics.settings import jax_settings

MOST_CHUNK_POINTS = 2**14


def device_columns(
    parts: Sequence[tuple[Experiment, range]],
    defaults: Mapping[str, float],
    capacity: int,
    device: jax.Device,
) -> dict[str, jax.Array]:
    """A column for each name in `defaults`: the chosen points of each grid in turn, then repeats."""
    columns = None
    position = 0
    with jax_settings():
        for grid, points in parts:
            arguments = (
                columns,
                *_layout(grid, defaults),
                np.array([position, points.start, len(points)], np.int32),
            )
            name = ("grid", tuple(defaults), capacity)
            build = executable(name, True, lambda: _writer(tuple(defaults), capacity), arguments, device)
            columns, position = build(*arguments), position + len(points)
    assert columns is not None
    return columns


def _layout(grid: Experiment, defaults: Mapping[str, float]) -> tuple[Floats, NDArray[np.int32]]:
    """All values in one table of fixed length, and for each name its offset, stride and count."""
    table, rows, offset = np.zeros(MOST_CHUNK_POINTS + len(defaults)), [], 0
    for name, default in defaults.items():
        values = grid.varied.get(name, np.array([grid.fixed.get(name, default)]))
        stride = math.prod(grid.shape[list(grid.varied).index(name) + 1 :]) if name in grid.varied else 1
        table[offset : offset + len(values)] = values
        rows.append((offset, stride, len(values)))
        offset += len(values)
    return table, np.array(rows, np.int32)


def _writer(names: tuple[str, ...], capacity: int) -> Callable[..., dict[str, jax.Array]]:
    def write(
        columns: dict[str, jax.Array] | None, table: jax.Array, rows: jax.Array, span: jax.Array
    ) -> dict[str, jax.Array]:
        position, first, count = span
        place = jnp.arange(capacity, dtype=jnp.int32) - position
        point = first + place % count
        fresh = {
            name: table[offset + point // stride % length]
            for name, (offset, stride, length) in zip(names, rows, strict=True)
        }
        if columns is None:
            return fresh
        return {name: jnp.where(place < 0, columns[name], fresh[name]) for name in names}

    return write
