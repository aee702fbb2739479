"""A JAX function of one point, compiled once and applied to any number of rows."""

import math
from collections.abc import Callable, Hashable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from scanner.backends.cache import PACKAGE, source_digest
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.backends.fused.program import fused_rows
from scanner.backends.xla.executable import executable
from scanner.numerics.platforms import host_device, jax_settings
from scanner.numerics.types import Count, Row

Velocity = Callable[[Row, PyTree], Row]  # of a state, given the values of its point

CAPACITY = 512  # rows in a call
BLOCK = 16  # rows computed together: a short call skips the other blocks


_untranslatable: set[Hashable] = set()


def _kernel_name(function: Callable[..., PyTree], identity: Hashable) -> Hashable:
    return function.__name__, identity, source_digest(PACKAGE / "theory")


def map_rows(
    function: Callable[..., PyTree], subject: Hashable, identity: str | None, *columns: PyTree
) -> PyTree:
    """`function(subject, *row)` for each row. The `identity` of the subject lets the code be kept on disk."""
    columns = jax.tree.map(lambda leaf: np.asarray(leaf, float), columns)
    name = _kernel_name(function, identity or subject)
    if name not in _untranslatable:
        try:
            return fused_rows(lambda row: function(subject, *row), name, bool(identity), columns)
        except UnsupportedError:
            _untranslatable.add(name)
    return _on_xla(function, subject, identity, *columns)


def _on_xla(
    function: Callable[..., PyTree], subject: Hashable, identity: str | None, *columns: PyTree
) -> PyTree:
    leaves, structure = jax.tree.flatten(columns)
    count = len(leaves[0])
    # One table crosses to the device much faster than many columns.
    shapes = tuple(leaf.shape[1:] for leaf in leaves)
    table = np.column_stack([leaf.reshape(count, math.prod(leaf.shape[1:])) for leaf in leaves])
    name = _kernel_name(function, identity or subject), shapes, str(structure)

    def unpacked(row: Row) -> PyTree:
        parts = jnp.split(row, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return function(subject, *jax.tree.unflatten(structure, map(jnp.reshape, parts, shapes)))

    kernel = executable(name, bool(identity), lambda: partial(_in_blocks, unpacked), host_device())
    pieces = []
    with jax_settings():
        for start in range(0, max(count, 1), CAPACITY):
            size = min(count - start, CAPACITY)
            padded = np.empty((CAPACITY, table.shape[1]))
            padded[:size], padded[size:] = table[start : start + size], table[start] if count else 0
            pieces.append(jax.tree.map(np.asarray, kernel(padded, np.int32(size))))
    whole = pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)
    return jax.tree.map(lambda leaf: leaf[:count], whole)


def _in_blocks(function: Callable[[Row], PyTree], table: Float[Array, "rows n"], count: Count) -> PyTree:
    blockwise = jax.jit(jax.vmap(function))  # jit, so that it is traced once

    def fill(block: Count, results: PyTree) -> PyTree:
        found = blockwise(jax.lax.dynamic_slice_in_dim(table, block * BLOCK, BLOCK))
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, block * BLOCK, 0),
            results,
            found,
        )

    shapes = jax.eval_shape(blockwise, table[:BLOCK])
    empty = jax.tree.map(lambda leaf: jnp.zeros((CAPACITY, *leaf.shape[1:]), leaf.dtype), shapes)
    return jax.lax.fori_loop(0, -(-count // BLOCK), fill, empty)
