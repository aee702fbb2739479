"""Arithmetic on states, which are tuples of scalars or of vectors, and on records of them."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from scanner.numerics.types import Count, Flag, Scalar, Vector

Tree = TypeVar("Tree")


def moved(start: Tree, length: ArrayLike, direction: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a + length * b, start, direction)


def scaled(factor: ArrayLike, vector: Tree) -> Tree:
    return jax.tree.map(lambda a: factor * a, vector)


def difference(left: Tree, right: Tree) -> Tree:
    return jax.tree.map(jnp.subtract, left, right)


def total(vector: Vector) -> Scalar:
    first, *others = map(jnp.sum, vector)
    return sum(others, first)


def dot(left: Vector, right: Vector) -> Scalar:
    return total(jax.tree.map(jnp.multiply, left, right))


def choose(condition: Flag, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def larger(left: Tree, right: Tree) -> Tree:
    """One instruction, where `jnp.maximum` takes three. Only a NaN on the right is passed on."""
    return jax.tree.map(lambda a, b: jax.lax.select(a > b, a, b), left, right)


def smaller(left: Tree, right: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jax.lax.select(a < b, a, b), left, right)


def row(table: Tree, index: int | slice | Count | np.ndarray) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], table)


def in_precision(dtype: str, tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, tree)


def picked(table: Tree, index: Count) -> Tree:
    """Like `row`, by masks, which vectorise across points where an index of their own would not."""

    def pick(column: Array) -> Array:
        is_row = _rows(column) == index
        return (
            (column & is_row).any(axis=0)
            if column.dtype == bool
            else jnp.where(is_row, column, 0).sum(axis=0, dtype=column.dtype)
        )

    return jax.tree.map(pick, table)


def placed(table: Tree, index: Count, entry: Tree) -> Tree:
    """With `entry` as that row, if there is one."""
    return jax.tree.map(lambda column, new: jnp.where(_rows(column) == index, new, column), table, entry)


def joined(*tables: Tree) -> Tree:
    """The rows of all these tables."""
    return jax.tree.map(lambda *columns: jnp.concatenate(columns), *tables)


def only_first(marks: Array) -> Array:
    return marks & (jnp.arange(len(marks)) == jnp.argmax(marks))


def _rows(column: Array) -> Array:
    return jax.lax.broadcasted_iota(jnp.int32, column.shape, 0)
