"""The stable and unstable manifolds of a saddle in the plane."""

import numpy as np

from scanner.analysis.limit_sets import SteadyState
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.arrays import Floats

NUDGE = 1e-5  # from a saddle along a separatrix, in u or as a share of the population


def separatrices(space: PhaseSpace, saddle: SteadyState, duration: float) -> list[Orbit]:
    """The two orbits that leave a saddle or, for a negative `duration`, the two that enter it."""
    rates, vectors = np.linalg.eig(space.jacobian(saddle.state))
    which = np.argmax(rates.real * duration)
    direction = vectors[:, which].real
    nudge = NUDGE * direction / np.abs(direction / [space.population, 1]).max()
    lingering = -np.log(NUDGE) / rates[which].real
    box = feasible_box(space)
    return [space.orbit(saddle.state + side * nudge, duration + lingering, box) for side in (1, -1)]


def feasible_box(space: PhaseSpace) -> Floats:
    """With a margin. Backwards, an orbit that has left the feasible region never returns to it."""
    most = 3 * space.population
    return np.array([[-0.05 * space.population, -np.inf], [most, np.log(most)]])
