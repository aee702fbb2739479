"""One pass over a batch of points, as a single function for XLA: survey, runs, verdict."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from scanner.backends.xla.lanes import Lanes
from scanner.engine.equilibria.survey import Survey, only_if, survey_block
from scanner.engine.passes import Plan
from scanner.engine.runs.run import Ending, RunLimits
from scanner.engine.verdict import distinct_cycles, judge
from scanner.models.system import System


def survey_batch(
    system: System, plan: Plan, given: dict[str, Any], count: Any, shared: dict[str, Any], fractions: Any
) -> Survey:
    """Survey the first `count` points, a block at a time so that the work stays in the cache."""
    blocks = plan.capacity // plan.block

    def one(numbered: tuple[Any, dict[str, Any]]) -> Survey:
        index, block = numbered
        work = partial(survey_block, system, plan.slots, shared, fractions, block)
        return only_if(index * plan.block < count, work)

    given = {name: column.reshape(blocks, plan.block) for name, column in given.items()}
    survey = jax.lax.map(one, (jnp.arange(blocks), given))
    survey = jax.tree.map(lambda leaf: leaf.reshape(plan.capacity, *leaf.shape[2:]), survey)
    return survey._replace(is_started=survey.is_started & (jnp.arange(plan.capacity) < count)[:, None])


def classify(
    system: System,
    plan: Plan,
    given: dict[str, Any],
    count: Any,
    shared: dict[str, Any],
    fractions: Any,
    limits: tuple[Any, ...],
) -> dict[str, Any]:
    """The layers of the first `count` points of `given`, with the work that they took."""
    survey = survey_batch(system, plan, given, count, shared, fractions)
    endings, bursts = Lanes(system, plan, survey, shared, RunLimits(*limits)).integrate()
    layers = jax.vmap(partial(judge, basin_starts=len(fractions)))(survey, endings)
    layers[system.transmission] = survey.values[system.transmission]
    result = {
        "layers": layers,
        "run_steps": endings.steps.sum(),
        "lane_steps": bursts.astype(float) * plan.burst * plan.lanes,
    }
    if plan.is_thorough:
        result["details"] = _details(survey, endings)
    return result


def _details(survey: Survey, endings: Ending) -> dict[str, Any]:
    """Each equilibrium and each run, with x as one vector."""

    def joined(x: tuple[Any, ...], leading: int) -> Any:
        return jnp.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in x], axis=-1)

    return {
        "population": survey.population,
        "free_x": joined(survey.free_trap.x, 1),
        "free_is_stable": survey.free_is_stable,
        "found": survey.found,
        "equilibrium_x": joined(survey.equilibria.x, 2),
        "equilibrium_u": survey.equilibria.u,
        "is_stable": survey.equilibria.is_stable,
        "start_x": joined(survey.starts.x, 2),
        "start_u": survey.starts.u,
        "is_cycle": jax.vmap(distinct_cycles)(endings),
        "ending": endings.code,
        "lap_time": endings.period,
        "high": endings.high,
        "low": endings.low,
        "section": endings.section,
        "cycle_x": endings.x,
    }
