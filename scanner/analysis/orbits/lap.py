"""One lap of a cycle, as an orbit."""

from dataclasses import replace

import numpy as np

from scanner.analysis.limit_sets import PeriodicOrbit
from scanner.analysis.orbits.integrator import Outcome
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import LONGEST, PhaseSpace

SEED = 10.0  # in u below the cycle's section: a level that has yet to move the other compartments
SAME_PEAK = 1e-2  # in u


def one_lap(space: PhaseSpace, cycle: PeriodicOrbit) -> Orbit:
    """An unstable cycle is followed backwards, for then it attracts."""
    lap = space.orbit(cycle.state, cycle.period if cycle.is_stable else -cycle.period).smoothed()
    if lap.outcome != Outcome.unresolved:
        return lap
    # At R0 = 1 the cycle is one outbreak from the disease-free state, and a creep back to where that began.
    seeded = np.append(space.reference[:-1], cycle.state[-1] - SEED)
    outbreak = space.orbit(seeded, cycle.period).smoothed()
    if outbreak.outcome != Outcome.unresolved or abs(outbreak.u.max() - cycle.high) > SAME_PEAK:
        return lap
    creep = replace(outbreak.rows(slice(1)), outcome=Outcome.finished)
    return outbreak.then(replace(creep, times=np.array([min(cycle.period, LONGEST) - outbreak.times[-1]])))
