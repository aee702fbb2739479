"""First guesses at cycles: small ones about a Hopf point, and those on which runs end."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from scanner.arrays import Floats
from scanner.theory.columns import Parameters
from scanner.theory.curves.cycles.collocation import Collocation, WithSwitches
from scanner.theory.curves.cycles.profile import NODES, Profile
from scanner.theory.derivatives import derivatives
from scanner.theory.equilibria.contract import EquilibriumTheory, FieldAtEquilibria
from scanner.theory.orbits.flows import GONE, Flows, flows_at
from scanner.theory.orbits.search import recurring_runs
from scanner.theory.orbits.trajectory import Status

INTERVALS, FEW_INTERVALS, MANY_COMPARTMENTS = 40, 24, 16  # for a lap
MOST_LAPS, FEW_LAPS = 4, 6
SWING = 0.05  # in the logarithm of the level
MOST_TILT = 1e-2  # of an eigenvalue's real part against its frequency
LOOSE, REFINEMENTS = 1e-7, 4


class Run(NamedTuple):
    """One that nearly repeats, from the state z."""

    place: Floats
    period: float
    z: Floats
    problem: Collocation


@dataclass(frozen=True)
class Seeds:
    """Each comes with its equations, of which there is one set for each face and number of laps."""

    theory: EquilibriumTheory
    values: Callable[[Floats], Parameters]

    def _problem(self, flows: Flows, row: int, z: Floats, laps: int) -> Collocation:
        values, scale, floor = jax.tree.map(
            lambda leaf: leaf[[row]], (flows.values, flows.scale, flows.floor)
        )
        own, is_kept = flows._replace(values=values, scale=scale, floor=floor), z > floor[0] - GONE
        count = FEW_INTERVALS if len(z) > MANY_COMPARTMENTS else INTERVALS
        return Collocation(self.theory, self.values, own, is_kept, z, laps, count * laps)

    def about_focus(self, place: Floats, amplitude: float) -> tuple[Collocation, Floats] | None:
        flows, endemic = flows_at(self.theory, self.values(place[None]))
        if not len(z := endemic.rest):
            return None
        own, n = jax.tree.map(lambda leaf: leaf[endemic.point], flows.values), z.shape[1]
        field = FieldAtEquilibria(WithSwitches(flows.dynamics.velocity), flows.identity, z, own, z)
        columns = derivatives(field, np.eye(n)[None] * flows.scale)[1][..., :n] / flows.scale
        values, vectors = np.linalg.eig(np.nan_to_num(columns).swapaxes(1, 2))
        tilt = np.where(values.imag > 0, np.abs(values.real / values.imag), np.inf)
        if not tilt.min() < MOST_TILT:
            return None
        row, critical = np.unravel_index(tilt.argmin(), tilt.shape)
        problem = self._problem(flows, 0, z[row], 1)
        mesh, q = _even(problem), vectors[row, problem.is_kept, critical]
        swing = (
            np.sqrt(2) * amplitude * np.exp(2j * np.pi * mesh.times[..., None]) * q / np.linalg.norm(q)
        ).real
        profile = mesh._replace(table=z[row, problem.is_kept] / problem.scale + swing)
        return problem, problem.point(place, 2 * np.pi / values[row, critical].imag, profile)

    def from_runs(self, places: Floats) -> Iterator[Run]:
        flows, endemic = flows_at(self.theory, self.values(places))
        for row, z, laps, period in zip(*recurring_runs(flows, endemic, MOST_LAPS), strict=True):
            yield Run(places[row], period, z, self._problem(flows, row, z, laps))

    def sampled(self, run: Run) -> tuple[Collocation, Floats]:
        return run.problem, run.problem.point(run.place, run.period, _sampled(run.problem, run.z, run.period))

    def carried(self, problem: Collocation, point: Floats, places: Floats, swing: float = SWING) -> int:
        """At how many of the places, one after another, a run from this cycle keeps swinging so far."""
        z, index = np.tile(problem.rest, (len(places), 1)), np.arange(len(places))
        z[:, problem.is_kept] = problem.profile(point).table[0, 0] * problem.scale
        flows = problem.flows_at(places)
        first = flows.follow(index, z, FEW_LAPS, is_rising=True, tolerance=LOOSE)
        later = flows.follow(index, first.z, problem.laps, tolerance=LOOSE)
        return int(np.argmin([*(later.status != Status.at_rest) & (later.high - later.low > swing), False]))


def _even(problem: Collocation) -> Profile:
    return Profile(np.full(problem.intervals, 1 / problem.intervals), np.empty(0))


def _sampled(problem: Collocation, z: Floats, period: float) -> Profile:
    """The orbit from z, on a mesh that suits it."""
    unit = problem.laps if problem.flows.dynamics.is_forced else period

    def later(z: Floats, since: Floats, times: Floats) -> Floats:
        duration = unit * np.maximum(times - since, 1e-14)
        return problem.flows.follow(
            np.zeros(len(z), int), z, since=unit * since, duration=duration, tolerance=LOOSE
        ).z

    mesh = _even(problem)
    known, states = mesh.starts, z[None]
    for at in range(problem.intervals - 1):
        states = np.vstack([states, later(states[-1:], known[[at]], known[[at + 1]])])
    for _ in range(REFINEMENTS):
        times = mesh.times.ravel()
        before = np.searchsorted(known, times, "right") - 1
        known, states = times, later(states[before], known[before], times)
        table = (states[:, problem.is_kept] / problem.scale).reshape(problem.intervals, len(NODES), -1)
        profile = mesh._replace(table=table)
        mesh = mesh._replace(widths=np.diff(profile.even_starts(), append=1))
    return profile
