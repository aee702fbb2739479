"""One pass over a batch of points, as a single function for XLA: `point.classify`, stage by stage."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from scanner.backends.xla.lanes import Lanes, Tasks
from scanner.backends.xla.plan import Plan
from scanner.coordinates.system import System
from scanner.engine.method import Method
from scanner.engine.passes import Scheme, Shared
from scanner.engine.results import End, Verdict
from scanner.numerics.trees import choose, in_precision, row
from scanner.numerics.types import Count, Scalar

Points = dict[str, Float[Array, " capacity"]]


def classify_batch(
    system: System, scheme: Scheme, plan: Plan, shared: Shared, given: Points, count: Count
) -> tuple[Verdict, Scalar]:
    """The verdicts at the first `count` points of `given`, and the steps that all lanes took.

    Constants that `shared` leaves out become part of the code.
    """
    shared = shared._replace(constants=dict(system.constants) | shared.constants)
    method = Method(system, scheme)
    analysis = _in_blocks(partial(method.analyse, shared), plan.block, count, given)
    is_given = jnp.arange(plan.capacity) < count
    starts, is_due, lane_turns = analysis.starts, analysis.is_started & is_given[:, None], jnp.zeros(())
    endings = jax.vmap(lambda data, own: jax.vmap(method.runner(shared, data).no_ending)(own))(
        analysis.data, starts
    )
    if scheme.has_scouts:
        data = in_precision("float32", analysis.data)

        def wave(carry: tuple[Tasks, Scalar]) -> tuple[Tasks, Scalar]:
            (starts, is_due, endings), lane_turns = carry
            with jax.named_scope("scouts"):
                tasks = in_precision("float32", starts), is_due, endings
                endings, turns = Lanes(partial(method.scouts, shared), scheme, plan, data, tasks).integrate()
            onward = jax.vmap(partial(method.hand_over, shared))(analysis.data, starts, endings)
            # A point whose scouts are done must not feel how many waves the others take.
            starts, endings = jax.vmap(choose)(is_due.any(axis=1), onward, (starts, endings))
            return (starts, endings.code == End.paused, endings), lane_turns + turns

        first = (starts, is_due, endings), lane_turns
        (starts, _, endings), lane_turns = jax.lax.while_loop(lambda carry: carry[0][1].any(), wave, first)
        is_due, plan = endings.code == End.handed_over, plan.after_scouts
    data, starts = in_precision(scheme.dtype, (analysis.data, starts))
    runs = Lanes(partial(method.runner, shared), scheme, plan, data, (starts, is_due, endings))
    endings, turns = runs.integrate()
    found = jax.vmap(partial(method.as_found, shared))(analysis.data, endings)
    if method.strategies.closer:
        found = _in_blocks(partial(method.close, shared), plan.closing_block, count, analysis.data, found)
    verdicts = jax.vmap(partial(method.judge, shared))(analysis, found)
    return verdicts, (lane_turns + turns) * scheme.burst


def _in_blocks(stage: Callable[..., PyTree], size: int, count: Count, *tables: PyTree) -> PyTree:
    """So that the work stays in the cache, and few points wait for a slow one.

    Blocks past `count` repeat the last result. At parameters of 0, a loop in a user's field might never end.
    """
    capacity, of_block = len(jax.tree.leaves(tables)[0]), jax.jit(jax.vmap(stage))  # traced once
    if size == capacity:
        return of_block(*tables)

    def one(last: PyTree, numbered: tuple[Count, PyTree]) -> tuple[PyTree, PyTree]:
        index, block = numbered
        result = jax.lax.cond(index * size < count, of_block, lambda *_: last, *block)
        return result, result

    blocks = jax.tree.map(lambda leaf: leaf.reshape(capacity // size, size, *leaf.shape[1:]), tables)
    zeros = jax.tree.map(jnp.zeros_like, of_block.eval_shape(*row(blocks, 0)))
    results = jax.lax.scan(one, zeros, (jnp.arange(capacity // size), blocks))[1]
    return jax.tree.map(lambda leaf: leaf.reshape(capacity, *leaf.shape[2:]), results)
