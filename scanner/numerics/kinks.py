"""Where a vector field has kinks, found from the min, max, abs and comparisons in its code."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner.numerics.jaxprs import flatten
from scanner.numerics.types import Scalar

SWITCHING = {"min", "max", "abs", "sign", "lt", "le", "gt", "ge"}


def switches_of(function: Callable[..., PyTree], *arguments: PyTree) -> tuple[Scalar, ...]:
    """Values, or arrays of them, that change sign at the kinks. A smooth function has none."""
    graph, dtype = flatten(jax.make_jaxpr(function)(*arguments)), jax.tree.leaves(arguments)[-1].dtype
    if switching := [operation for operation in graph.operations if operation.name in SWITCHING]:
        graph.replay(*arguments)
    operands = ([slot.value for slot in operation.inputs] for operation in switching)
    return tuple(jnp.asarray(first - sum(others), dtype) for first, *others in operands)


def first_kink(before: tuple[Scalar, ...], after: tuple[Scalar, ...]) -> Scalar:
    """The share of the way from one state to another at which a kink comes, or infinity."""
    share = jnp.full((), jnp.inf, before[0].dtype)
    for start, end in zip(before, after, strict=True):
        share = jnp.minimum(
            share, jnp.where(start * end < 0, start / (start - end), jnp.inf).min(initial=jnp.inf)
        )
    return share
