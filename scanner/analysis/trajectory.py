"""One trajectory of a model's full equations, with every compartment."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from scanner.engine.equilibria.disease_free import find_disease_free
from scanner.engine.field import level_of
from scanner.errors import InputError, ScanError
from scanner.models.contract import Model, Values
from scanner.models.system import system_of
from scanner.numerics.settings import jax_settings
from scanner.regimes import EXPLANATIONS, Reason

TOLERANCE = 1e-10
MOST_STEPS = 20_000_000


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
def _transmission_solver(model: Model) -> Any:
    system = system_of(model)

    def solve(values: dict[str, Any], r0: Any) -> tuple[Any, Any]:
        field, free = find_disease_free(system, values | dict(system.constants), r0)
        return field.values[model.transmission], free.reason

    return jax.jit(solve)


def trajectory(
    model: Model, values: Mapping[str, float], start: Sequence[Any], times: NDArray[np.float64]
) -> tuple[list[NDArray[np.float64]], NDArray[np.float64]]:
    """Each compartment at ascending `times`, and ln of the infected level, which never underflows."""
    padded = np.pad(times, (0, 2 ** max(10, (len(times) - 1).bit_length()) - len(times)), mode="edge")
    with jax_settings():
        state = tuple(np.asarray(entry, float) for entry in start)
        compartments, u, succeeded = jax.device_get(_integrator(model)(dict(values), state, padded))
    if not succeeded:
        raise ScanError(f"the trajectory diverges, or needs more than {MOST_STEPS:,} steps")
    return [entry[: len(times)] for entry in compartments], u[: len(times)]


@lru_cache(maxsize=32)
def _integrator(model: Model) -> Any:
    """Infected compartments are integrated as shares of their sum, and that sum as its logarithm."""
    infected = [name in model.infected for name in model.compartments]

    def scale_infected(entries: Sequence[Any], factor: Any) -> tuple[Any, ...]:
        return tuple(
            y * factor if is_infected else y for y, is_infected in zip(entries, infected, strict=True)
        )

    def infected_sum(entries: Sequence[Any]) -> Any:
        return sum(jnp.sum(y) for y, is_infected in zip(entries, infected, strict=True) if is_infected)

    def level_share(entries: Sequence[Any]) -> Any:
        """A network's level is θ, which weighs its classes."""
        return model.level(entries) / infected_sum(entries)

    def integrate(values: dict[str, Any], start: tuple[Any, ...], times: Any) -> Any:
        level = infected_sum(start)
        is_seeded = level > 0
        size = sum(jnp.max(entry) for entry in start) + 1e-300
        units = tuple(1.0 if is_infected else size for is_infected in infected)

        def compartments(state: tuple[Any, Any], level: Any) -> tuple[Any, ...]:
            entries = jax.tree.map(jnp.multiply, state[0], units)
            return scale_infected(entries, level / jnp.where(is_seeded, infected_sum(entries), 1))

        def field(t: Any, state: tuple[Any, Any], _: Any) -> tuple[Any, Any]:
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
        solution: Any = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            times[0],
            times[-1],
            None,
            first,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE / 100, norm=_largest),
            adjoint=diffrax.ForwardMode(),
            max_steps=MOST_STEPS,
            throw=False,
        )
        u = jnp.where(is_seeded, solution.ys[1], -jnp.inf)
        reported = u + jnp.log(jax.vmap(level_share)(solution.ys[0]))
        succeeded = solution.result == diffrax.RESULTS.successful
        return jax.vmap(compartments)(solution.ys, jnp.exp(u)), jnp.where(is_seeded, reported, u), succeeded

    return jax.jit(integrate)


def _largest(tree: Any) -> Any:
    return jnp.max(jnp.stack([jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(tree)]))
