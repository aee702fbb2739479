"""Many runs in a fixed block of lanes. After each turn, lanes whose run has ended take the next."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from scanner.backends.xla.plan import Plan
from scanner.engine.field import State
from scanner.engine.passes import Scheme, Shared
from scanner.engine.runs.run import Ending, Run
from scanner.engine.runs.runner import Runner
from scanner.engine.survey import Site, Survey
from scanner.models.system import System
from scanner.numerics.trees import Tree, choose, in_precision, row
from scanner.numerics.types import Count, Flag

Tasks = Int[Array, " lanes"]  # flat indices of (point, start); past the end for an idle lane


class LaneState(NamedTuple):
    tasks: Tasks
    sites: Site
    runs: Run
    taken: Count  # from the queue
    endings: Float[Array, "tasks entries"]
    bursts: Count


class Lanes:
    """The runs of one surveyed batch."""

    def __init__(self, system: System, scheme: Scheme, plan: Plan, shared: Shared, survey: Survey) -> None:
        self.plan, self.shape, self.total = plan, survey.is_started.shape, survey.is_started.size
        starts = jax.tree.map(lambda leaf: leaf.reshape(self.total, *leaf.shape[2:]), survey.starts)
        self.sites, self.starts, shared = in_precision(scheme.dtype, (survey.site, starts, shared))
        self.runner = partial(Runner, system, scheme, shared)
        # One scatter of flat rows costs less than one for each entry of an ending.
        self.no_ending, self.unravel = ravel_pytree(self.runner(row(self.sites, 0)).no_ending(row(starts, 0)))
        order = np.array(scheme.slowest_first, np.int32)
        tasks = jnp.asarray(order)[:, None] + self.shape[1] * jnp.arange(self.shape[0], dtype=jnp.int32)
        self.queue = _selected(tasks.ravel(), survey.is_started.T[order].ravel())

    def integrate(self) -> tuple[Ending, Count]:
        """The ending of every start of every point, and how many bursts the lanes took."""
        block = jax.lax.while_loop(lambda block: (block.tasks < self.total).any(), self.turn, self.fill())
        return jax.vmap(jax.vmap(self.unravel))(block.endings.reshape(*self.shape, -1)), block.bursts

    def fill(self) -> LaneState:
        zero, endings = jnp.int32(0), jnp.tile(self.no_ending, (self.total, 1))
        tasks, taken = self._take(zero, zero, jnp.ones(self.plan.lanes, bool))
        sites, starts = self._load(tasks)
        runs = jax.vmap(lambda site, start: self.runner(site).begin(start))(sites, starts)
        return LaneState(tasks, sites, runs, taken, endings, zero)

    def turn(self, block: LaneState) -> LaneState:
        def restart(site: Site, start: State, is_new: Flag, run: Run) -> Run:
            return choose(is_new, self.runner(site).begin(start), run)

        runs, ending = jax.vmap(lambda site, run: self.runner(site).turn(run))(block.sites, block.runs)
        has_ended = (ending.code != 0) & (block.tasks < self.total)
        rows = jax.vmap(lambda one: ravel_pytree(one)[0])(ending)
        endings = block.endings.at[jnp.where(has_ended, block.tasks, self.total)].set(rows, mode="drop")
        tasks, taken = self._take(block.tasks, block.taken, has_ended)
        sites, starts = self._load(tasks)
        runs = jax.vmap(restart)(sites, starts, has_ended, runs)
        return LaneState(tasks, sites, runs, taken, endings, block.bursts + 1)

    def _take(self, tasks: Tasks, taken: Count, is_free: Bool[Array, " lanes"]) -> tuple[Tasks, Count]:
        places = taken + jnp.cumsum(is_free, dtype=jnp.int32)
        return jnp.where(is_free, self.queue.at[places - 1].get(mode="clip"), tasks), places[-1]

    def _load(self, tasks: Tasks) -> tuple[Site, State]:
        held = jnp.minimum(tasks, self.total - 1)  # an idle lane goes through the motions of the last start
        return _rows(self.sites, held // self.shape[1]), _rows(self.starts, held)


def _selected(indices: Int[Array, " tasks"], mask: Bool[Array, " tasks"]) -> Int[Array, " tasks+1"]:
    """The indices where `mask` holds, and then its length, at least once."""
    places = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, mask.size + 1)
    return jnp.full(mask.size + 1, mask.size, jnp.int32).at[places].set(indices, mode="drop")


def _rows(table: Tree, index: Tasks) -> Tree:
    return jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), table
    )
