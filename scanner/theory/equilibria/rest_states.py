"""The rest state at a held level, and G there, as JAX functions of one point of any model."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from scanner import thresholds as th
from scanner.coordinates.level import level_of
from scanner.coordinates.system import System
from scanner.models.values import Values
from scanner.numerics.matrices import inverse, times
from scanner.numerics.types import Flag, Matrix, Row, Scalar

HOMOTOPY_RATIO = 2.0  # the ratio of levels by which a rest state is carried up from the disease-free state
NEWTON_STEPS, MOST_EULER_STEPS = 5, 300


class Setting(NamedTuple):
    """The parameters of a point, with the transmission rate solved, and the size of each entry of x."""

    values: dict[str, Scalar]
    scale: Row


@partial(jax.jit, static_argnums=0)
def _rates(system: System, values: dict[str, Scalar], x: Row, level: Scalar) -> Row:
    """Of x, and then of the logarithm of the level."""
    change, growth = system.rates(system.split(x), level, Values(values))
    return jnp.hstack([*change, growth])


@dataclass(frozen=True)
class SystemVelocity:
    system: System

    def __call__(self, state: Row, values: dict[str, Scalar]) -> Row:
        return _rates(self.system, values, state[:-1], level_of(state[-1]))


def free_state(system: System, values: dict[str, Scalar]) -> tuple[Setting, Row, Scalar, Scalar, Scalar]:
    """A `FreeState` up to `rate`. Implicit Euler steps grow into Newton's, so they end on what attracts."""
    floor, is_fraction = jnp.float64(th.LEVEL_FLOOR), np.arange(system.dimension)[::-1] < system.fractions

    def rates(x: Row) -> Row:
        return _rates(system, values, x, floor)[:-1]

    def step(carry: tuple[Row, Scalar, Scalar]) -> tuple[Row, Scalar, Scalar]:
        x, shift, left = carry
        resolvent, sign = inverse(shift * jnp.eye(len(x)) - jax.jacfwd(rates)(x))
        after = x + times(resolvent, rates(x))
        follows = (sign > 0) & (jnp.minimum(after.min(), 1 - (after * is_fraction).sum()) > -1e-12)
        shift *= jnp.where(follows, 0.25, 3.0)
        return jnp.where(follows, after, x), shift, (left - 1) * (shift > 1e-16 * fastest)

    x = jnp.hstack(system.guess(Values(values)))
    fastest = jnp.abs(jnp.diag(jax.jacfwd(rates)(x))).max() + floor
    x = jax.lax.while_loop(lambda c: c[2] > 0, step, (x, 2 * fastest, jnp.float64(MOST_EULER_STEPS)))[0]
    population, name = system.population(system.split(x), Values(values)) * jnp.ones(()), system.transmission
    growth, gain = jax.jvp(
        lambda rate: _rates(system, values | {name: rate}, x, floor)[-1], (values[name],), (values[name],)
    )
    setting = Setting(values, jnp.where(is_fraction, 1, population))
    return setting, x, population, growth, jnp.abs(gain) + jnp.abs(growth)


@partial(jax.jit, static_argnums=0)
def _rest(system: System, at: Setting, guess: Row, level: Scalar) -> tuple[Row, Scalar, Scalar, Matrix]:
    """By Newton's method: x; G and its slope against u, which are NaN if that fails; and the Jacobian."""

    def linearised(x: Row) -> tuple[Row, Matrix, Matrix]:
        matrix = jax.jacfwd(SystemVelocity(system))(jnp.append(x, jnp.log(level)), at.values)
        return _rates(system, at.values, x, level), matrix, inverse(matrix[:-1, :-1])[0]

    def newton(carry: tuple[Row, Flag, Scalar]) -> tuple[Row, Flag, Scalar]:
        rates, _, resolvent = linearised(carry[0])
        change = times(resolvent, rates[:-1])
        return carry[0] - change, jnp.abs(change / at.scale).max() < 1e-9, carry[2] - 1

    first = guess, jnp.asarray(False), jnp.float64(NEWTON_STEPS)
    x, has_converged, _ = jax.lax.while_loop(lambda carry: ~carry[1] & (carry[2] > 0), newton, first)
    rates, matrix, resolvent = linearised(x)
    slope = matrix[-1, -1] - (matrix[-1, :-1] * times(resolvent, matrix[:-1, -1])).sum()
    return x, jnp.where(has_converged, rates[-1], jnp.nan), jnp.where(has_converged, slope, jnp.nan), matrix


def rest_state(
    system: System, at: Setting, guess: Row, level: Scalar, stages: Scalar
) -> tuple[Row, Scalar, Scalar, Matrix, Flag]:
    """The entries of a `RestState`, reached from a level that is lower by this many stages."""

    def climb(carry: tuple[Row, Scalar]) -> tuple[Row, Scalar]:
        return _rest(system, at, carry[0], level / HOMOTOPY_RATIO ** carry[1])[0], carry[1] - 1

    guess = jax.lax.while_loop(lambda carry: carry[1] > 0, climb, (guess, stages))[0]
    x, growth, slope, matrix = _rest(system, at, guess, level)
    least = system.compartments(system.split(x), level, Values(at.values)).min()
    return x, growth, slope, matrix, ~jnp.isnan(growth) & (least > -1e-9 * at.scale[0])


def growth_samples(
    system: System, at: Setting, free: Row, levels: Row
) -> tuple[Float[Array, "levels n"], Row, Row]:
    def sample(guess: Row, level: Scalar) -> tuple[Row, tuple[Row, Scalar, Scalar]]:
        found = _rest(system, at, guess, level)[:3]
        return found[0], found

    return jax.lax.scan(sample, free, levels)[1]


def turning_point(
    system: System, at: Setting, guess: Row, low: Scalar, high: Scalar, slope: Scalar
) -> tuple[Scalar, Scalar]:
    """The level at which G loses the sign of `slope`, and G there. By bisection, since it may be a kink."""

    def halve(step: int, carry: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar, Scalar]:
        low, high, _ = carry
        middle = jnp.sqrt(low * high)
        _, growth, own, _ = _rest(system, at, guess, middle)
        is_below = own * slope > 0
        return jnp.where(is_below, middle, low), jnp.where(is_below, high, middle), growth

    low, _, growth = jax.lax.fori_loop(0, 36, halve, (low, high, slope))
    return low, growth
