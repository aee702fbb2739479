"""One trajectory of a model's full equations, with every compartment."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from scanner.analysis.orbits.integrator import Outcome, at_time, integrate, longest_step
from scanner.arrays import Floats
from scanner.backends.classifier import Classifier
from scanner.coordinates.level import level_of
from scanner.errors import InputError, ScanError
from scanner.models.contract import Model
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.platforms import jax_settings
from scanner.numerics.trees import total
from scanner.numerics.types import Count, Scalar, Vector
from scanner.regimes import EXPLANATIONS, Reason, Regime

TOLERANCE = 1e-10
MOST_STEPS = 20_000_000

# Each compartment in its own unit, and the logarithm of the infected compartments' sum.
Scaled = tuple[Vector, Scalar]
Start = tuple[Floats, ...]


def with_transmission(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """A value for every parameter, with the transmission rate solved from R0 where that is given."""
    own = model.defaults | {name: value for name, value in values.items() if name != "R0"}
    if "R0" in values and model.derives_r0:
        layers = Classifier(model).without_runs(values)
        if layers["regime"][0] == Regime.invalid:
            raise InputError(f"R0: {EXPLANATIONS[Reason(layers['reason'][0])]}")
        return own | {model.transmission: float(layers[model.transmission][0])}
    return own | dict(values)


def trajectory(
    model: Model, values: Mapping[str, float], start: Sequence[Floats], times: Floats
) -> tuple[list[Floats], Floats]:
    """Each compartment at ascending `times`, and ln of the infected level, which never underflows."""
    padded = np.pad(times, (0, 2 ** max(10, (len(times) - 1).bit_length()) - len(times)), mode="edge")
    with jax_settings():
        state = tuple(np.asarray(entry, float) for entry in start)
        instant = 1e-13 * float(times[-1] - times[0])
        seeded = _seeded(model, at_time(model, dict(values), times[0]), state, instant)
        found = _compiled(model)(dict(values), seeded, padded - times[0], times[0])
        compartments, u, outcome = jax.device_get(found)
    if outcome != Outcome.finished:
        raise ScanError(f"the trajectory diverges, or needs more than {MOST_STEPS:,} steps")
    orbit, u = [np.array(entry[: len(times)]) for entry in compartments], np.array(u[: len(times)])
    if seeded is not state:
        u[0] = -np.inf
        for entry, first in zip(orbit, state, strict=True):
            entry[0] = first
    return orbit, u


def _seeded(model: Model, values: Mapping[str, Amount], start: Start, instant: float) -> Start:
    """A level of zero has no logarithm, so Euler steps of an instant let imports or other stages fill it."""
    state = start
    for _ in range(len(start) + 1):
        if any(y.any() for name, y in zip(model.compartments, state, strict=True) if name in model.infected):
            return state
        rates = model.field([jnp.asarray(y) for y in state], Values(values))
        state = tuple(np.asarray(y + instant * jnp.nan_to_num(r)) for y, r in zip(state, rates, strict=True))
    return start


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

    def follow(
        values: dict[str, Amount], start: Vector, times: jax.Array, since: Scalar
    ) -> tuple[Vector, Scalar, Count]:
        level = infected_sum(start)
        is_seeded = level > 0
        size = sum(jnp.max(entry) for entry in start) + 1e-300
        units = tuple(1.0 if is_infected else size for is_infected in infected)

        def compartments(state: Scaled, level: Scalar) -> Vector:
            entries = jax.tree.map(jnp.multiply, state[0], units)
            return scale_infected(entries, level / jnp.where(is_seeded, infected_sum(entries), 1))

        def field(state: Scaled, t: Scalar) -> Scaled:
            level, p = level_of(state[1]), Values(at_time(model, values, since + t))
            y = compartments(state, level)
            rates = [r + 0 * entry for r, entry in zip(model.field(y, p), y, strict=True)]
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
            diffrax.PIDController(
                TOLERANCE, TOLERANCE / 100, norm=_largest, dtmax=longest_step(model, values)
            ),
            MOST_STEPS,
        )
        entries, u = solution.saved
        u = jnp.where(is_seeded, u, -jnp.inf)
        reported = jnp.where(is_seeded, u + jnp.log(jax.vmap(level_share)(entries)), u)
        return jax.vmap(compartments)(solution.saved, jnp.exp(u)), reported, solution.outcome

    return jax.jit(follow)


def _largest(tree: Scaled) -> Scalar:
    """A step that overflows has an error of NaN, which must shorten the next and not spoil it."""
    sizes = [jnp.where(jnp.isnan(leaf), jnp.inf, jnp.abs(leaf)).max() for leaf in jax.tree.leaves(tree)]
    return jnp.max(jnp.stack(sizes))
