"""A grid cut into chunks, and a finished chunk as bytes: compressed as HDF5 stores it, under a checksum.

One chunk is one piece of work, one checkpoint file and one HDF5 chunk.
"""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
from isal import isal_zlib  # writes zlib's format five times as fast

from scanner.arrays import Columns
from scanner.experiment import Experiment
from scanner.maps.layers import Layer, derived_name, layers_of

GZIP_LEVEL = 1  # higher levels save a few percent and take several times as long


@dataclass(frozen=True)
class Tiling:
    """Chunks are about as long along every axis, so that a slice along any two axes touches few of them."""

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


class Effort(TypedDict):
    """What computed a chunk, and the counts of its steps and repeats."""

    device: str
    backend: str
    work: dict[str, int]


class ChunkFacts(Effort):
    index: int
    ranges: dict[str, list[float]]  # the least and the greatest value of the derived layer


class Chunk(NamedTuple):
    facts: ChunkFacts
    layers: dict[str, bytes]


def compress(tiling: Tiling, index: int, experiment: Experiment, values: Columns, effort: Effort) -> Chunk:
    """Workers do this, so that assembly only copies bytes."""
    extent, layers, derived = tiling.extent(index), layers_of(experiment), derived_name(experiment)
    packed = {name: deflated(tiling, layer, values[name].reshape(extent)) for name, layer in layers.items()}
    ranges = {derived: [float(values[derived].min()), float(values[derived].max())]} if derived else {}
    return Chunk({**effort, "index": index, "ranges": ranges}, packed)


def deflated(tiling: Tiling, layer: Layer, values: np.ndarray) -> bytes:
    """One chunk of one layer, after HDF5's shuffle and gzip filters."""
    whole = np.ascontiguousarray(values, layer.dtype)
    if whole.shape != tiling.chunk_shape:
        whole = np.full(tiling.chunk_shape, layer.fill, layer.dtype)
        whole[tuple(map(slice, values.shape))] = values
    planes = whole.reshape(-1, 1).view(np.uint8).T
    return isal_zlib.compress(np.ascontiguousarray(planes), GZIP_LEVEL)  # `tobytes` would block other threads


def to_bytes(chunk: Chunk, seal: bytes) -> bytes:
    """`seal` ties the checksum to one run, so that a stray file from another counts as damaged."""
    header = json.dumps([chunk.facts, {name: len(packed) for name, packed in chunk.layers.items()}])
    body = b"".join([header.encode(), b"\n", *chunk.layers.values()])
    return hashlib.sha256(seal + body).digest() + body


def from_bytes(content: bytes, seal: bytes) -> Chunk | None:
    """None if the content is damaged."""
    checksum, body = content[:32], content[32:]
    if hashlib.sha256(seal + body).digest() != checksum:
        return None
    header, _, rest = body.partition(b"\n")
    facts, lengths = json.loads(header)
    layers, start = {}, 0
    for name, length in lengths.items():
        layers[name] = rest[start : start + length]
        start += length
    return Chunk(facts, layers)
