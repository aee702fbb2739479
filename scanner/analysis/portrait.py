"""The phase portrait at one point, as data: trajectories, cycles and separatrices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from scanner.analysis.limit_sets import PeriodicOrbit, SteadyState
from scanner.analysis.orbits.integrator import Outcome
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import LONGEST, PhaseSpace
from scanner.analysis.planar.basins import OmegaLimits
from scanner.analysis.planar.borders import separatrices, unstable_cycles
from scanner.analysis.sections import crossings, periods_of, section
from scanner.arrays import Floats
from scanner.errors import notice
from scanner.regimes import Regime
from scanner.theory.curves.polylines import distances

LAPS = 6  # shown of a cycle
MOST_LAPS = 12  # shown of a spiral, which would otherwise fill in
WILD_LAPS = 40  # shown of an irregular attractor, or of a forced orbit from the user's start
DOTS = 600  # in the section of an irregular attractor
VISIBLE, PROLONGINGS = 0.01, 4  # a share of the picture; times that an orbit is followed for longer
SETTLING = 5  # time constants
SEED = 10.0  # in u below the cycle's section: a level that has yet to move the other compartments
UNSEEN = 3.0  # in u below every equilibrium
SAME_PEAK = 1e-2  # in u
CAUSES = {
    Outcome.out_of_steps: "it needs too many steps",
    Outcome.diverged: "the vector field is not finite there",
    Outcome.unresolved: "it then lingers by the disease-free state for too long to be followed",
}


@dataclass(frozen=True, eq=False)
class PhasePortrait:
    """
    Attributes:
        trajectories: Each with its index of the point's `attractors`, or None if that is not known.
        cycles: One lap of each, the stable ones first.
        entering, leaving: The separatrices of the saddles.
        equilibria: Without an unstable disease-free state, if the caller chose the starts.
        sections: The places at which a trajectory, or its attractor, crosses the section, by its index.
        unfinished: The trajectories that end before they have reached an attractor.
    """

    space: PhaseSpace
    trajectories: list[tuple[Orbit, int | None]]
    cycles: list[tuple[Orbit, PeriodicOrbit]]
    entering: list[Orbit]
    leaving: list[Orbit]
    equilibria: list[SteadyState]
    sections: dict[int, Floats] = field(default_factory=dict)
    unfinished: list[int] = field(default_factory=list)


def phase_portrait(
    space: PhaseSpace, starts: Sequence[Floats] = (), duration: float | None = None
) -> PhasePortrait:
    """Without `starts`, there is one trajectory to each attractor. Orbits that end early bring a notice."""
    if space.forcing_period:
        return _forced_portrait(space, starts, duration)
    equilibria, irregular = space.limit_sets.equilibria, space.limit_sets.irregular
    cycles = [*space.limit_sets.cycles, *unstable_cycles(space)]
    laps = [(_one_lap(space, cycle), cycle) for cycle in cycles]
    horizon = _horizon(space)
    chosen = [(start, None) for start in starts] or _starts(space, horizon)
    orbits = [space.orbit(start, duration or 4 * horizon).smoothed() for start, _ in chosen]
    goals = [space.place(at.state)[None] for at in equilibria if at.is_stable]
    goals += [lap.places for lap, cycle in laps if cycle.is_stable]
    if duration is None:
        orbits = [_prolonged(space, start, on, goals) for (start, _), on in zip(chosen, orbits, strict=True)]
        end = max(_settled(space, orbit, horizon) for orbit in orbits)
        orbits = [orbit.until(min(end, _last_lap(space, orbit, 2))) for orbit in orbits]
    unfinished = [
        at for at, orbit in enumerate(orbits) if goals and not irregular and not _has_arrived(orbit, goals)
    ]
    saddles = [at for at in equilibria if at.kind == "saddle" and space.is_planar]
    entering = [on.smoothed() for at in saddles for on in separatrices(space, at, -20 * horizon)]
    leaving = [on.smoothed() for at in saddles for on in separatrices(space, at, 8 * horizon)]
    _report("A trajectory", orbits)
    _report("A cycle", [lap for lap, _ in laps])
    _report("A separatrix", [on.until(on.time_of_peak(MOST_LAPS)) for on in entering + leaving])
    trajectories = [(orbit, attractor) for orbit, (_, attractor) in zip(orbits, chosen, strict=True)]
    if (starts or irregular) and equilibria and equilibria[0].kind == "free" and not equilibria[0].is_stable:
        equilibria = equilibria[1:] or equilibria
    sections = {
        index: section(space, irregular, DOTS)
        for index, (start, _) in enumerate(chosen)
        if irregular and start is irregular.state
    }
    return PhasePortrait(space, trajectories, laps, entering, leaving, equilibria, sections, unfinished)


def basins_within_cycles(portrait: PhasePortrait) -> dict[int, Orbit]:
    """The unstable cycles whose whole inside is one equilibrium's basin, by its index of `attractors`."""
    limit_sets, basins = portrait.space.limit_sets, {}
    for index, at in enumerate(limit_sets.attractors):
        around = [pair for pair in portrait.cycles if isinstance(at, SteadyState) and pair[1].surrounds(at)]
        if around:
            orbit, innermost = min(around, key=lambda pair: pair[1].high)
            if not innermost.is_stable and sum(map(innermost.surrounds, limit_sets.equilibria)) == 1:
                basins[index] = orbit
    return basins


