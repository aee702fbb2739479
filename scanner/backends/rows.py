"""A JAX function of one point, compiled once and applied to any number of rows."""

from collections.abc import Callable, Hashable

import jax
import numpy as np
from jaxtyping import PyTree

from scanner.backends.cache import PACKAGE, source_digest
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.backends.fused.program import fused_rows
from scanner.backends.xla.executable import executable
from scanner.numerics.platforms import host_device, jax_settings
from scanner.numerics.trees import row
from scanner.numerics.types import Row

Velocity = Callable[[Row, PyTree], Row]  # of a state, given the values of its point

BLOCK = 32  # rows in a call of XLA

_untranslatable: set[Hashable] = set()


def map_rows(
    function: Callable[..., PyTree], subject: Hashable, identity: str | None, *columns: PyTree
) -> PyTree:
    """`function(subject, *row)` for each row. The `identity` of the subject lets the code be kept on disk."""

    def of_row(entries: PyTree) -> PyTree:
        return function(subject, *entries)

    table = jax.tree.map(lambda leaf: np.asarray(leaf, float), columns)
    part = function.__module__.split(".")[1]  # which the key of a scan may leave out
    name = function.__name__, type(subject).__name__, identity or subject, source_digest(PACKAGE / part)
    if name not in _untranslatable:
        try:
            return fused_rows(of_row, name, bool(identity), table)
        except UnsupportedError:
            _untranslatable.add(name)
    return _in_blocks(executable(name, bool(identity), lambda: jax.vmap(of_row), host_device()), table)


def _in_blocks(kernel: Callable[[PyTree], PyTree], table: PyTree) -> PyTree:
    count = len(jax.tree.leaves(table)[0])
    starts = range(0, max(count, 1), BLOCK)
    padded = jax.tree.map(lambda leaf: np.resize(leaf, (BLOCK * len(starts), *leaf.shape[1:])), table)
    with jax_settings():
        pieces = [kernel(row(padded, slice(start, start + BLOCK))) for start in starts]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)
