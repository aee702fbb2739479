"""From the equilibria and the endings of a point's runs to its attractors, and from those to its regime."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from scanner.engine.field import State, VectorField
from scanner.engine.irregular import Observables, Wandering
from scanner.engine.means import Cycles, Dynamics, long_run_means
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, IRREGULAR, Ending
from scanner.engine.survey import Survey
from scanner.engine.unsettled import follow_unsettled
from scanner.models.contract import Values
from scanner.models.outputs import Outputs
from scanner.models.system import System
from scanner.numerics.trees import choose, in_precision, picked
from scanner.numerics.types import Count, Flag, Row, Scalar, Vector
from scanner.regimes import INVALID_REASONS, Regime

SAME_CYCLE = 0.02  # of the range of u: two runs whose extremes agree this well found the same cycle
MOST_CYCLES = 4

Marks = Bool[Array, " starts"]


class Attractors(NamedTuple):
    """`is_endemic` marks the stable endemic equilibria among slots whose levels have the logarithms `u`."""

    is_free: Flag
    is_endemic: Bool[Array, " slots"]
    u: Float[Array, " slots"]
    is_cycle: Marks
    wandering: Wandering | None = None  # where the model may be irregular


def judge(system: System, scheme: Scheme, shared: Shared, survey: Survey, endings: Ending) -> Verdict:
    """`endings` has one entry for each of the survey's starts, with the code 0 for those not started."""
    endings = in_precision("float64", endings)
    field = VectorField(system, survey.site.values | shared.constants, survey.site.population)
    is_cycle, wandering = distinct_cycles(endings), None
    if system.may_be_irregular and scheme.is_thorough:
        endings, wandering = _follow_marched(field, shared, endings)
    elif system.may_be_irregular:
        wandering = Wandering.none(jnp.zeros(1))
    found = Attractors(survey.free_is_stable, survey.endemic.is_stable, survey.endemic.u, is_cycle, wandering)
    reason = jnp.where(survey.reason != 0, survey.reason, jnp.maximum(endings.code.max(), 0))
    means = _means(scheme.outputs, field, survey, endings, found) if scheme.outputs else {}
    layers = layers_of(found, endings, reason, survey.r0) | if_decided(
        reason, basins(scheme, endings) | means
    )
    layers[system.transmission] = survey.site.values[system.transmission]
    details = _details(survey, endings, is_cycle) if scheme.is_thorough else {}
    details |= wandering.details(lambda z: z) if wandering and scheme.is_thorough else {}
    return Verdict(layers, details, endings.steps.sum())


def averaged_runs(endings: Ending, is_cycle: Marks) -> Marks:
    """One for each cycle, and one for the irregular attractor."""
    is_irregular = endings.code == IRREGULAR
    return is_cycle | (is_irregular & (jnp.arange(len(is_cycle)) == jnp.argmax(is_irregular)))


def _follow_marched(field: VectorField, shared: Shared, endings: Ending) -> tuple[Ending, Wandering]:
    states = State(endings.x, endings.section)
    unravel, size = ravel_pytree(picked(states, jnp.int32(0)))[1], field.system.dimension
    units = jnp.where(jnp.arange(size + 1) < size - field.system.shares, field.population, 1.0)

    def rates(z: Row) -> Row:
        return ravel_pytree(field.velocity(unravel(z * units)))[0] / units

    def ending_at(ending: Ending, z: Row) -> Ending:
        state = unravel(z * units)
        return ending._replace(x=state.x, section=state.u)

    ends = jax.vmap(lambda state: ravel_pytree(state)[0] / units)(states)
    endings, found = follow_unsettled(
        rates,
        jnp.ones_like,
        Observables(lambda z: z[-1], lambda z: z),
        shared.limits,
        endings,
        ends,
        ending_at,
    )
    return endings, found._replace(z=found.z * units)


def _means(
    outputs: Outputs, field: VectorField, survey: Survey, endings: Ending, found: Attractors
) -> dict[str, Scalar]:
    def observe(state: State) -> tuple[Mapping[str, Scalar], Scalar]:
        level = jnp.exp(state.u)
        return field.system.compartments(state.x, level, Values(field.values)), level

    slot, is_endemic = jnp.argmax(jnp.where(found.is_endemic, found.u, -jnp.inf)), found.is_endemic.any()
    free = State(survey.site.equilibria.free_trap.x, jnp.asarray(-jnp.inf))
    rest = choose(is_endemic, picked(State(survey.endemic.x, found.u), slot), free)
    cycles = Cycles(State(endings.x, endings.section), endings.period, averaged_runs(endings, found.is_cycle))
    dynamics = Dynamics(field.velocity, observe, field.values)
    return long_run_means(field.system, outputs, dynamics, rest, is_endemic | found.is_free, cycles)


