"""Work on a row of numbers that follows a table of places, so that the code does not grow with the row."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from scanner.arrays import Floats, Integers, Mask
from scanner.numerics.intrinsics import intrinsic
from scanner.numerics.types import Row

MOST_WRITTEN_OUT = 12  # places: so few are slices, which XLA fuses with what uses them


class Places:
    """Of a row. They compare by their content, so that repeated work is merged."""

    def __init__(self, places: np.ndarray) -> None:
        self.places = np.asarray(places, np.int32)
        self._key = self.places.shape, self.places.tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Places) and self._key == other._key


def _gathered(row: Row, *, at: Places) -> list[Array]:
    axes = lax.GatherDimensionNumbers((), (0,), (0,))
    return [lax.gather(row, at.places[..., None], axes, (1,), mode=lax.GatherScatterMode.PROMISE_IN_BOUNDS)]


_taken = intrinsic("taken", _gathered, lambda row, at: [at.places.shape])


def taken(row: Row, places: np.ndarray) -> Array:
    """`row[places]`."""
    row, flat = jnp.asarray(row), np.ravel(places).tolist()
    if flat and flat == [*range(flat[0], flat[0] + len(flat))]:
        return row[flat[0] : flat[0] + len(flat)].reshape(np.shape(places))
    if len(flat) <= MOST_WRITTEN_OUT:
        return jnp.array([row[place] for place in flat], row.dtype).reshape(np.shape(places))
    return _taken(row, at=Places(places))[0]


def padded(matrix: Floats | Mask) -> tuple[Integers, Floats]:
    """For each row the places of its entries and those entries, with zeros to make the rows equally long."""
    places = np.argsort(matrix == 0, axis=1, kind="stable")[:, : (matrix != 0).sum(axis=1).max(initial=1)]
    return places, np.take_along_axis(matrix, places, axis=1).astype(float)


def weighted(matrix: Floats | Mask, row: Row) -> Row:
    """A constant matrix times a row. The zeros of a large one cost nothing."""
    places, entries = padded(matrix)
    if matrix.size <= MOST_WRITTEN_OUT**2 or 2 * places.shape[1] > len(row):
        return (matrix.astype(row.dtype) * row).sum(axis=1)
    return (entries.astype(row.dtype) * taken(row, places)).sum(axis=1)


class Updates:
    """A list of steps x[target] += a[left]*x[right], or with a division x[target] -= x[left]/x[right].

    `a` is x itself unless it is given. No place may be changed once it has been read.
    """

    def __init__(self) -> None:
        self._batches: list[Integers] = []

    def add(
        self, target: Integers | int, left: Integers | int, right: Integers | int, divides: bool = False
    ) -> None:
        """Steps of which none reads what another changes. The three are broadcast."""
        steps = np.stack(np.broadcast_arrays(target, left, right, int(divides)), axis=-1).reshape(-1, 4)
        self._batches += [steps.astype(np.int32)] * bool(len(steps))

    @cached_property
    def table(self) -> Integers:
        """A row for each step: its target, left and right, and whether it divides."""
        return np.concatenate([np.zeros((0, 4), np.int32), *self._batches])

    def in_rows(self, size: int, reads_itself: bool) -> NDArray[np.int32]:
        """The `table`, cut into rows of independent steps. Spare ones have the target `size`."""
        ready, levels = np.zeros(size, int), []
        for batch in self._batches:
            level = 1 + ready[batch[:, 2 - reads_itself : 3]].max()
            np.maximum.at(ready, batch[:, 0], level)
            levels.append(np.full(len(batch), level))
        order = np.argsort(every := np.concatenate(levels), kind="stable")
        counts = np.bincount(every)[1:]
        width = -(-len(every) // len(counts))
        parts = np.split(self.table[order], np.cumsum(counts)[:-1])
        padded = [np.concatenate([part, np.tile([size, 0, 0, 0], (-len(part) % width, 1))]) for part in parts]
        return np.concatenate(padded).astype(np.int32).reshape(-1, width, 4)

    def __call__(self, x: Array, a: Row | None = None) -> Array:
        """With `a`, x may have columns."""
        return _updated(x, *([] if a is None else [a]), steps=self)[0] if self._batches else x


def _in_levels(x: Array, *given: Row, steps: Updates) -> list[Array]:
    def level(x: Array, own: Array) -> tuple[Array, None]:
        target, left, right, divides = own.astype(jnp.uint32).T
        first = (given[0] if given else x).at[left].get(mode="promise_in_bounds")
        first, second = first.reshape(-1, *[1] * (x.ndim - 1)), x.at[right].get(mode="promise_in_bounds")
        change = first * second if given else jnp.where(divides == 1, -first / second, first * second)
        return x.at[target].add(change, mode="drop"), None

    return [jax.lax.scan(level, x, jnp.asarray(steps.in_rows(len(x), reads_itself=not given)))[0]]


_updated = intrinsic("updated", _in_levels, lambda x, *given, steps: [x])
