"""The scales of the compartments at a point, and the starts of runs in logarithms that cover them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from scanner import thresholds as th
from scanner.arrays import Floats
from scanner.coordinates.log_system import LogSystem, log_sum
from scanner.coordinates.logarithms import Compartments, LogField
from scanner.engine.equilibria.steady_states import SteadyStates
from scanner.engine.results import Start
from scanner.models.values import Values
from scanner.numerics.tables import weighted
from scanner.numerics.trees import picked
from scanner.numerics.types import Count, Row, Scalar
from scanner.structure.trials import random_for

States = Float[Array, "starts n"]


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
    least = jnp.where(has, known.z, jnp.inf).min(axis=0)
    greatest = jnp.where(has, known.z, -jnp.inf).max(axis=0)
    hosts = np.flatnonzero(~system.diseased if not system.diseased.all() else system.diseased)
    population = log_sum(greatest[hosts])
    population = jnp.where(population > th.PRESENT, population, 0)
    is_known = has.any(axis=0)
    # A compartment that no equilibrium has is taken to lie between a hundredth of the hosts and about all.
    guess = population + np.log(np.where(system.diseased, 0.1, 1) / system.cells)
    least = jnp.where(is_known, least, population + np.log(1e-2 / system.cells))
    return Scales(least, jnp.where(is_known, greatest, guess), population)


def uneven_signs(system: LogSystem) -> Floats:
    """A direction in which alike strains or patches part, whatever the order of the compartments."""
    uneven = np.array([random_for(name).uniform(-0.5, 1.5) for name in system.names])
    uneven[np.argmax(np.where(system.infected, uneven, -np.inf))] = 1.5
    return uneven


def starts_beside(
    field: LogField, known: SteadyStates, scales: Scales, radius: Row
) -> tuple[Start, Bool[Array, " starts"]]:
    """Two for each slot. The second is needed only by a saddle that no siphon invades."""
    system, is_present = field.system, known.z > th.PRESENT
    moving = jnp.where(known.is_infected(system)[:, None], system.diseased, True)
    uneven = uneven_signs(system)
    offset = th.START_OFFSET * radius[:, None] * uneven * moving
    invaders = (known.lacks & (known.invasion > 0))[:, :, None] & system.siphons
    few = scales.least + jnp.where(invaders.any(axis=1), -th.INVADERS, -th.BYSTANDERS) + uneven
    z = jnp.concatenate([jnp.where(is_present, known.z + side * offset, few) for side in (1, -1)])
    amplitude = jnp.where(known.is_saturated, th.START_OFFSET * radius, 1)
    is_started = known.is_real & ~known.is_stable, known.is_saturated & known.within.is_saddle
    return Start(z, jnp.tile(amplitude, 2)), jnp.concatenate(is_started)


def spread_starts(field: LogField, scales: Scales, count: int) -> States:
    return jax.vmap(lambda row: _feasible(field, scales.greatest + row))(_pattern(field.system, count))


def seasonal_starts(field: LogField, scales: Scales, count: int) -> States:
    """Under forcing, cycles of several periods lie in shells about the equilibrium, at each depth of trough.

    So these starts cover those depths evenly, at all phases. A quarter are spread as usual.
    """
    system, own = field.system, count - count // 4
    draws = _draws(system, own, is_by_strain=True)
    depths, sizes = np.interp(draws, *th.SEASONAL_DEPTHS), th.SEASONAL_HOSTS * (draws - 0.5)
    shells = jax.vmap(lambda row: _feasible(field, scales.greatest + row))(
        np.where(system.diseased, depths, sizes)
    )
    return jnp.concatenate([shells, spread_starts(field, scales, count - own)])


def newton_guess(field: LogField, scales: Scales, count: int, index: Count) -> Row:
    """One of `count` spread starts. Below zero, one with most of the population in a disease compartment."""
    diseased = field.system.diseased
    is_crowded = (
        np.cumsum(entering := field.system.mask(field.system.structure.entering)) == -index
    ) & entering
    corner = jnp.where(
        diseased,
        scales.population - np.log(field.system.cells) + jnp.where(is_crowded, 1, -th.BYSTANDERS),
        scales.greatest - 1,
    )
    z = scales.greatest + picked(jnp.asarray(_pattern(field.system, count)), index)
    return _feasible(field, jnp.where(index < 0, corner, z))


def _feasible(field: LogField, z: Row) -> Row:
    z = jnp.where(field.system.bounded, jnp.minimum(z, -th.BELOW_CEILING), z)
    if len(field.system.ceilings):
        shares = field.system.used_shares(jnp.exp(z), Values(field.values))
        z -= weighted(field.system.ceilings.T, jnp.fmax(jnp.log(shares) + th.BELOW_CEILING, 0))
    return on_totals(field, z)


def _strata(name: str, count: int) -> Floats:
    random = random_for(name)
    return (random.permutation(count) + random.uniform(size=count)) / count


def _draws(system: LogSystem, count: int, is_by_strain: bool) -> Floats:
    """A column for each compartment. By strain, the members of one share theirs."""
    draws = np.transpose([_strata(name, count) for name in system.names])
    for members in system.siphons[system.is_strain & is_by_strain]:
        draws[:, members] = _strata(" ".join(sorted(np.array(system.names)[members])), count)[:, None]
    return draws


def _pattern(system: LogSystem, count: int) -> Floats:
    """Each compartment meets all of its range. Infected ones are often all but absent, alone or together."""
    draws = _draws(system, count, is_by_strain=False)
    draws[::2] = _draws(system, count, is_by_strain=True)[::2]
    return np.where(
        system.diseased,
        np.interp(draws, *th.INFECTED_SPREAD),
        np.interp(draws, *th.HOST_SPREAD),
    )


def basin_starts(
    field: LogField, scales: Scales, fractions: Float[Array | np.ndarray, "starts corners"]
) -> States:
    z = scales.population + jnp.log(fractions[:, : len(field.system.names)])
    return jax.vmap(lambda row: on_totals(field, row))(z)


def on_totals(field: LogField, z: Row) -> Row:
    """With each conserved total brought to its size."""
    system, turns = field.system, np.eye(len(field.system.weights))
    if (system.weights > 0).sum(axis=0).max() == 1:  # totals that share no member need not take turns
        turns = np.ones((1, len(turns)))
    for laws in turns:
        z -= system.for_members(jnp.log(system.filling(jnp.exp(z), Values(field.values))) * laws)
    return z
