"""From the equilibria and the endings of a point's runs to its attractors, and from those to its regime."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from scanner.engine.passes import Scheme, Verdict
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, Ending
from scanner.engine.survey import Survey
from scanner.models.system import System
from scanner.numerics.trees import in_precision
from scanner.numerics.types import Count, Scalar, Vector
from scanner.regimes import INVALID_REASONS, Regime

SAME_CYCLE = 0.02  # of the range of u: two runs whose extremes agree this well found the same cycle
MOST_CYCLES = 4

Marks = Bool[Array, " starts"]


def judge(system: System, scheme: Scheme, survey: Survey, endings: Ending) -> Verdict:
    """`endings` has one entry for each of the survey's starts, with the code 0 for those not started."""
    endings = in_precision("float64", endings)
    is_cycle = _distinct_cycles(endings)
    layers = _layers(survey, endings, is_cycle)
    layers[system.transmission] = survey.site.values[system.transmission]
    if count := scheme.basin_starts:
        for name, code in (("basin_free", FREE), ("basin_endemic", ENDEMIC), ("basin_cycle", CYCLE)):
            share = (endings.code[-count:] == code).sum() / count
            layers[name] = jnp.where(layers["reason"] == 0, share, jnp.nan)
    details = _details(survey, endings, is_cycle) if scheme.is_thorough else {}
    return Verdict(layers, details, endings.steps.sum())


def _regime(free: Count, endemic: Count, cycles: Count, reason: Count) -> Count:
    """From the number of stable attractors of each kind."""
    single = jnp.where(free > 0, Regime.extinction, jnp.where(endemic > 0, Regime.endemic, Regime.periodic))
    decided = jnp.where(free + endemic + cycles > 1, Regime.bistable, single)
    is_invalid = jnp.isin(reason, jnp.asarray(INVALID_REASONS))
    return jnp.where(reason == 0, decided, jnp.where(is_invalid, Regime.invalid, Regime.undecided))


def _distinct_cycles(endings: Ending) -> Marks:
    """Marks one run for each cycle that was found."""
    left = endings.code == CYCLE
    marks = jnp.zeros_like(left)
    for _ in range(MOST_CYCLES):
        first = left & (jnp.arange(len(left)) == jnp.argmax(left))
        high, low = (jnp.where(first, extreme, 0).sum() for extreme in (endings.high, endings.low))
        width = SAME_CYCLE * (high - low)
        has_same_peak = jnp.abs(endings.high - high) <= jnp.minimum(width, SAME_CYCLE)
        is_same = has_same_peak & (jnp.abs(endings.low - low) <= width)
        marks, left = marks | first, left & ~is_same & ~first
    return marks


def _layers(survey: Survey, endings: Ending, is_cycle: Marks) -> dict[str, Array]:
    reason = jnp.where(survey.reason != 0, survey.reason, jnp.maximum(endings.code.max(), 0))
    is_decided = reason == 0
    is_stable, is_cycle = survey.endemic.is_stable & is_decided, is_cycle & is_decided
    free, endemic, cycles = survey.free_is_stable & is_decided, is_stable.sum(), is_cycle.sum()
    highest = jnp.arange(len(is_cycle)) == jnp.argmax(jnp.where(is_cycle, endings.high, -jnp.inf))

    def of_cycle(values: Array) -> Scalar:
        return jnp.where(cycles > 0, jnp.where(highest, values, 0).sum(), jnp.nan)

    codes = {
        "regime": _regime(free, endemic, cycles, reason),
        "reason": reason,
        "stable_free": free,
        "stable_endemic": endemic,
        "stable_cycles": cycles,
    }
    level = jnp.exp(jnp.where(is_stable, survey.endemic.u, -jnp.inf).max())
    return {name: code.astype(jnp.uint8) for name, code in codes.items()} | {
        "level": jnp.where(endemic > 0, level, jnp.nan),
        "period": of_cycle(endings.period),
        "peak": jnp.exp(of_cycle(endings.high)),
        "log10_trough": of_cycle(endings.low) / jnp.log(10),
        "R0": survey.r0,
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
