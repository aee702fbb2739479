"""Arithmetic on states, which are tuples of scalars or of vectors, and on records of them."""

from typing import TypeVar

import jax
import jax.numpy as jnp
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


def row(table: Tree, index: int | slice | Count) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], table)


def in_precision(dtype: str, tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, tree)
