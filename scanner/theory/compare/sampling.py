"""Which open points are checked by integration: half are drawn evenly, and half favour what is unusual."""

from itertools import zip_longest

import numpy as np

from scanner.arrays import Columns, Integers, Mask
from scanner.maps.layers import attractor_codes
from scanner.theory.columns import rows


def strata(layers: Columns, shape: tuple[int, ...], is_grid: bool) -> Integers:
    """Equal for points with one set of attractors, and odd where a neighbour has another."""
    kind = attractor_codes(layers).reshape(shape)
    is_boundary = np.zeros(shape, bool)
    for axis in range(len(shape) if is_grid else 0):
        differs, edge = np.moveaxis(np.diff(kind, axis=axis) != 0, axis, 0), np.moveaxis(is_boundary, axis, 0)
        edge[1:] |= differs
        edge[:-1] |= differs
    return (2 * kind + is_boundary).ravel()


class Reservoir:
    """Of each stratum it keeps the `size` points with the least random keys."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.kept: dict[int, list[Columns]] = {}

    def offer(self, index: Integers, layers: Columns, is_wanted: Mask) -> None:
        table = layers | {"index": index, "key": np.random.default_rng(index[0]).random(len(index))}
        for stratum in np.unique(layers["stratum"][is_wanted]) if self.size else ():
            parts = self.kept.setdefault(stratum, [])
            parts.append(rows(table, np.flatnonzero(is_wanted & (layers["stratum"] == stratum))))
            if sum(len(part["key"]) for part in parts) > 4 * self.size:
                parts[:] = [self._least(parts)]

    def _least(self, parts: list[Columns]) -> Columns:
        whole = _joined(parts)
        return rows(whole, np.argsort(whole["key"])[: self.size])

    def sample(self) -> Columns:
        """In the map's order. "is_even" marks those that are a plain random sample."""
        if not self.kept:
            return {"index": np.empty(0, int), "is_even": np.empty(0, bool)}
        pool = _joined([self._least(parts) for parts in self.kept.values()])
        pool = rows(pool, np.argsort(pool["key"]))
        count = len(pool["key"])
        even = count if count <= self.size else (self.size + 1) // 2
        queues = [np.flatnonzero(pool["stratum"][even:] == stratum) + even for stratum in sorted(self.kept)]
        # The strata take turns, however rare, and those on a boundary take three each time.
        thirds = [
            [queue[start::3] for start in range(3)] if stratum % 2 else [queue]
            for stratum, queue in zip(sorted(self.kept), queues, strict=True)
        ]
        turns = zip_longest(*(part for parts in thirds for part in parts))
        favoured = [row for turn in turns for row in turn if row is not None][: self.size - even]
        chosen = np.array([*range(even), *favoured], int)
        chosen = chosen[np.argsort(pool["index"][chosen])]
        return rows(pool, chosen) | {"is_even": chosen < even}


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
