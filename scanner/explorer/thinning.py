"""Choosing which points of a map go into a page, and reading only those."""

import math

import h5py
import numpy as np
from numpy.typing import NDArray

from scanner.maps.provenance import Outline

Indices = list[NDArray[np.intp]]


def kept_indices(outline: Outline, most_points: int) -> Indices:
    """For each dimension the indices to keep: rows in their order, and an axis by rising value."""
    if outline.is_table:
        # Not every n-th row: of a Sobol sequence or a flattened grid, those cover only part of the space.
        count = min(outline.size, most_points)
        return [np.sort(np.random.default_rng(0).choice(outline.size, count, replace=False))]
    counts = list(outline.shape)
    while math.prod(counts) > most_points:
        longest = counts.index(max(counts))
        counts[longest] -= max(1, counts[longest] // 100)
    return [
        np.argsort(values, kind="stable")[np.linspace(0, len(values) - 1, count).round().astype(np.intp)]
        for values, count in zip(outline.varied.values(), counts, strict=True)
    ]


def read_kept(layer: h5py.Dataset, kept: Indices) -> np.ndarray:
    """A chunk at a time, for the whole layer may not fit in memory."""
    result = np.empty([len(indices) for indices in kept], layer.dtype)
    orders = [np.argsort(indices) for indices in kept]
    rising = [indices[order] for indices, order in zip(kept, orders, strict=True)]
    for box in layer.iter_chunks() if layer.chunks else [tuple(slice(0, length) for length in layer.shape)]:
        sources, targets = [], []
        for part, indices, order in zip(box, rising, orders, strict=True):
            inside = slice(*np.searchsorted(indices, [part.start, part.stop]))
            sources.append(indices[inside] - part.start)
            targets.append(order[inside])
        if all(map(len, sources)):
            result[np.ix_(*targets)] = layer[box][np.ix_(*sources)]
    return result
