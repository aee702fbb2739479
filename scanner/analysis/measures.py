"""Outputs on single equilibria and cycles, whether they attract or not."""

from collections.abc import Sequence

import jax
import numpy as np

from scanner.analysis.limit_sets import IrregularSet, LimitSet, LimitSets
from scanner.analysis.orbits.phase_space import DEEP
from scanner.arrays import Floats
from scanner.coordinates.building import system_of
from scanner.engine.means import LONG_MEAN, Measured, measures_from
from scanner.models.form import Outputs
from scanner.theory.batching import map_rows


def measures_on(outputs: Outputs, sets: Sequence[tuple[LimitSets, LimitSet]]) -> Floats:
    """With axes for the set; its mean, least and largest value; and the output."""
    found = np.full((len(sets), 3, len(outputs.formulas)), np.nan)
    for model in {point.model for point, _ in sets}:
        index, system = [row for row, (point, _) in enumerate(sets) if point.model is model], system_of(model)
        values = [sets[row][0].values | dict(system.constants) for row in index]
        states = np.array([sets[row][1].state for row in index])
        identity = system.identity and repr((system.identity, outputs.formulas))
        table = (
            jax.tree.map(lambda *each: np.array(each), *values),
            np.where(np.isneginf(states), DEEP, states),
        )
        durations = np.array([_duration(*sets[row]) for row in index])
        found[index] = map_rows(measures_from, Measured(system, outputs), identity, *table, durations)
    return np.where(np.abs(found) < np.exp(DEEP / 2), 0, found)


def _duration(point: LimitSets, at: LimitSet) -> float:
    if isinstance(at, IrregularSet):
        return LONG_MEAN * at.lap_time
    return float(getattr(at, "period", point.model.period_of(point.values)))
