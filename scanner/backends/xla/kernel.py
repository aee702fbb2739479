"""One pass over a batch of points, as a single function for XLA: `point.classify`, stage by stage."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scanner.backends.xla.lanes import Lanes
from scanner.backends.xla.plan import Plan
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis
from scanner.engine.method import Method, as_found
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import Verdict
from scanner.numerics.types import Count, Scalar

Points = dict[str, Float[Array, " capacity"]]


def classify_batch(
    system: System, scheme: Scheme, plan: Plan, shared: Shared, given: Points, count: Count
) -> tuple[Verdict, Scalar]:
    """The verdicts at the first `count` points of `given`, and the steps that all lanes took.

    Constants that `shared` leaves out become part of the code.
    """
    shared = shared._replace(constants=dict(system.constants) | shared.constants)
    analysis = analyse_batch(system, scheme, plan, shared, given, count)
    endings, lane_turns = Lanes(system, scheme, plan, shared, analysis).integrate()
    method = Method(system, scheme)
    found = jax.vmap(partial(method.close, shared))(analysis.data, jax.vmap(as_found)(endings))
    verdicts = jax.vmap(partial(method.judge, shared))(analysis, found)
    return verdicts, lane_turns * scheme.burst


def analyse_batch(
    system: System, scheme: Scheme, plan: Plan, shared: Shared, given: Points, count: Count
) -> Analysis:
    """A block at a time, so that the work stays in the cache. Blocks past `count` cost nothing."""
    blocks = plan.capacity // plan.block
    analyse_block = jax.jit(jax.vmap(partial(Method(system, scheme).analyse, shared)))  # traced once

    def one(numbered: tuple[Count, Points]) -> Analysis:
        index, block = numbered
        zeros = jax.tree.map(jnp.zeros_like, analyse_block.eval_shape(block))
        return jax.lax.cond(index * plan.block < count, analyse_block, lambda _: zeros, block)

    given = {name: column.reshape(blocks, plan.block) for name, column in given.items()}
    analysis = jax.lax.map(one, (jnp.arange(blocks), given))
    analysis = jax.tree.map(lambda leaf: leaf.reshape(plan.capacity, *leaf.shape[2:]), analysis)
    return analysis._replace(is_started=analysis.is_started & (jnp.arange(plan.capacity) < count)[:, None])
