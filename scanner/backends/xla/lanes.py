"""Many runs in a fixed block of lanes. After each burst of steps, lanes whose run has ended take the next."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.engine.equilibria.arrangement import Arrangement, arranged
from scanner.engine.equilibria.slow_passage import Passage, pass_through
from scanner.engine.equilibria.survey import Survey
from scanner.engine.field import State, VectorField
from scanner.engine.integrate.solvers import solver_named
from scanner.engine.integrate.step import Stepper, step
from scanner.engine.passes import Plan
from scanner.engine.runs import run as runs
from scanner.engine.runs.run import Ending, Run, RunLimits
from scanner.models.system import System
from scanner.numerics.barriers import computed_once
from scanner.numerics.trees import choose

SCALARS = len(Ending._fields) - 1  # all of an ending but its x


class Site(NamedTuple):
    """All that a run reads about its point."""

    values: dict[str, Any]
    population: Any
    equilibria: Arrangement


class Block(NamedTuple):
    tasks: Any  # for each lane, the flat index of its (point, start); past the end for an idle lane
    sites: Any
    runs: Any
    taken: Any
    endings: Any
    bursts: Any


class Lanes:
    """The runs of one surveyed batch."""

    def __init__(
        self, system: System, plan: Plan, survey: Survey, shared: dict[str, Any], limits: RunLimits
    ) -> None:
        self.system, self.plan, self.solver = system, plan, solver_named(plan.method)
        self.shape, self.total = survey.is_started.shape, survey.is_started.size
        # Every basin start must end where its orbit does. Other runs need only find each attractor once.
        self.may_retreat = plan.is_thorough or self.shape[1] > 1 + 2 * plan.slots
        sites = Site(survey.values, survey.population, arranged(survey))
        starts = jax.tree.map(lambda leaf: leaf.reshape(self.total, *leaf.shape[2:]), survey.starts)
        self.sites, self.passages, self.starts, self.shared, self.limits = jax.tree.map(
            lambda leaf: leaf.astype(plan.dtype) if leaf.dtype.kind == "f" else leaf,
            (sites, survey.passage, starts, shared, limits),
        )
        # Starts beside repellers and above saddles take longest, so they go first and the lanes drain evenly.
        order = np.array([*range(1, plan.slots + 1), 0, *range(plan.slots + 1, self.shape[1])], np.int32)
        tasks = order[:, None] + self.shape[1] * jnp.arange(self.shape[0], dtype=jnp.int32)
        self.queue = _selected(tasks.ravel(), survey.is_started.T[order].ravel())

    def integrate(self) -> tuple[Ending, Any]:
        """The ending of every start of every point, and how many bursts the lanes took."""
        block = jax.lax.while_loop(lambda block: (block.tasks < self.total).any(), self.turn, self.fill())
        table = block.endings.reshape(*self.shape, -1).astype(float)
        scalars: Any = jnp.moveaxis(table[..., :SCALARS], -1, 0)
        return Ending._make([*scalars, table[..., SCALARS:]]), block.bursts

    def turn(self, block: Block) -> Block:
        return self.refill(*self.review(self.skip_slow_passage(self.burst(block))))

    def fill(self) -> Block:
        columns = SCALARS + (self.system.dimension if self.plan.is_thorough else 0)
        zero, endings = jnp.int32(0), jnp.zeros((self.total, columns), self.plan.dtype)
        return self._take(Block(zero, None, None, zero, endings, zero), jnp.ones(self.plan.lanes, bool))

    def burst(self, block: Block) -> Block:
        def steps(site: Site, run: Run) -> Run:
            one = computed_once(partial(step, self.solver, self._flow(site), run.control))
            return run._replace(
                stepper=jax.lax.fori_loop(0, self.plan.burst, lambda _, m: one(m), run.stepper)
            )

        return block._replace(runs=jax.vmap(steps)(block.sites, block.runs), bursts=block.bursts + 1)

    def skip_slow_passage(self, block: Block) -> Block:
        """Few points have a slow passage, so the lanes look for one only while one of theirs does."""

        @computed_once
        def one(site: Site, passage: Passage, stepper: Stepper) -> Stepper:
            return pass_through(self._flow(site), site.equilibria.free_trap, passage, stepper)

        def passed(_: int, stepper: Stepper) -> Stepper:
            return jax.vmap(one)(block.sites, _rows(self.passages, points), stepper)

        points = self._held(block.tasks) // self.shape[1]
        is_needed = (block.runs.stepper.state.u < _rows(self.passages.exit, points)).any()
        stepper = jax.lax.fori_loop(0, is_needed.astype(jnp.int32), passed, block.runs.stepper)
        return block._replace(runs=block.runs._replace(stepper=stepper))

    def review(self, block: Block) -> tuple[Block, Ending]:
        @computed_once
        def one(site: Site, run: Run) -> tuple[Run, Ending]:
            return runs.review(self._flow(site), site.equilibria, self.limits, self.plan.burst, run)

        reviewed, ending = jax.vmap(one)(block.sites, block.runs)
        return block._replace(runs=reviewed), ending

    def refill(self, block: Block, ending: Ending) -> Block:
        has_ended = (ending.code != 0) & (block.tasks < self.total)
        leaves = (*ending[:SCALARS], *(ending.x if self.plan.is_thorough else ()))
        leaves = jax.tree.map(jax.lax.optimization_barrier, leaves)
        rows = jnp.concatenate(
            [leaf.astype(self.plan.dtype).reshape(self.plan.lanes, -1) for leaf in leaves], 1
        )
        endings = block.endings.at[jnp.where(has_ended, block.tasks, self.total)].set(rows, mode="drop")
        return self._take(block._replace(endings=endings), has_ended)

    def _take(self, block: Block, is_free: Any) -> Block:
        @computed_once
        def restart(site: Site, start: State, is_new: Any, run: Run | None) -> Run:
            field = self._flow(site)
            seeks_long_cycles = self.plan.is_thorough and self.system.dimension > 1
            fresh = runs.begin(field, start, site.equilibria, seeks_long_cycles, self.may_retreat)
            if run is not None:
                fresh = choose(is_new, fresh, run._replace(stepper=run.stepper._replace(solver_state=None)))
            return runs.resume(self.solver, field, site.equilibria, self.limits, fresh)

        places = block.taken + jnp.cumsum(is_free, dtype=jnp.int32)
        tasks = jnp.where(is_free, self.queue.at[places - 1].get(mode="clip"), block.tasks)
        held = self._held(tasks)
        sites, starts = _rows(self.sites, held // self.shape[1]), _rows(self.starts, held)
        started = jax.vmap(restart)(sites, starts, is_free, block.runs)
        return block._replace(tasks=tasks, sites=sites, runs=started, taken=places[-1])

    def _held(self, tasks: Any) -> Any:
        """An idle lane goes through the motions of the last start."""
        return jnp.minimum(tasks, self.total - 1)

    def _flow(self, site: Site) -> VectorField:
        return VectorField(self.system, site.values | self.shared, site.population)


def _selected(indices: Any, mask: Any) -> Any:
    """The indices where `mask` holds, and then its length, at least once."""
    places = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, mask.size + 1)
    return jnp.full(mask.size + 1, mask.size, jnp.int32).at[places].set(indices, mode="drop")


def _rows(table: Any, index: Any) -> Any:
    """Behind a barrier, since a gather that is fused into arithmetic keeps that from being vectorised."""
    rows = jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), table
    )
    return jax.tree.map(jax.lax.optimization_barrier, rows)
