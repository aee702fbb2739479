"""The vector field at one parameter point, and its orbits forwards or backwards."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import jax
import numpy as np
from scipy.interpolate import PchipInterpolator

from scanner.analysis.compartments import THETA, amounts_at, own_names, shared_out
from scanner.analysis.limit_sets import LimitSets
from scanner.analysis.orbits.integrator import Outcome
from scanner.analysis.orbits.kernels import OrbitRequest, kernels_of
from scanner.analysis.orbits.orbit import Orbit
from scanner.arrays import Floats
from scanner.models.file_model import CellModel
from scanner.models.network.lumping import LEVEL
from scanner.numerics.platforms import jax_settings

MOST_LEGS = 4  # calls of the kernel for one orbit
LONGEST = 1e60  # of an orbit: the cube of a step must be a number, and a period at R0 = 1 need not be
LINGERING = 1e9  # relaxation times: growth that takes longer is largely rounding
DEEP = -230.0  # a u at which the infection no longer acts on anything
UNBOUNDED = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])


class PhaseSpace:
    """States are as in `limit_sets`, and places as in `orbit`."""

    def __init__(self, limit_sets: LimitSets) -> None:
        self.model = model = limit_sets.model
        self.limit_sets = limit_sets
        self.kernels = kernels_of(model)
        self.system = system = self.kernels.system
        self.values = limit_sets.values | dict(system.constants)
        # SIS has one uninfected compartment too, but its conserved population confines it to a line.
        has_plane = system.dimension == 1 and not system.fractions and system.corners == 3
        self.is_planar = has_plane and not model.groups.axes and not model.forcing_period

    @property
    def population(self) -> float:
        return self.limit_sets.population

    @property
    def forcing_period(self) -> float:
        """0 for an autonomous model."""
        return float(self.model.period_of(self.values))

    @cached_property
    def names(self) -> list[str]:
        """The entries of a start: the compartments that bear on the infection, the infected last."""
        if self.system.model is None:  # the built-in network
            return [self.model.compartments[0], THETA]
        return [THETA if name == LEVEL else name for name in own_names(self.system)]

    @cached_property
    def relaxation(self) -> float:
        """The slowest rate at which x returns to the disease-free state, or else the lowest equilibrium."""
        matrix = np.nan_to_num(self.jacobian(self.reference))
        rates = np.abs(np.linalg.eigvals(matrix[:-1, :-1] if len(matrix) > 1 else matrix).real)
        rates = rates[
            rates > 1e-9 * rates.max()
        ]  # the fractions of an infection that is absent are arbitrary
        return float(rates.min()) if len(rates) else 1.0

    @property
    def reference(self) -> Floats:
        return [*self.limit_sets.equilibria, *self.limit_sets.attractors][0].state

    def state_of(self, entries: Sequence[float]) -> Floats:
        """From a value for each of the `names`."""
        system, amounts = self.system, np.array(entries)
        if isinstance(system.model, CellModel) and not system.reduces_to_level:
            amounts = shared_out(system, system.model, entries, self.amounts(self.reference), self.values)
        with jax_settings():
            x, level = system.place(amounts, 1.0)
            return np.hstack([*x, np.log(level)])

    def amounts(self, state: Floats) -> Floats:
        return amounts_at(self.system, state, self.values)

    def lift(self, S: float | Floats, u: float | Floats) -> Floats:
        """The states at places in the plane. Where the population is conserved, x is what S and I leave."""
        x = S if len(self.names) == 2 else self.population - S - np.exp(u)
        return np.stack(np.broadcast_arrays(x, u), axis=-1)

    def place(self, state: Floats) -> Floats:
        return np.array([self._motion(state[None])[0][0, 0], state[-1]])

    def speed(self, states: Floats) -> Floats:
        """(S', u') at a state, or at each of an array of states."""
        return self._motion(states.reshape(-1, states.shape[-1]))[1].reshape(*states.shape[:-1], 2)

    def jacobian(self, state: Floats) -> Floats:
        with jax_settings():
            return np.asarray(self.kernels.jacobian(self.values, finite_states(state)))

    def orbit(
        self, state: Floats, duration: float, box: Floats = UNBOUNDED, tolerance: float = 1e-9
    ) -> Orbit:
        """Backwards for a negative `duration`. It stops outside `box`: the least place, and the most.

        An autonomous orbit that uses up its steps goes on with the implicit solver, for as long as that
        gets further.
        """
        duration = float(np.clip(duration, -LONGEST, LONGEST))
        request = OrbitRequest(duration, tolerance, self.population, box)
        orbit, state = self._leg(state, request, is_stiff=False)
        explicit_reach, is_stiff = orbit.times[-1], not self.forcing_period
        for _ in range(MOST_LEGS - 1):
            if orbit.outcome != Outcome.out_of_steps:
                break
            left = float(duration - np.sign(duration) * orbit.times[-1])
            if left * self.relaxation > LINGERING and self._lingers(state):
                return self._until_lingering(orbit)
            leg, state = self._leg(state, request._replace(duration=left, time=duration - left), is_stiff)
            orbit, is_stiff = orbit.then(leg), is_stiff and bool(leg.times[-1] > explicit_reach)
        return orbit

    def _lingers(self, state: Floats) -> bool:
        """By the disease-free state at R0 = 1, where the level grows back only in proportion to itself."""
        resting = np.append(self.reference[:-1], state[-1])
        is_near = np.abs(state - resting).max() < 1e-6 * self.population
        return bool(is_near and abs(self.speed(resting)[1]) * LINGERING < self.relaxation)

    def _until_lingering(self, orbit: Orbit) -> Orbit:
        is_away = (np.abs(orbit.places - orbit.places[-1]) > (1e-5 * self.population, 1e-2)).any(axis=1)
        arrival = orbit.times[is_away].max(initial=1 / self.relaxation)
        return replace(orbit.until(arrival), outcome=Outcome.unresolved)

    def _leg(self, state: Floats, request: OrbitRequest, is_stiff: bool) -> tuple[Orbit, Floats]:
        """As far as one call of the kernel gets, and the state there."""
        with jax_settings():
            found = jax.device_get(self.kernels.orbit(self.values, state, request, is_stiff=is_stiff))
        count = np.searchsorted(found.times, np.inf)
        times, places, speeds = (column[:count] for column in (found.times, *found.saved))
        is_finite = np.isfinite(speeds).all(axis=1)
        outcome = Outcome(int(found.outcome))
        if outcome == Outcome.out_of_steps and not (is_finite.all() and found.end > 0):
            outcome = Outcome.diverged
        kept = (np.diff(times, prepend=-1) > 0) & is_finite
        kept[0] = True
        times, places, speeds = times[kept], places[kept], np.sign(request.duration) * speeds[kept]
        if is_stiff and len(times) > 1:
            # The field magnifies a state's error by the stiffness, which would bend a long step's spline.
            speeds = PchipInterpolator(times, places)(times, 1)
        return Orbit(times, places, speeds, request.duration < 0, outcome), found.final

    def _motion(self, states: Floats) -> tuple[Floats, Floats]:
        with jax_settings():
            return jax.device_get(self.kernels.motion(self.values, finite_states(states)))


def finite_states(states: Floats) -> Floats:
    return np.where(states == -np.inf, DEEP, states)
