"""The sizes of the compartments at a point, against which runs in logarithms are measured."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.coordinates.log_system import log_sum
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.equilibria.steady_states import SteadyStates
from scanner.numerics.types import Row, Scalar


class Scales(NamedTuple):
    """The least and the greatest amount of each compartment in the equilibria that have it, as logarithms."""

    least: Row
    greatest: Row
    population: Scalar

    def errors(self, z: Row) -> Row:
        """Against which those of z are measured. A deep trough needs few digits."""
        return 1 + th.ERROR_PER_DEPTH * jnp.maximum(self.least - z, 0)

    def distance(self, z: Row, other: Row, is_gone: Compartments) -> Scalar:
        return jnp.where(is_gone, 0, jnp.abs(z - other) / self.errors(jnp.maximum(z, other))).max()

    def visible(self, logarithms: Row) -> Row:
        """Coordinates in which amounts far below those of any equilibrium are all alike."""
        return jnp.logaddexp(logarithms, self.least)


def scales_of(field: LogField, known: SteadyStates) -> Scales:
    system, has = field.system, known.is_real[:, None] & (known.z > th.PRESENT)
    least, greatest = (
        jnp.where(has, known.z, jnp.inf).min(axis=0),
        jnp.where(has, known.z, -jnp.inf).max(axis=0),
    )
    hosts = np.flatnonzero(~system.diseased if not system.diseased.all() else system.diseased)
    population = log_sum(greatest[hosts])
    population = jnp.where(population > th.PRESENT, population, 0)
    is_known = has.any(axis=0)
    # A compartment that no equilibrium has is taken to lie between a hundredth of the hosts and about all.
    guess = population + np.where(system.diseased, np.log(0.1), 0)
    least = jnp.where(is_known, least, population + np.log(1e-2))
    return Scales(least, jnp.where(is_known, greatest, guess), population)
