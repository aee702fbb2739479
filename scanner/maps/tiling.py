"""A grid cut into chunks. One chunk is one piece of work, one checkpoint file and one HDF5 chunk.

Chunks are about as long along every axis, so that a slice along any two axes touches few of them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Tiling:
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], most_points: int) -> "Tiling":
        extent = list(shape)
        while math.prod(extent) > most_points:
            axis = extent.index(max(extent))
            pieces = -(-shape[axis] // (extent[axis] - 1))  # the fewest that make a chunk shorter
            extent[axis] = -(-shape[axis] // pieces)
        return cls(shape, tuple(extent))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(
            -(-length // extent) for length, extent in zip(self.shape, self.chunk_shape, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def origin(self, chunk: int) -> tuple[int, ...]:
        place = np.unravel_index(chunk, self.counts)
        return tuple(int(index) * extent for index, extent in zip(place, self.chunk_shape, strict=True))

    def slices(self, chunk: int) -> tuple[slice, ...]:
        corners = zip(self.origin(chunk), self.chunk_shape, self.shape, strict=True)
        return tuple(slice(start, min(start + extent, length)) for start, extent, length in corners)

    def extent(self, chunk: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.slices(chunk))

    def size(self, chunk: int) -> int:
        return math.prod(self.extent(chunk))
