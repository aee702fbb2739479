"""Many runs in a block of lanes. After each turn, lanes whose run has ended take the next.

An idle lane costs as much as a busy one, so the last runs move into ever narrower blocks.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from scanner.backends.xla.plan import Plan
from scanner.engine.contract import PointData, Runs
from scanner.engine.passes import Scheme
from scanner.engine.results import Ending, Start
from scanner.numerics.trees import Tree, choose, row
from scanner.numerics.types import Count, Flag, Scalar

Places = Int[Array, " lanes"]  # flat indices of (point, start); past the end for an idle lane
Tasks = tuple[Start, Bool[Array, "points starts"], Ending]  # with those that are due


class LaneState(NamedTuple):
    tasks: Places
    data: PointData
    runs: PyTree
    ended: Count
    endings: Float[Array, "tasks entries"]
    turns: Count


class Lanes:
    """The runs of one analysed batch that are due. The others keep their `endings`."""

    def __init__(
        self,
        runs_at: Callable[[PointData], Runs],
        scheme: Scheme,
        plan: Plan,
        data: PointData,
        tasks: Tasks,
    ) -> None:
        starts, is_due, endings = tasks
        self.runner, self.data, self.plan = runs_at, data, plan
        self.shape, self.total = is_due.shape, is_due.size
        self.starts, endings = jax.tree.map(
            lambda leaf: leaf.reshape(self.total, *leaf.shape[2:]), (starts, endings)
        )
        # One scatter of flat rows costs less than one for each entry of an ending.
        self.endings, self.unravel = _flat(endings), ravel_pytree(row(endings, 0))[1]
        order = np.array(scheme.slowest_first, np.int32)
        numbers = jnp.asarray(order)[:, None] + self.shape[1] * jnp.arange(self.shape[0], dtype=jnp.int32)
        self.queue = _selected(numbers.ravel(), is_due.T[order].ravel())
        self.queued = is_due.sum(dtype=jnp.int32)
        self._turn = jax.jit(lambda data, run: self.runner(data).turn(run))  # traced once for all widths

    def integrate(self) -> tuple[Ending, Scalar]:
        """The ending of every start of every point, and the turns of all lanes, idle ones included."""
        block, lane_turns = self.fill(), jnp.zeros(())
        for width, narrower in pairwise((*self.plan.lanes, 0)):
            # By the time that the runs fit into fewer lanes, the queue is empty.
            turn = self.turn_and_refill if width == self.plan.lanes[0] else self.turn
            block = jax.lax.while_loop(partial(self._outnumber, narrower), turn, block)
            lane_turns += block.turns.astype(float) * width
            block = self.narrowed(block, narrower) if narrower else block
        return jax.vmap(jax.vmap(self.unravel))(block.endings.reshape(*self.shape, -1)), lane_turns

    def fill(self) -> LaneState:
        zero, tasks = jnp.int32(0), self.queue[: self.plan.lanes[0]]
        data, starts = self._load(tasks)
        runs = jax.vmap(lambda data, start: self.runner(data).begin(start))(data, starts)
        return LaneState(tasks, data, runs, zero, self.endings, zero)

    def turn(self, block: LaneState) -> LaneState:
        block, has_ended = self._advance(block)
        tasks = jnp.where(has_ended, self.total, block.tasks)
        return block._replace(tasks=tasks, ended=block.ended + has_ended.sum(dtype=jnp.int32))

    def turn_and_refill(self, block: LaneState) -> LaneState:
        def restart(data: PointData, start: Start, is_new: Flag, run: PyTree) -> PyTree:
            return choose(is_new, self.runner(data).begin(start), run)

        block, has_ended = self._advance(block)
        ended = block.ended + jnp.cumsum(has_ended, dtype=jnp.int32)
        following = self.queue.at[len(block.tasks) + ended - 1].get(mode="clip")
        tasks = jnp.where(has_ended, following, block.tasks)
        data, starts = self._load(tasks)
        runs = jax.vmap(restart)(data, starts, has_ended, block.runs)
        return block._replace(tasks=tasks, data=data, runs=runs, ended=ended[-1])

    def narrowed(self, block: LaneState, width: int) -> LaneState:
        lanes = len(block.tasks)
        busy = _selected(jnp.arange(lanes, dtype=jnp.int32), block.tasks < self.total)[:width]
        tasks, data, runs = _rows((block.tasks, block.data, block.runs), jnp.minimum(busy, lanes - 1))
        tasks = jnp.where(busy < lanes, tasks, self.total)
        return block._replace(tasks=tasks, data=data, runs=runs, turns=jnp.int32(0))

    def _outnumber(self, lanes: int, block: LaneState) -> Flag:
        return self.queued - block.ended > lanes

    def _advance(self, block: LaneState) -> tuple[LaneState, Bool[Array, " lanes"]]:
        """A turn of every run, with the endings recorded; and which runs ended."""
        runs, ending = jax.vmap(self._turn)(block.data, block.runs)
        has_ended = (ending.code != 0) & (block.tasks < self.total)
        endings = block.endings.at[jnp.where(has_ended, block.tasks, self.total)].set(
            _flat(ending), mode="drop"
        )
        return block._replace(runs=runs, endings=endings, turns=block.turns + 1), has_ended

    def _load(self, tasks: Places) -> tuple[PointData, Start]:
        held = jnp.minimum(tasks, self.total - 1)  # an idle lane goes through the motions of the last start
        return _rows(self.data, held // self.shape[1]), _rows(self.starts, held)


def _flat(endings: Ending) -> Float[Array, "rows entries"]:
    return jax.vmap(lambda one: ravel_pytree(one)[0])(endings)


def _selected(indices: Int[Array, " tasks"], mask: Bool[Array, " tasks"]) -> Int[Array, " tasks+1"]:
    """The indices where `mask` holds, and then its length, at least once."""
    places = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, mask.size + 1)
    return jnp.full(mask.size + 1, mask.size, jnp.int32).at[places].set(indices, mode="drop")


def _rows(table: Tree, index: Places) -> Tree:
    """Unsigned indices spare XLA the code that wraps negative ones."""
    return jax.tree.map(lambda leaf: leaf.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds"), table)
