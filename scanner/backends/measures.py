"""Outputs along orbits that are given, outside any scan."""

from jaxtyping import PyTree

from scanner.arrays import Floats, Mask
from scanner.backends.rows import map_rows
from scanner.coordinates.system import System
from scanner.engine.means import LONG_MEAN, Measured, measures_from
from scanner.models.form import Outputs


def measures_along(
    system: System, outputs: Outputs, values: PyTree[Floats], states: Floats, laps: Floats, is_irregular: Mask
) -> Floats:
    """The mean, the least and the largest of each output, from each state (x, u) and the time of its lap."""
    identity = system.identity and repr((system.identity, outputs.formulas))
    durations = laps * (1 + (LONG_MEAN - 1) * is_irregular)
    return map_rows(measures_from, Measured(system, outputs), identity, values, states, durations)
