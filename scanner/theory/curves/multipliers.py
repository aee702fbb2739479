"""Folds of cycles and period doublings: closed orbits with a multiplier of 1 or -1, continued in a plane."""

from dataclasses import replace

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.curves.bisection import CurveBisection
from scanner.theory.curves.cycle_ends import crosses, cycle_ends, least_amplitude
from scanner.theory.curves.plane import Plane, in_square
from scanner.theory.curves.polylines import TracedCurve, TracedPoint, clipped, distances, joined, smoothed
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.closing import closed
from scanner.theory.orbits.flows import Flows, flows_at, moved
from scanner.theory.orbits.segments import FIRST_STEP, MultipleShooting, Solution

KINDS = {1.0: "cycle-fold", -1.0: "period-doubling"}
MOST_STEPS, MOST_APPROACH = 200, 40
LONGEST_APPROACH, CANARD = 0.01, 1e-6
CANARD_LAPS, APART = 6, 2e-4
SAME_CURVE = 3e-4
FIRST_AMPLITUDES, BAUTIN_REACH = (0.3, 0.1, 1.0), 0.01


def multiplier_curves(
    theory: EquilibriumTheory, plane: Plane, guides: list[TracedCurve], marks: list[TracedPoint]
) -> list[TracedCurve]:
    """From each Bautin point, and then from wherever else a stable cycle is seen to end."""
    found: list[TracedCurve] = []

    def keep(kind: str, line: Floats | None) -> None:
        if line is not None and len(line) > 2 and in_square(line).any():
            found.append(TracedCurve(kind, clipped(smoothed(joined(line, marks, "bautin", BAUTIN_REACH)))))

    def add(shooting: MultipleShooting, start: Solution | None) -> None:
        if start is None or start.sign not in KINDS:
            return
        kind, place = KINDS[start.sign], start.mesh.place[None]
        if all(distances(place, old.points)[0] > SAME_CURVE for old in found if old.kind == kind):
            keep(kind, _through(shooting, start))

    for point in (mark.point for mark in marks if mark.kind == "bautin"):
        add(*_from_bautin(theory, plane, point))
    for shooting, loop, edge, is_explained in cycle_ends(theory, plane, guides, found):
        z, flows = loop.z[0], shooting.flows
        if abs(loop.multiplier[0]) > CANARD:
            period = (loop.laps if flows.dynamics.is_forced else loop.period)[0]
            add(shooting, _first_critical(shooting, edge[0], edge[1], z, period))
        # Only where homoclinic curves are traced can a fold be told from them.
        if theory.is_exhaustive and not is_explained and not crosses(edge[:1], edge[1:], found)[0]:
            keep("cycle-fold", _canard_fold(theory, plane, flows, z, edge, guides + found))
    return found


def _through(shooting: MultipleShooting, start: Solution) -> Floats:
    if len(shooting.plane.scales) == 1:
        return np.column_stack([np.full(3, start.mesh.place[0]), [0, 0.5, 1]])
    backwards = start._replace(tangent=start.tangent.plus(start.tangent, -2), direction=-start.direction)
    positions = [start.position]
    for first in (start, backwards) if in_square(start.position) else ():
        positions.reverse()
        for count, at in enumerate(shooting.continued(first, MOST_STEPS)):
            if at.sign != start.sign or _is_tiny(shooting, at):
                break
            chord = np.array([positions[-1], at.position])
            if count > 8 and distances(start.position[None], chord)[0] < 3 * SAME_CURVE:
                return np.array([*positions, start.position])[:, :2]
            positions.append(at.position)
            if not in_square(at.position):
                break
    line = np.array(positions)[:, :2]
    return line[np.append(True, np.linalg.norm(np.diff(line, axis=0), axis=1) > 1e-5)]


def _is_tiny(shooting: MultipleShooting, at: Solution) -> bool:
    return at.high - at.low < least_amplitude(shooting.flows)


def _from_bautin(
    theory: EquilibriumTheory, plane: Plane, point: Floats
) -> tuple[MultipleShooting, Solution | None]:
    """The first guess is a small orbit round the focus, which there all but closes."""
    flows, endemic = flows_at(theory, plane.values(point[None]))
    shooting, foci = MultipleShooting(theory, plane, flows), endemic.z[~endemic.is_saddle]
    for amplitude in FIRST_AMPLITUDES:
        first = np.zeros(len(foci), int)
        peaks = flows.follow(first, foci + amplitude / 2 * np.eye(foci.shape[1])[-1], 8).z
        laps = flows.follow(first, peaks)
        for row in np.flatnonzero(np.abs(laps.z - peaks)[:, -1] < 0.02 * (laps.high - laps.low)):
            mesh = shooting.mesh_through(point, peaks[row], laps.time[row])
            if start := shooting.solved(mesh, np.eye(3)[2], patience=3):
                return shooting, start
    return shooting, None


def _first_critical(
    shooting: MultipleShooting, near: Floats, far: Floats, z: Floats, period: float
) -> Solution | None:
    length = float(np.linalg.norm(far - near))
    along = (far - near) / length
    across = along[::-1] * [1, -1]
    on_line = replace(shooting, across=across)
    last = on_line.solved(on_line.mesh_through(near, z, period), np.r_[along, 0])
    for at in on_line.continued(last, MOST_APPROACH, LONGEST_APPROACH) if last else ():
        if (at.mesh.place - near) @ along > length + FIRST_STEP or _is_tiny(shooting, at):
            break
        if at.growth > 0 and last:
            # The multiplier may change abruptly, so the step is halved until Newton's method takes over.
            for _ in range(6):
                best = min(last, at, key=lambda each: abs(each.growth))
                if critical := shooting.solved(best.mesh, np.r_[across, 0], patience=2):
                    return critical
                step = float((at.position - last.position) @ last.direction) / 2
                middle = on_line.advanced(last, step)
                if middle is None:
                    break
                last, at = (last, middle) if middle.growth > 0 else (middle, at)
            break
        last = at
    return None


def _canard_fold(
    theory: EquilibriumTheory, plane: Plane, flows: Flows, z: Floats, edge: Floats, guides: list[TracedCurve]
) -> Floats | None:
    """The fold of a relaxation cycle through `z`, which ends on `edge`. `flows` has one row.

    Such a cycle is too stiff for its equations to be solved. It reaches its fold through a family of canards,
    all within rounding of one parameter value. So the fold lies where shooting ceases to close it.
    """

    def has_cycle(points: Floats) -> Integers:
        index = np.arange(len(points))
        there = moved(theory, flows, 0 * index, plane.values(points))
        later = there.follow(index, np.tile(z, (len(index), 1)), CANARD_LAPS).z
        orbits, which = closed(there, index, later, np.ones(len(index)))
        return np.isin(index, which[orbits.is_stable]).astype(int)

    def has_no_other_cause(zeros: Floats, ones: Floats) -> Mask:
        gaps = [distances(zeros, each.points) for each in guides]
        return np.asarray(np.min([np.ones(len(ones)), *gaps], axis=0) > APART)

    return CurveBisection(has_cycle, has_no_other_cause).between(edge[1], edge[0])
