"""From the equilibria and the endings of a point's runs to its attractors, and from those to its regime."""

from typing import Any

import jax.numpy as jnp

from scanner.engine.equilibria.survey import Survey
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, Ending
from scanner.regimes import INVALID_REASONS, Regime

SAME_CYCLE = 0.02  # of the range of u: two runs whose extremes agree this well found the same cycle
MOST_CYCLES = 4


def regime_of(free: Any, endemic: Any, cycles: Any, reason: Any) -> Any:
    """The regime, from the number of stable attractors of each kind."""
    single = jnp.where(free > 0, Regime.extinction, jnp.where(endemic > 0, Regime.endemic, Regime.periodic))
    decided = jnp.where(free + endemic + cycles > 1, Regime.bistable, single)
    is_invalid = jnp.isin(reason, jnp.asarray(INVALID_REASONS))
    return jnp.where(reason == 0, decided, jnp.where(is_invalid, Regime.invalid, Regime.undecided))


def distinct_cycles(endings: Ending) -> Any:
    """Marks one run for each cycle that was found."""
    left = endings.code == CYCLE
    marks = jnp.zeros_like(left)
    for _ in range(MOST_CYCLES):
        first = left & (jnp.arange(len(left)) == jnp.argmax(left))
        high, low = (jnp.where(first, extreme, 0).sum() for extreme in (endings.high, endings.low))
        width = SAME_CYCLE * (high - low)
        is_same = (jnp.abs(endings.high - high) <= jnp.minimum(width, SAME_CYCLE)) & (
            jnp.abs(endings.low - low) <= width
        )
        marks, left = marks | first, left & ~is_same & ~first
    return marks


def judge(survey: Survey, endings: Ending, basin_starts: int) -> dict[str, Any]:
    """The layers of the map at one point."""
    reason = jnp.where(survey.reason != 0, survey.reason, jnp.maximum(endings.code.max(), 0)).astype(
        jnp.uint8
    )
    is_decided = reason == 0
    equilibria = survey.equilibria
    is_stable = equilibria.is_stable & (jnp.arange(len(equilibria.u)) < survey.found) & is_decided
    is_cycle = distinct_cycles(endings) & is_decided
    counts = {
        "stable_free": survey.free_is_stable & is_decided,
        "stable_endemic": is_stable.sum(),
        "stable_cycles": is_cycle.sum(),
    }
    highest = is_cycle & (
        jnp.arange(len(is_cycle)) == jnp.argmax(jnp.where(is_cycle, endings.high, -jnp.inf))
    )

    def of_cycle(values: Any) -> Any:
        return jnp.where(is_cycle.any(), jnp.where(highest, values, 0).sum(), jnp.nan)

    layers = {name: count.astype(jnp.uint8) for name, count in counts.items()}
    free, endemic, cycles = layers.values()
    layers |= {
        "regime": regime_of(free, endemic, cycles, reason).astype(jnp.uint8),
        "reason": reason,
        "level": jnp.where(
            is_stable.any(), jnp.exp(jnp.where(is_stable, equilibria.u, -jnp.inf).max()), jnp.nan
        ),
        "period": of_cycle(endings.period),
        "peak": jnp.exp(of_cycle(endings.high)),
        "log10_trough": of_cycle(endings.low) / jnp.log(10),
        "R0": survey.r0,
    }
    if basin_starts:
        for name, code in (("basin_free", FREE), ("basin_endemic", ENDEMIC), ("basin_cycle", CYCLE)):
            share = (endings.code[-basin_starts:] == code).sum() / basin_starts
            layers[name] = jnp.where(is_decided, share, jnp.nan)
    return layers
