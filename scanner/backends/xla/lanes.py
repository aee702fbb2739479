"""Many runs in a fixed block of lanes. After each burst of steps, lanes whose run has ended take the next.

Each lane makes the moves of `point.follow`, in the same order.
"""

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
from scanner.numerics.barriers import computed_once
from scanner.numerics.trees import Tree, choose, in_precision, row
from scanner.numerics.types import Count, Flag

Tasks = Int[Array, " lanes"]  # flat indices of (point, start); past the end for an idle lane


class Block(NamedTuple):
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
        # Starts beside repellers and above saddles take longest, so they go first and the lanes drain evenly.
        order = np.array([*range(1, scheme.slots + 1), 0, *range(scheme.slots + 1, scheme.starts)], np.int32)
        tasks = jnp.asarray(order)[:, None] + self.shape[1] * jnp.arange(self.shape[0], dtype=jnp.int32)
        self.queue = _selected(tasks.ravel(), survey.is_started.T[order].ravel())

    def integrate(self) -> tuple[Ending, Count]:
        """The ending of every start of every point, and how many bursts the lanes took."""
        block = jax.lax.while_loop(lambda block: (block.tasks < self.total).any(), self.turn, self.fill())
        return jax.vmap(jax.vmap(self.unravel))(block.endings.reshape(*self.shape, -1)), block.bursts

    def turn(self, block: Block) -> Block:
        return self.refill(*self.check_arrival(self.skip_slow_passage(self.burst(block))))

    def fill(self) -> Block:
        zero, endings = jnp.int32(0), jnp.tile(self.no_ending, (self.total, 1))
        tasks, taken = self._take(zero, zero, jnp.ones(self.plan.lanes, bool))
        sites, starts = self._load(tasks)
        begin = computed_once(lambda site, start: self.runner(site).resume(self.runner(site).begin(start)))
        return Block(tasks, sites, jax.vmap(begin)(sites, starts), taken, endings, zero)

    def burst(self, block: Block) -> Block:
        runs = jax.vmap(lambda site, run: self.runner(site).burst(run))(block.sites, block.runs)
        return block._replace(runs=runs, bursts=block.bursts + 1)

    def skip_slow_passage(self, block: Block) -> Block:
        """Few points have a slow passage, so the lanes look for one only while one of theirs does."""
        one = computed_once(lambda site, run: self.runner(site).skip_slow_passage(run))
        is_needed = (block.runs.stepper.state.u < block.sites.passage.exit).any().astype(jnp.int32)
        runs = jax.lax.fori_loop(0, is_needed, lambda _, runs: jax.vmap(one)(block.sites, runs), block.runs)
        return block._replace(runs=runs)

    def check_arrival(self, block: Block) -> tuple[Block, Ending]:
        one = computed_once(lambda site, run: self.runner(site).check_arrival(run))
        runs, endings = jax.vmap(one)(block.sites, block.runs)
        return block._replace(runs=runs), endings

    def refill(self, block: Block, ending: Ending) -> Block:
        @computed_once
        def restart(site: Site, start: State, is_new: Flag, run: Run) -> Run:
            runner, stepper = self.runner(site), run.stepper._replace(solver_state=None)
            return runner.resume(choose(is_new, runner.begin(start), run._replace(stepper=stepper)))

        has_ended = (ending.code != 0) & (block.tasks < self.total)
        rows = jax.vmap(lambda one: ravel_pytree(one)[0])(jax.tree.map(jax.lax.optimization_barrier, ending))
        endings = block.endings.at[jnp.where(has_ended, block.tasks, self.total)].set(rows, mode="drop")
        tasks, taken = self._take(block.tasks, block.taken, has_ended)
        sites, starts = self._load(tasks)
        runs = jax.vmap(restart)(sites, starts, has_ended, block.runs)
        return Block(tasks, sites, runs, taken, endings, block.bursts)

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
    """Behind a barrier, since a gather that is fused into arithmetic keeps that from being vectorised."""
    rows = jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), table
    )
    return jax.tree.map(jax.lax.optimization_barrier, rows)