def _forced_portrait(space: PhaseSpace, starts: Sequence[Floats], duration: float | None) -> PhasePortrait:
    """Transients would hide the attractors, so trajectories begin on those, unless the infection fades."""
    attractors, reaching = space.limit_sets.attractors, space.limit_sets.starts()
    lasting = {index: at for index, at in enumerate(attractors) if at.kind != "free" and not starts}
    chosen: list[tuple[Floats, int | None]] = [(start, None) for start in starts]
    chosen = chosen or [
        *((at.state, index) for index, at in lasting.items()),
        *((start, index) for index, start in reaching.items() if index not in lasting),
    ]
    counts = [2 * periods_of(space, at) or WILD_LAPS for at in lasting.values()] or [WILD_LAPS]
    horizon = duration or max(*counts, LAPS) * space.forcing_period
    trajectories = [(space.orbit(start, horizon).smoothed(), index) for start, index in chosen]
    _report("A trajectory", [orbit for orbit, _ in trajectories])
    sections = {
        place: section(space, lasting[index], DOTS) if index is not None else crossings(space, orbit)
        for place, (orbit, index) in enumerate(trajectories)
        if starts or index in lasting
    }
    free = [at for at in space.limit_sets.equilibria if at.kind == "free" and at.is_stable]
    return PhasePortrait(space, trajectories, [], [], [], free, sections)


def _one_lap(space: PhaseSpace, cycle: PeriodicOrbit) -> Orbit:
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


def _report(subject: str, orbits: list[Orbit]) -> None:
    short = next((orbit for orbit in orbits if orbit.is_cut_short), None)
    if short is not None:
        notice(
            f"{subject} is cut short after a time of {short.times[-1]:.4g}, because {CAUSES[short.outcome]}."
        )


def _horizon(space: PhaseSpace) -> float:
    """Roughly how long the slowest attractor takes to show itself."""
    others = [at for at in space.limit_sets.equilibria if at.kind != "free"]
    times = [LAPS * cycle.period for cycle in space.limit_sets.cycles]
    times += [WILD_LAPS / 4 * on.lap_time for on in filter(None, [space.limit_sets.irregular])]
    relaxation = space.relaxation
    times.append(SETTLING / np.clip(abs(space.speed(space.reference)[1]), relaxation / 5, relaxation))
    for at in others:
        if at.is_stable:
            slowest = max(np.linalg.eigvals(space.jacobian(at.state)), key=np.real)
            damping = max(-slowest.real, relaxation / 50) / SETTLING
            times.append(1 / max(damping, abs(slowest.imag) / (2 * np.pi * MOST_LAPS)))
    return float(max(times))


