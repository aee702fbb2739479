"""Orbits at one point, forwards or backwards, in the engine's coordinates.

They are reported as (S, u): the first compartment that bears on the infection, and the log of the level.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import find_peaks

from scanner.engine.field import level_of
from scanner.models.contract import Model, Values
from scanner.models.system import system_of
from scanner.numerics.settings import jax_settings
from scanner.plots.scales import Floats
from scanner.plots.skeleton import Skeleton

MOST_STEPS = 2**15  # an orbit that needs more ends early
DEEP = -230.0  # a u at which the infection no longer acts on anything
UNBOUNDED = (-np.inf, np.inf, -np.inf, np.inf)


class Orbit(NamedTuple):
    """`places` and `speeds` have one row of (S, u) for each time."""

    times: Floats
    places: Floats
    speeds: Floats

    @property
    def spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(*self)

    def smoothed(self, parts: int = 5) -> "Orbit":
        """With more points, since a step that is straight in u is a curve in the level."""
        if len(self.times) < 2:
            return self
        count, spline = len(self.times), self.spline
        times = np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), self.times)
        return Orbit(times, spline(times), spline(times, 1))

    def until(self, time: float) -> "Orbit":
        return Orbit(*(column[: np.searchsorted(self.times, time) + 1] for column in self))

    def time_of_peak(self, count: int) -> float:
        """When u peaks for the `count`th time, or else the end. A stiff orbit's jitter makes no peaks."""
        peaks = find_peaks(self.places[:, 1], prominence=1e-5)[0]
        return float(self.times[peaks[count - 1] if len(peaks) >= count else -1])

    def then(self, sequel: "Orbit") -> "Orbit":
        later = sequel._replace(times=sequel.times + self.times[-1])
        return Orbit(*(np.concatenate([a, b[1:]]) for a, b in zip(self, later, strict=True)))


class Field:
    """The vector field at the point of a skeleton."""

    def __init__(self, model: Model, skeleton: Skeleton) -> None:
        self.model, self.skeleton = model, skeleton
        with jax_settings():
            self.kernels = _kernels(model)
        self.system = self.kernels.system
        self.values = skeleton.values | dict(self.system.constants)
        self.is_network = bool(model.classes)
        # SIS has one uninfected compartment too, but its conserved population confines it to a line.
        self.is_planar = self.system.dimension == 1 and self.system.corners == 3 and not self.is_network

    @cached_property
    def names(self) -> list[str]:
        """The entries of a start: the compartments that bear on the infection, the infected last."""
        if self.is_network:
            return ["S", "theta"]
        known = self.system.compartments(tuple(self.skeleton.rests[0].state[:-1]), 0.0, Values(self.values))
        infected = self.model.infected
        return [
            *(name for name in self.model.compartments if name in known and name not in infected),
            *infected,
        ]

    @property
    def level_name(self) -> str:
        return "theta" if self.is_network else "+".join(self.model.infected)

    def state_of(self, entries: Sequence[float]) -> Floats:
        with jax_settings():
            x, level = self.system.place(entries, 1.0)
            return np.append(np.hstack(x), np.log(level))

    def lift(self, S: Any, u: Any) -> Floats:
        """The states at places in the plane. Where the population is conserved, x is what S and I leave."""
        x = S if len(self.names) == 2 else self.skeleton.population - S - np.exp(u)
        return np.stack(np.broadcast_arrays(x, u), axis=-1)

    def place(self, state: Floats) -> Floats:
        return np.array([self.motion(state[None])[0][0, 0], state[-1]])

    def motion(self, states: Floats) -> tuple[Floats, Floats]:
        """The place and the speed at each of some states."""
        with jax_settings():
            return jax.device_get(self.kernels.motion(self.values, _finite(states)))

    def jacobian(self, state: Floats) -> Floats:
        with jax_settings():
            return np.asarray(self.kernels.jacobian(self.values, _finite(state)))

    def orbit(self, state: Floats, duration: float, box: Any = UNBOUNDED, tolerance: float = 1e-9) -> Orbit:
        """It ends on the first step outside `box`: the least and most S, then u.

        For a negative `duration` it runs backwards, but its times ascend from 0 all the same.
        """
        settings = np.array([duration, tolerance, self.skeleton.population])
        with jax_settings():
            found = self.kernels.orbit(self.values, state, settings, np.array(box, float))
        times, places, speeds = map(np.asarray, found)
        count = np.searchsorted(times, np.inf)
        kept = np.flatnonzero(
            (np.diff(times[:count], prepend=-1) > 0) & np.isfinite(speeds[:count]).all(axis=1)
        )
        return Orbit(times[kept], places[kept], np.sign(duration) * speeds[kept])


def _finite(states: Floats) -> Floats:
    return np.where(states == -np.inf, DEEP, states)


class _Kernels:
    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.motion = jax.jit(jax.vmap(self._motion, (None, 0)))
        self.jacobian = jax.jit(jax.jacfwd(self._velocity, 1))
        self.orbit = jax.jit(self._orbit)

    def _x(self, values: dict[str, Any], state: Any) -> Any:
        return ravel_pytree(self.system.guess(Values(values)))[1](state[:-1])

    def _velocity(self, values: dict[str, Any], state: Any) -> Any:
        return ravel_pytree(self.system.rates(self._x(values, state), level_of(state[-1]), Values(values)))[0]

    def _place(self, values: dict[str, Any], state: Any) -> Any:
        known = self.system.compartments(self._x(values, state), jnp.exp(state[-1]), Values(values))
        names = [name for name in self.model.compartments if name not in self.model.infected]
        return jnp.stack([next((known[name] for name in names if name in known), state[0]), state[-1]])

    def _motion(self, values: dict[str, Any], state: Any) -> Any:
        return jax.jvp(lambda at: self._place(values, at), (state,), (self._velocity(values, state),))

    def _orbit(self, values: dict[str, Any], state: Any, settings: Any, box: Any) -> Any:
        duration, tolerance, population = settings
        is_count = jnp.arange(len(state)) < self.system.dimension - self.system.shares
        units = jnp.where(is_count, population, 1.0)

        def is_outside(t: Any, y: Any, args: Any, **_: Any) -> Any:
            place = self._place(values, y * units)
            return (t > 0) & jnp.any((place < box[::2]) | (place > box[1::2]))

        solution: Any = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.sign(duration) * self._velocity(values, y * units) / units),
            diffrax.Tsit5(),
            0.0,
            jnp.abs(duration),
            None,
            state / units,
            saveat=diffrax.SaveAt(t0=True, steps=True, fn=lambda t, y, _: self._motion(values, y * units)),
            stepsize_controller=diffrax.PIDController(tolerance, tolerance, dtmax=jnp.abs(duration) / 50),
            event=diffrax.Event(is_outside),
            adjoint=diffrax.ForwardMode(),
            max_steps=MOST_STEPS,
            throw=False,
        )
        return solution.ts, *solution.ys


_kernels = lru_cache(maxsize=32)(_Kernels)
