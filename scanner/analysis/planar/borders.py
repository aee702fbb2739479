"""What divides the basins of a planar model: the separatrices of saddles, and unstable cycles."""

from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from scanner.analysis.limit_sets import PeriodicOrbit, SteadyState
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.arrays import Floats

NUDGE = 1e-5  # from a saddle along a separatrix, in u or as a share of the population
TOLERANCE = 1e-11
LONGEST_LAP = 300  # periods of a small oscillation about the focus
# Where laps are tried between one stable cycle and the next: closely near both, for cycles are born in pairs.
TRIALS = np.r_[np.geomspace(1e-4, 0.1, 6), 0.2, 0.4, 0.6, 0.8, 0.95, 0.995, 0.9995]


def separatrices(space: PhaseSpace, saddle: SteadyState, duration: float) -> list[Orbit]:
    """The two orbits that leave a saddle or, for a negative `duration`, the two that enter it."""
    rates, vectors = np.linalg.eig(space.jacobian(saddle.state))
    which = np.argmax(rates.real * duration)
    direction = vectors[:, which].real
    nudge = NUDGE * direction / np.abs(direction / [space.population, 1]).max()
    lingering = -np.log(NUDGE) / rates[which].real
    box = _feasible_box(space)
    return [space.orbit(saddle.state + side * nudge, duration + lingering, box) for side in (1, -1)]


def _feasible_box(space: PhaseSpace) -> Floats:
    """With a margin. Backwards, an orbit that has left the feasible region never returns to it."""
    most = 3 * space.population
    return np.array([[-0.05 * space.population, -np.inf], [most, np.log(most)]])


def unstable_cycles(space: PhaseSpace) -> list[PeriodicOrbit]:
    """By ascending peak. One always divides two basins, so a point with one attractor has none."""
    limit_sets, cycles = space.limit_sets, []
    if space.is_planar and len(limit_sets.attractors) > 1:
        for focus in (at for at in limit_sets.equilibria if at.kind == "endemic"):
            cycles += _PoincareSection(space, focus).unstable_cycles()
    cycles.sort(key=lambda cycle: cycle.high)
    # A cycle round several foci crosses the section of each.
    return [cycle for k, cycle in enumerate(cycles) if k == 0 or cycle.high - cycles[k - 1].high > 1e-5]


class _NoReturn(Exception):
    """The orbit does not come round."""


class _PoincareSection:
    """The half line from a focus towards more susceptibles. Backwards in time, unstable cycles attract."""

    def __init__(self, space: PhaseSpace, focus: SteadyState) -> None:
        self.space, self.focus, self.S = space, focus, space.place(focus.state)[0]
        self.patience = LONGEST_LAP * 2 * np.pi / np.sqrt(abs(np.linalg.det(space.jacobian(focus.state))))
        self.gain = cache(self._gain)

    def unstable_cycles(self) -> list[PeriodicOrbit]:
        stable = sorted(radius for cycle in self.space.limit_sets.cycles for radius in self._radii(cycle))
        walls = [0.0, *stable, self.space.population - self.S]
        # A ring whose inner wall attracts holds one, unless a separatrix bounds that basin instead.
        rings = list(pairwise(walls))[0 if self.focus.is_stable else 1 :]
        cycles = []
        for inner, outer in rings:
            with suppress(_NoReturn):
                cycles.append(self._cycle(self._radius(inner + (outer - inner) * TRIALS)))
        return cycles

    def _radii(self, cycle: PeriodicOrbit) -> list[float]:
        orbit = self.space.orbit(cycle.state, 1.05 * cycle.period).smoothed()
        S, u = (orbit.places - [self.S, self.focus.u]).T
        steps = np.flatnonzero((u[:-1] <= 0) & (u[1:] > 0) & (S[1:] > 0))[:1]
        return [float(np.interp(0, u[k : k + 2], S[k : k + 2])) for k in steps]

    def _radius(self, trials: Floats) -> float:
        inside = None
        for outside in trials:
            if self._is_inside(outside):
                inside = outside
            elif inside is not None:
                break
        if inside is None or inside == outside:
            raise _NoReturn
        # Near a homoclinic loop, the orbits just outside the cycle already fail to come round.
        for _ in range(20):
            if np.isfinite(self.gain(outside)):
                radius = brentq(self.gain, inside, outside, xtol=1e-7 * inside, disp=False)
                if abs(self.gain(radius)) < 1e-4 * radius:
                    return float(radius)
                break
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._is_inside(middle) else (inside, middle)
        raise _NoReturn

    def _is_inside(self, radius: float) -> bool:
        return bool(self.gain(radius) > 0)

    def _gain(self, radius: float) -> float:
        try:
            return self._lap(radius)[0] - radius
        except _NoReturn:
            return -np.inf

    def _lap(self, radius: float) -> tuple[float, float]:
        """The radius after one lap backwards, and the time that the lap took."""
        S, u, time = self.S + radius, self.focus.u, 0.0
        for side in (1, 0):  # first below the section, then above it
            box = _feasible_box(self.space)
            box[side, 1] = u
            orbit = self.space.orbit(self.space.lift(S, u), -self.patience, box, TOLERANCE)
            if len(orbit.times) < 3 or (orbit.u[-1] - u) * (orbit.u[-2] - u) > 0:
                raise _NoReturn
            last = orbit.rows(slice(-2, None)).spline
            crossing = brentq(lambda t, on: on(t)[1] - u, *orbit.times[-2:], args=(last,))
            S, time = last(crossing)[0], time + crossing
        return S - self.S, time

    def _cycle(self, radius: float) -> PeriodicOrbit:
        state, period = self.space.lift(self.S + radius, self.focus.u), self._lap(radius)[1]
        u = self.space.orbit(state, -period, tolerance=TOLERANCE).smoothed().u
        return PeriodicOrbit(state, period, float(u.max()), float(u.min()), is_stable=False)