def _settled(space: PhaseSpace, orbit: Orbit, horizon: float) -> float:
    """When an orbit has stopped moving visibly, or has made enough laps."""
    seen = np.c_[orbit.S, np.exp(orbit.u)]
    is_away = (np.abs(seen - seen[-1]) > 0.01 * np.ptp(seen, axis=0)).any(axis=1)
    at_rest = np.inf if orbit.is_cut_short else 1.25 * orbit.times[is_away].max(initial=horizon / 10)
    return min(at_rest, _last_lap(space, orbit, 1))


def _last_lap(space: PhaseSpace, orbit: Orbit, factor: int) -> float:
    """When an orbit that keeps swinging has made so many times the laps that are usually shown."""
    laps = WILD_LAPS if space.limit_sets.irregular else LAPS if space.limit_sets.cycles else MOST_LAPS
    least = VISIBLE * min(np.ptp(orbit.u), 1)
    is_endless = (
        orbit.time_of_peak(1 + MOST_LAPS, least) < np.inf or np.ptp(orbit.u[len(orbit.u) * 3 // 4 :]) > 1
    )
    return orbit.time_of_peak(1 + factor * laps, least) if is_endless else np.inf


def _has_arrived(orbit: Orbit, goals: list[Floats]) -> bool:
    """Whether its end cannot be told from one of these equilibria or cycles, each given by its places."""
    whole, *lines = (np.c_[each[:, 0], np.exp(each[:, 1])] for each in (orbit.places, *goals))
    size = np.ptp(np.vstack([whole, *lines]), axis=0) + 1e-6 * np.abs(whole[-1]) + 1e-300
    return min(distances(whole[-1:] / size, line / size)[0] for line in lines) < VISIBLE


def _prolonged(space: PhaseSpace, start: Floats, orbit: Orbit, goals: list[Floats]) -> Orbit:
    """An orbit may seem to rest long before it does, where one process is far slower than the others."""
    for _ in range(PROLONGINGS if goals and not space.limit_sets.irregular else 0):
        if orbit.is_cut_short or _has_arrived(orbit, goals) or _last_lap(space, orbit, 1) < np.inf:
            break
        orbit = space.orbit(start, 8 * orbit.times[-1]).smoothed()
    return orbit


def _starts(space: PhaseSpace, horizon: float) -> list[tuple[Floats, int | None]]:
    """The engine's own starts, whose ends it knows; and one close to each equilibrium that none reaches."""
    starts = space.limit_sets.starts()
    for index, at in enumerate(space.limit_sets.attractors):
        if index not in starts and at.kind == "endemic":
            starts[index] = _beside(space, index, horizon)
        elif at.kind == "irregular":
            starts[index] = at.state
    outbreak = np.append(space.reference[:-1], np.log(0.01 * space.population))
    levels = [at.u for at in space.limit_sets.equilibria if at.kind != "free"]
    if space.limit_sets.regime == Regime.extinction and levels:  # hosts may die out before anything shows
        starts = {at: start if start[-1] > min(levels) - UNSEEN else outbreak for at, start in starts.items()}
    return [(start, attractor) for attractor, start in starts.items()] or [(outbreak, None)]


def _beside(space: PhaseSpace, index: int, horizon: float) -> Floats:
    """A start in the basin of the stable equilibrium at `index`, but well away from it."""
    focus = space.limit_sets.attractors[index].state
    upwards, steps = np.eye(len(focus))[-1], 0.5 ** np.arange(14)

    def shrinks(start: Floats) -> bool:
        early, *_, late = np.array_split(abs(space.orbit(start, 4 * horizon).u - focus[-1]), 4)
        return bool(late.max() < 0.99 * early.max() < 1)

    trials = focus + steps[:, None] * upwards
    returns = OmegaLimits(space).of(trials) == index if space.is_planar else map(shrinks, trials)
    return focus + 0.6 * next(compress(steps, returns), 1e-5) * upwards
