"""The rest state at a held level, and G there, as JAX functions of one point of any model."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from scanner.coordinates.level import LevelField, State
from scanner.coordinates.system import System
from scanner.engine.equilibria.disease_free import find_disease_free
from scanner.models.values import Values
from scanner.numerics.types import Flag, Matrix, Row, Scalar, Vector

HOMOTOPY_RATIO = 2.0  # the ratio of levels by which a rest state is carried up from the disease-free state


@dataclass(frozen=True)
class SystemVelocity:
    system: System

    def __call__(self, state: Row, values: dict[str, Scalar]) -> Row:
        change = LevelField(self.system, values, 1.0).velocity(State(tuple(state[:-1]), state[-1]))
        return jnp.stack([*change.x, change.u])


def free_state(
    system: System, values: dict[str, Scalar], r0: Scalar
) -> tuple[dict[str, Scalar], Row, Scalar, Scalar, Scalar, Scalar, Flag]:
    """The entries of a `FreeState`."""
    field, free = find_disease_free(system, values, r0)
    return (
        field.values,
        jnp.stack(free.x),
        field.population,
        free.r0,
        free.growth,
        free.rate,
        free.reason == 0,
    )


def rest_state(
    system: System, values: dict[str, Scalar], population: Scalar, guess: Row, level: Scalar, stages: Scalar
) -> tuple[Row, Scalar, Scalar, Matrix, Flag]:
    """The entries of a `RestState`, reached from a level that is lower by this many stages."""
    field = LevelField(system, values, population)

    def climb(carry: tuple[Vector, Flag, Scalar]) -> tuple[Vector, Flag, Scalar]:
        x, _, left = carry
        x, found = field.rest(x, level / HOMOTOPY_RATIO**left)
        return x, found, left - 1

    x, found, _ = jax.lax.while_loop(
        lambda carry: carry[2] >= 0, climb, (tuple(guess), jnp.asarray(False), stages)
    )
    matrix = jax.jacfwd(SystemVelocity(system))(jnp.stack([*x, jnp.log(level)]), values)
    least = jnp.stack(list(system.compartments(x, level, Values(values)).values())).min()
    growth = jnp.where(found, field.rates(x, level)[1], jnp.nan)
    return jnp.stack(x), growth, field.jacobian(x, level).slope, matrix, found & (least > -1e-9 * population)


def switches_at(system: System, values: dict[str, Scalar], population: Scalar, x: Row, level: Scalar) -> Row:
    return jnp.array(LevelField(system, values, population).switches_at(tuple(x), level), float)


def growth_samples(
    system: System, values: dict[str, Scalar], population: Scalar, free: Row, levels: Row
) -> tuple[Float[Array, "levels n"], Row, Row]:
    field = LevelField(system, values, population)

    def sample(guess: Vector, level: Scalar) -> tuple[Vector, tuple[Row, Scalar, Scalar]]:
        x, found = field.rest(guess, level)
        growth, slope = jnp.where(
            found, jnp.stack([field.rates(x, level)[1], field.jacobian(x, level).slope]), jnp.nan
        )
        return x, (jnp.stack(x), growth, slope)

    return jax.lax.scan(sample, tuple(free), levels)[1]


def turning_point(
    system: System,
    values: dict[str, Scalar],
    population: Scalar,
    guess: Row,
    low: Scalar,
    high: Scalar,
    slope: Scalar,
) -> tuple[Scalar, Scalar]:
    """The level at which G loses the sign of `slope`, and G there. By bisection, since it may be a kink."""
    field = LevelField(system, values, population)

    def halve(step: int, carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        low, high, _ = carry
        middle = jnp.sqrt(low * high)
        x = field.rest(tuple(guess), middle)[0]
        is_below = field.jacobian(x, middle).slope * slope > 0
        return jnp.where(is_below, middle, low), jnp.where(is_below, high, middle), field.rates(x, middle)[1]

    low, _, growth = jax.lax.fori_loop(0, 36, halve, (low, high, slope))
    return low, growth
