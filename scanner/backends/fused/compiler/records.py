"""Pytrees of arrays as rows of bytes, which is how compiled code takes and gives them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree


@dataclass(frozen=True)
class Member:
    """One array of a row. With a `step`, it is one of several, of which a task's column picks one."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    step: int = 0

    def by_column(self) -> "Member":
        return replace(self, shape=self.shape[1:], step=math.prod(self.shape[1:]) * self.dtype.itemsize)

    def within(self, rows: np.ndarray) -> np.ndarray:
        """A view of this array in each row of bytes."""
        end = self.offset + math.prod(self.shape) * self.dtype.itemsize
        return rows[:, self.offset : end].view(self.dtype).reshape(len(rows), *self.shape)


class Record(NamedTuple):
    """A pytree of members, and the bytes of the row in which they lie."""

    members: PyTree
    size: int

    def pack(self, tree: PyTree, count: int) -> np.ndarray:
        rows = np.empty((count, self.size), np.uint8)
        for member, values in zip(jax.tree.leaves(self.members), jax.tree.leaves(tree), strict=True):
            member.within(rows)[...] = values
        return rows

    def view(self, rows: np.ndarray) -> PyTree:
        return jax.tree.map(lambda member: member.within(rows), self.members)

    def unpack(self, rows: np.ndarray) -> PyTree:
        return jax.tree.map(np.copy, self.view(rows))

    @property
    def shapes(self) -> PyTree:
        return jax.tree.map(lambda member: jax.ShapeDtypeStruct(member.shape, member.dtype), self.members)


def record_of(tree: PyTree) -> Record:
    """For arrays, or for their shapes."""
    leaves, structure = jax.tree.flatten(tree)
    members, size = [], 0
    for leaf in leaves:
        dtype = np.dtype(leaf.dtype)
        size += -size % dtype.itemsize
        members.append(Member(size, leaf.shape, dtype))
        size += math.prod(leaf.shape) * dtype.itemsize
    return Record(jax.tree.unflatten(structure, members), size + -size % 8)
