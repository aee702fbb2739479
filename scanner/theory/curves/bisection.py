"""Curves that have no formula, followed by bisection between the two outcomes that they separate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.curves.plane import in_square, lattice
from scanner.theory.curves.polylines import (
    arc_lengths,
    clipped,
    distances,
    normals,
    smoothed,
    unit_vectors,
    with_line,
)

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2e-3, 0.06, 2e-4
SHARPEST_TURN = 0.2  # radians between successive chords
WIDTH = 1e-5  # of the last bracket about each vertex
SAME_CURVE = 2e-3
MOST_STEPS, MOST_FAILURES = 300, 6
LINES = 25  # of the lattice on which curves are sought


def _both_ways(least: float, most: float, count: int) -> Floats:
    """Offsets that crowd about zero, since one outcome may fill only a sliver beside a curve."""
    offsets = np.geomspace(least, most, count)
    return np.concatenate([-offsets[::-1], offsets])


@dataclass(frozen=True)
class CurveBisection:
    """
    Attributes:
        outcome: 0 or 1 at each point of the plane, or -1 where the question has no answer.
        is_genuine: Whether the change between two close points is of the kind that is sought.
    """

    outcome: Callable[[Floats], Integers]
    is_genuine: Callable[[Floats, Floats], Mask]

    def followed(self, guides: list[Floats]) -> list[Floats]:
        """The curves that a sparse search finds, followed to their ends."""
        zeros, ones = self._seeds(guides)
        seeds, failures = (zeros + ones) / 2, 0
        lines: list[Floats] = []
        is_left = in_square(seeds)
        while is_left.any() and failures < MOST_FAILURES:
            # A seed among many lies in the middle of a curve, where it is easiest to follow.
            (left,) = np.nonzero(is_left)
            index = left[np.linalg.norm(seeds[left] - seeds[left].mean(0), axis=1).argmin()]
            line = self._through(zeros[index], ones[index])
            is_left &= np.linalg.norm(seeds - seeds[index], axis=1) > 5 * SAME_CURVE
            if len(line) < 4:
                failures += 1
                continue
            line = clipped(smoothed(line))
            is_left &= distances(seeds, line) > SAME_CURVE
            lines = with_line(lines, line, SAME_CURVE)
        return lines

    def between(self, zero: Floats, one: Floats) -> Floats | None:
        """The curve that parts two points with these outcomes."""
        zeros, ones = self._narrowed(zero[None], one[None], WIDTH)
        return self._through(zeros[0], ones[0]) if len(zeros) else None

    def _through(self, zero: Floats, one: Floats) -> Floats:
        back, onward = (self._follow((zero + one) / 2, unit_vectors(one - zero), sense) for sense in (-1, 1))
        return np.array(back[:0:-1] + onward)

    def _seeds(self, guides: list[Floats]) -> tuple[Floats, Floats]:
        """Brackets of the crossings with a lattice, and with probes set square on the guiding curves."""
        grid = lattice(LINES, inset=WIDTH)
        on_grid = self._outcomes(grid)
        groups = [(grid, on_grid), (grid.swapaxes(0, 1), on_grid.T)]
        for guide in guides:
            length = arc_lengths(guide)
            stations = np.linspace(0, length[-1], int(LINES * length[-1]) + 10)[1:-1]
            index = np.unique(np.searchsorted(length, stations).clip(0, len(guide) - 2))
            probes = guide[index, None] + _both_ways(5e-5, 0.02, 7)[:, None] * normals(guide, index)[:, None]
            groups.append((probes, self._outcomes(probes)))
        zeros, ones = [], []
        for points, outcomes in groups:
            for sense in (1, -1):
                along, found = points[:, ::sense], outcomes[:, ::sense]
                rises = (found[:, :-1] == 0) & (found[:, 1:] == 1)
                zeros.append(along[:, :-1][rises])
                ones.append(along[:, 1:][rises])
        return self._narrowed(np.concatenate(zeros), np.concatenate(ones), WIDTH)

    def _outcomes(self, points: Floats) -> Integers:
        return self.outcome(points.reshape(-1, 2)).reshape(points.shape[:-1])

    def _narrowed(self, zeros: Floats, ones: Floats, width: float) -> tuple[Floats, Floats]:
        """The brackets that hold a genuine change, cut down to a width."""
        # A few brackets are cut into many parts at once, since a call costs more than its points.
        shares = np.linspace(0, 1, 17 if len(zeros) < 4 else 6)[:, None]
        zeros, ones = zeros.copy(), ones.copy()
        left = np.flatnonzero(np.linalg.norm(ones - zeros, axis=1) > width)
        while len(left):
            points = zeros[left, None] + shares * (ones - zeros)[left, None]
            found = np.pad(
                self._outcomes(points[:, 1:-1]), ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))
            )
            column, row = np.arange(len(shares)), np.arange(len(left))
            first_one = (found == 1).argmax(axis=1)
            last_zero = np.where((found == 0) & (column < first_one[:, None]), column, 0).max(axis=1)
            zeros[left], ones[left] = points[row, last_zero], points[row, first_one]
            is_wide = np.linalg.norm(ones - zeros, axis=1)[left] > width
            left = left[is_wide & (first_one - last_zero < len(shares) - 1)]
        is_kept = np.linalg.norm(ones - zeros, axis=1) < 10 * WIDTH
        if is_kept.any():
            is_kept[is_kept] = self.is_genuine(zeros[is_kept], ones[is_kept])
        return zeros[is_kept], ones[is_kept]

    def _follow(self, seed: Floats, normal: Floats, sense: int) -> list[Floats]:
        """`normal` points towards outcome 1. At the seed it may be far from square to the curve."""
        line, step, last_step, curvature = [seed], FIRST_STEP, 0.0, 0.0
        while len(line) < MOST_STEPS and step >= SHORTEST_STEP and in_square(line[-1]):
            heading = sense * np.array([normal[1], -normal[0]])
            guess = line[-1] + step * (heading + curvature * (step + last_step) * normal)
            offsets = step * (_both_ways(5e-4, SHARPEST_TURN, 8) if last_step else _both_ways(2e-3, 5, 16))
            point = self._crossing(guess + offsets[:, None] * normal, min(WIDTH, step / 500))
            turn = np.inf if point is None else float(np.arctan2((point - line[-1]) @ normal, step))
            if point is None or (last_step and abs(turn) > SHARPEST_TURN):
                step /= 3
                continue
            if len(line) > 8 and distances(seed[None], np.array([line[-1], point]))[0] < step / 20:
                return [*line, seed]
            chord = point - line[-1]
            curvature = turn / (step + last_step) if last_step else 0.0
            normal, last_step = sense * unit_vectors(chord)[::-1] * [-1, 1], float(np.linalg.norm(chord))
            step = min(step * (2 if abs(turn) < SHARPEST_TURN / 2 else 1), LONGEST_STEP)
            line.append(point)
        return line

    def _crossing(self, probe: Floats, width: float) -> Floats | None:
        """Where the outcome rises along a row of points, nearest to its middle."""
        found = self.outcome(probe)
        (known,) = np.nonzero(found >= 0)
        (rises,) = np.nonzero(np.diff(found[known]) == 1)
        if not len(rises):
            return None
        best = rises[np.abs(known[rises] + 1 - len(probe) / 2).argmin()]
        zeros, ones = self._narrowed(probe[known[best]][None], probe[known[best + 1]][None], width)
        return (zeros[0] + ones[0]) / 2 if len(zeros) else None