def basins(scheme: Scheme, endings: Ending) -> dict[str, Array]:
    count, kinds = scheme.basin_starts, {"basin_free": FREE, "basin_endemic": ENDEMIC, "basin_cycle": CYCLE}
    return {name: (endings.code[-count:] == code).sum() / count for name, code in kinds.items() if count}


def if_decided(reason: Count, layers: dict[str, Array]) -> dict[str, Array]:
    return {name: jnp.where(reason == 0, value, jnp.nan) for name, value in layers.items()}


def _regime(free: Count, endemic: Count, cycles: Count, irregular: Flag, reason: Count) -> Count:
    """From the number of stable attractors of each kind."""
    single = jnp.where(free > 0, Regime.extinction, jnp.where(endemic > 0, Regime.endemic, Regime.periodic))
    single = jnp.where(irregular, Regime.irregular, single)
    decided = jnp.where(free + endemic + cycles + irregular > 1, Regime.bistable, single)
    is_invalid = jnp.isin(reason, jnp.asarray(INVALID_REASONS))
    return jnp.where(reason == 0, decided, jnp.where(is_invalid, Regime.invalid, Regime.undecided))


def distinct_cycles(endings: Ending, resemble: Callable[[Count], Marks] | None = None) -> Marks:
    """Marks one run for each cycle found. `resemble` may tell more of them apart from a given one."""
    left = endings.code == CYCLE
    marks = jnp.zeros_like(left)
    for _ in range(MOST_CYCLES):
        first = left & (jnp.arange(len(left)) == jnp.argmax(left))
        high, low = (jnp.where(first, extreme, 0).sum() for extreme in (endings.high, endings.low))
        width = SAME_CYCLE * (high - low)
        has_same_peak = jnp.abs(endings.high - high) <= jnp.minimum(width, SAME_CYCLE)
        is_same = has_same_peak & (jnp.abs(endings.low - low) <= width)
        is_same &= resemble(jnp.argmax(left)) if resemble else True
        marks, left = marks | first, left & ~is_same & ~first
    return marks


def layers_of(found: Attractors, endings: Ending, reason: Count, r0: Scalar) -> dict[str, Array]:
    is_decided, is_invalid = reason == 0, jnp.isin(reason, jnp.asarray(INVALID_REASONS))
    is_stable, is_cycle = found.is_endemic & is_decided, found.is_cycle & is_decided
    free, endemic, cycles = found.is_free & is_decided, is_stable.sum(), is_cycle.sum()
    highest = jnp.arange(len(is_cycle)) == jnp.argmax(jnp.where(is_cycle, endings.high, -jnp.inf))

    def of_cycle(values: Array) -> Scalar:
        return jnp.where(cycles > 0, jnp.where(highest, values, 0).sum(), jnp.nan)

    irregular, more = jnp.zeros((), bool), {}
    if found.wandering:
        irregular = found.wandering.is_irregular & is_decided
        lyapunov = jnp.where(irregular, found.wandering.lyapunov, jnp.nan)
        more = {"stable_irregular": irregular.astype(jnp.uint8), "lyapunov": lyapunov}
    codes = {
        "regime": _regime(free, endemic, cycles, irregular, reason),
        "reason": reason,
        "stable_free": free,
        "stable_endemic": endemic,
        "stable_cycles": cycles,
    }
    level = jnp.exp(jnp.where(is_stable, found.u, -jnp.inf).max())
    return {name: code.astype(jnp.uint8) for name, code in codes.items()} | {
        "level": jnp.where(endemic > 0, level, jnp.nan),
        "period": of_cycle(endings.period),
        "peak": jnp.exp(of_cycle(endings.high)),
        "log10_trough": of_cycle(endings.low) / jnp.log(10),
        "R0": jnp.where(is_invalid, jnp.nan, r0),
        **more,
    }


def _details(survey: Survey, endings: Ending, is_cycle: Marks) -> dict[str, Array]:
    def joined(x: Vector, leading: int) -> Array:
        return jnp.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in x], axis=-1)

    return {
        "population": survey.site.population,
        "free_x": joined(survey.site.equilibria.free_trap.x, 0),
        "free_is_stable": survey.free_is_stable,
        "found": survey.found,
        "equilibrium_x": joined(survey.endemic.x, 1),
        "equilibrium_u": survey.endemic.u,
        "is_stable": survey.endemic.is_stable,
        "is_saddle": survey.endemic.is_saddle,
        "start_x": joined(survey.starts.x, 1),
        "start_u": survey.starts.u,
        "is_cycle": is_cycle,
        "ending": endings.code,
        "lap_time": endings.period,
        "high": endings.high,
        "low": endings.low,
        "section": endings.section,
        "cycle_x": joined(endings.x, 1),
    }
