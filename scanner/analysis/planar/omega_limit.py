"""On which attractor an orbit of a planar model ends.

No orbit crosses a cycle or itself, so one lap usually tells, however weakly the attractor draws it in.
"""

import numpy as np

from scanner.analysis.limit_sets import LimitSet, PeriodicOrbit, SteadyState
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.arrays import Floats

UNKNOWN = -1
MOST_STRETCHES = 12
CLOSE = 1e-4  # in u, and in S as a share of the population


def omega_limit(space: PhaseSpace, cycles: list[PeriodicOrbit], state: Floats, stretch: float) -> int:
    """An index of the point's `attractors`, or UNKNOWN. `cycles` are all of them, stable or not."""
    for count in range(1, MOST_STRETCHES + 1):
        orbit = space.orbit(state, count * stretch)
        if len(orbit.times) < 2:
            break
        end = _equilibrium_reached(space, *orbit.places[-1]) or _trapped_by(space, cycles, orbit.smoothed())
        if end is not None:
            return next(index for index, at in enumerate(space.limit_sets.attractors) if at is end)
        if orbit.is_cut_short:
            break
        state = space.lift(*orbit.places[-1])
    return UNKNOWN


def _equilibrium_reached(space: PhaseSpace, S: float, u: float) -> SteadyState | None:
    free, *others = equilibria = space.limit_sets.equilibria
    if not space.system.reduces_to_level:  # the hosts may have several states of their own
        others = [at for at in equilibria if at.kind != "free"]
        is_faint = np.exp(u) < CLOSE * space.population and all(u < at.u for at in others)
        for at in equilibria:
            is_near = abs(space.place(at.state)[0] - S) < CLOSE * space.population
            if at.kind == "free" and at.is_stable and is_near and is_faint:
                return at
    elif free.is_stable and all(u < at.u for at in others):
        most_susceptible = space.lift(max(S, space.place(free.state)[0]), u)
        if space.speed(most_susceptible)[1] < 0:
            return free
    reach = CLOSE * np.array([space.population, 1])
    near = (at for at in others if at.is_stable and (abs(space.place(at.state) - (S, u)) < reach).all())
    return next(near, None)


def _trapped_by(space: PhaseSpace, cycles: list[PeriodicOrbit], orbit: Orbit) -> LimitSet | None:
    """The attractor of the ring in which the last lap ran, if the orbit cannot leave that ring."""
    equilibria, is_rising = space.limit_sets.equilibria, orbit.speeds[:, 1] > 0
    peaks = np.flatnonzero(is_rising[:-1] & ~is_rising[1:])[-2:]
    if len(peaks) < 2:
        return None
    before, high = (orbit.u[peak : peak + 2].max() for peak in peaks)
    low = orbit.u[peaks[0] : peaks[1]].min()

    def enclosed(bottom: float, top: float) -> list[float]:
        return [at.u for at in equilibria if bottom < at.u < top]

    walls: list[tuple[float, LimitSet]] = [
        *((at.u, at) for at in equilibria if at.kind == "endemic" and enclosed(low, high) == [at.u]),
        *((on.high, on) for on in cycles if enclosed(on.low, on.high) == enclosed(low, high)),
    ]
    walls.sort(key=lambda wall: wall[0])
    inner = [wall for top, wall in walls if top <= high][-1:]
    outer = [wall for top, wall in walls if top > high][:1]
    ahead = inner + outer if outer else inner if high <= before + CLOSE**2 else []
    on_it = [wall for top, wall in walls if abs(top - high) < CLOSE]
    stable = [wall for wall in ahead or on_it if wall.is_stable]
    return stable[0] if len(stable) == 1 else None
