"""The compiled functions behind `PhaseSpace`. Parameter values are arguments, so a model needs one set."""

from functools import lru_cache
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from scanner.analysis.compartments import weights_of_first
from scanner.analysis.orbits.integrator import Integration, at_time, integrate, longest_step
from scanner.arrays import Floats
from scanner.coordinates.building import system_of
from scanner.coordinates.level import LevelField, State, level_of
from scanner.models.contract import Model
from scanner.models.values import Amount, Values
from scanner.numerics.types import Flag, Scalar

MOST_STEPS = 2**15  # of one call, which has room to save each


class OrbitRequest(NamedTuple):
    """`duration` is negative for an orbit backwards. `box` holds the least and the most place, as rows."""

    duration: float
    tolerance: float
    population: float
    box: Floats
    time: float = 0.0  # at the start


class OrbitKernels:
    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.motion = jax.jit(jax.vmap(self._motion, (None, 0)))
        self.jacobian = jax.jit(jax.jacfwd(self._velocity, 1))
        self.orbit = jax.jit(self._orbit, static_argnames="is_stiff")

    def _split(self, values: dict[str, Amount], state: jax.Array) -> State:
        return LevelField(self.system, values, 1.0).from_row(state)

    def _velocity(self, values: dict[str, Amount], state: jax.Array, t: Amount = 0.0) -> jax.Array:
        x, u = self._split(values, state)
        return ravel_pytree(self.system.rates(x, level_of(u), Values(at_time(self.model, values, t))))[0]

    def _place(self, values: dict[str, Amount], state: jax.Array) -> jax.Array:
        x, u = self._split(values, state)
        amounts = self.system.compartments(x, jnp.exp(u), Values(values))
        weights = weights_of_first(self.system)
        first = jnp.where(weights > 0, weights * amounts, 0).sum()
        return jnp.stack([first if self.system.model else state[0], u])

    def _motion(
        self, values: dict[str, Amount], state: jax.Array, t: Amount = 0.0
    ) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda at: self._place(values, at), (state,), (self._velocity(values, state, t),))

    def _orbit(
        self, values: dict[str, Amount], state: jax.Array, request: OrbitRequest, is_stiff: bool
    ) -> Integration:
        """It saves the place and the speed after each step. Counts are integrated as shares."""
        is_count = jnp.arange(len(state)) < self.system.dimension - self.system.fractions
        units = jnp.where(is_count, request.population, 1.0)
        sign, duration = jnp.sign(request.duration), jnp.abs(request.duration)

        def is_outside(y: jax.Array) -> Flag:
            place = self._place(values, y * units)
            return jnp.any((place < request.box[0]) | (place > request.box[1]))

        def velocity(y: jax.Array, t: Scalar) -> jax.Array:
            return sign * self._velocity(values, y * units, request.time + sign * t) / units

        def motion(t: Scalar, y: jax.Array, _: object) -> tuple[jax.Array, jax.Array]:
            return self._motion(values, y * units, request.time + sign * t)

        longest = jnp.minimum(duration / 50, longest_step(self.model, values))
        save = diffrax.SubSaveAt(t0=True, steps=True, fn=motion)
        controller = diffrax.PIDController(request.tolerance, request.tolerance, dtmax=longest)
        solution = integrate(
            velocity, state / units, (0.0, duration), save, controller, MOST_STEPS, is_outside, is_stiff
        )
        return solution._replace(final=solution.final * units)


kernels_of = lru_cache(maxsize=32)(OrbitKernels)
