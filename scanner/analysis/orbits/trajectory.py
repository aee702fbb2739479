"""One trajectory of a model's full equations, with every compartment."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from scanner.analysis.orbits.integrator import Outcome, integrate
from scanner.arrays import Floats
from scanner.engine.equilibria.disease_free import find_disease_free
from scanner.engine.field import level_of
from scanner.errors import InputError, ScanError
from scanner.models.contract import Amount, Amounts, Model, Values
from scanner.models.system import system_of
from scanner.numerics.settings import jax_settings
from scanner.numerics.trees import total
from scanner.numerics.types import Count, Scalar, Vector
from scanner.regimes import EXPLANATIONS, Reason

TOLERANCE = 1e-10
MOST_STEPS = 20_000_000

# Each compartment in its own unit, and the logarithm of the infected compartments' sum.
Scaled = tuple[Vector, Scalar]


def with_transmission(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """A value for every parameter, with the transmission rate solved from R0 where that is given."""
    own = model.defaults | {name: value for name, value in values.items() if name != "R0"}
    if "R0" in values:
        with jax_settings():
            rate, reason = _transmission_solver(model)(own, values["R0"])
        if reason:
            raise InputError(f"R0: {EXPLANATIONS[Reason(int(reason))]}")
        own[model.transmission] = float(rate)
    return own


@lru_cache(maxsize=32)
def _transmission_solver(model: Model) -> Callable[[dict[str, float], float], tuple[Scalar, Count]]:
    system = system_of(model)

    def solve(values: dict[str, Amount], r0: Scalar) -> tuple[Scalar, Count]:
        field, free = find_disease_free(system, values | dict(system.constants), r0)
        return field.values[model.transmission], free.reason

    return jax.jit(solve)


def trajectory(
    model: Model, values: Mapping[str, float], start: Sequence[Floats], times: Floats
) -> tuple[list[Floats], Floats]:
    """Each compartment at ascending `times`, and ln of the infected level, which never underflows."""
    padded = np.pad(times, (0, 2 ** max(10, (len(times) - 1).bit_length()) - len(times)), mode="edge")
    with jax_settings():
        state = tuple(np.asarray(entry, float) for entry in start)
        compartments, u, outcome = jax.device_get(_compiled(model)(dict(values), state, padded))
    if outcome != Outcome.finished:
        raise ScanError(f"the trajectory diverges, or needs more than {MOST_STEPS:,} steps")
    return [entry[: len(times)] for entry in compartments], u[: len(times)]


@lru_cache(maxsize=32)
def _compiled(model: Model) -> Callable[..., tuple[Vector, Scalar, Count]]:
    """Infected compartments are integrated as shares of their sum, and that sum as its logarithm."""
    infected = [name in model.infected for name in model.compartments]

    def scale_infected(entries: Amounts, factor: Scalar) -> Vector:
        return tuple(
            y * factor if is_infected else y for y, is_infected in zip(entries, infected, strict=True)
        )

    def infected_sum(entries: Amounts) -> Scalar:
        return total(tuple(y for y, is_infected in zip(entries, infected, strict=True) if is_infected))

    def level_share(entries: Amounts) -> Scalar:
        """The level may weigh the classes unequally."""
        return model.level(entries) / infected_sum(entries)

    def follow(values: dict[str, Scalar], start: Vector, times: jax.Array) -> tuple[Vector, Scalar, Count]:
        level = infected_sum(start)
        is_seeded = level > 0
        size = sum(jnp.max(entry) for entry in start) + 1e-300
        units = tuple(1.0 if is_infected else size for is_infected in infected)

        def compartments(state: Scaled, level: Scalar) -> Vector:
            entries = jax.tree.map(jnp.multiply, state[0], units)
            return scale_infected(entries, level / jnp.where(is_seeded, infected_sum(entries), 1))

        def field(state: Scaled) -> Scaled:
            level = level_of(state[1])
            y = compartments(state, level)
            rates = [r + 0 * entry for r, entry in zip(model.field(y, Values(values)), y, strict=True)]
            relative = scale_infected(rates, is_seeded / level)
            growth = infected_sum(relative)
            shares = [
                rate - entry / level * growth if is_infected else rate
                for rate, entry, is_infected in zip(relative, y, infected, strict=True)
            ]
            return jax.tree.map(jnp.divide, tuple(shares), units), growth

        level = jnp.where(is_seeded, level, 1)
        first = jax.tree.map(jnp.divide, scale_infected(start, 1 / level), units), jnp.log(level)
        solution = integrate(
            field,
            first,
            (times[0], times[-1]),
            diffrax.SubSaveAt(ts=times),
            diffrax.PIDController(TOLERANCE, TOLERANCE / 100, norm=_largest),
            MOST_STEPS,
        )
        entries, u = solution.saved
        u = jnp.where(is_seeded, u, -jnp.inf)
        reported = jnp.where(is_seeded, u + jnp.log(jax.vmap(level_share)(entries)), u)
        return jax.vmap(compartments)(solution.saved, jnp.exp(u)), reported, solution.outcome

    return jax.jit(follow)


def _largest(tree: Scaled) -> Scalar:
    return jnp.max(jnp.stack([jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(tree)]))
