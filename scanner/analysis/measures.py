"""Outputs on single equilibria and cycles, whether they attract or not."""

from collections.abc import Sequence

import jax
import numpy as np

from scanner.analysis.limit_sets import IrregularSet, LimitSet, LimitSets, PeriodicOrbit
from scanner.analysis.orbits.phase_space import DEEP, finite_states
from scanner.arrays import Floats
from scanner.backends.measures import measures_along
from scanner.coordinates.building import system_of
from scanner.models.form import Outputs


def measures_on(outputs: Outputs, sets: Sequence[tuple[LimitSets, LimitSet]]) -> Floats:
    """With axes for the set; its mean, least and largest value; and the output."""
    found = np.full((len(sets), 3, len(outputs.formulas)), np.nan)
    for model in {point.model for point, _ in sets}:
        index, system = [row for row, (point, _) in enumerate(sets) if point.model is model], system_of(model)
        values = [sets[row][0].values | dict(system.constants) for row in index]
        states = np.array([sets[row][1].state for row in index])
        table = jax.tree.map(lambda *each: np.array(each), *values), finite_states(states)
        laps = np.array([_lap_time(*sets[row]) for row in index])
        is_irregular = np.array([sets[row][1].kind == "irregular" for row in index])
        found[index] = measures_along(system, outputs, *table, laps, is_irregular)
    return np.where(np.abs(found) < np.exp(DEEP / 2), 0, found)


def _lap_time(point: LimitSets, at: LimitSet) -> float:
    if isinstance(at, IrregularSet):
        return at.lap_time
    return at.period if isinstance(at, PeriodicOrbit) else float(point.model.period_of(point.values))
