"""Curves that have no equations, corrected by bisection between the two outcomes that they separate.

A point has its place; that place again and the one before, which give the tangent; and the way to outcome 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.curves.follower import Pace, Vertices, both_ways
from scanner.theory.curves.plane import in_square, lattice, midline, upright
from scanner.theory.curves.polylines import (
    EDGE,
    Polyline,
    arc_lengths,
    distances,
    normals,
    smoothed,
    square_to,
    unit_vectors,
)

PACE = Pace(first=2e-3, longest=0.06, shortest=2e-4, most=300, turn=0.3)
SAME_CURVE, MOST_FAILURES = 2e-3, 6
LAST, BEFORE, ONWARDS = slice(2, 4), slice(4, 6), slice(6, 8)


def _both_ways(least: float, most: float, count: int) -> Floats:
    """Offsets that crowd about zero, since one outcome may fill only a sliver beside a curve."""
    offsets = np.geomspace(least, most, count)
    return np.concatenate([-offsets[::-1], offsets])


def _across(headings: Floats, side: Floats) -> Floats:
    across = square_to(headings)
    return across * np.sign((across * side).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class CurveBisection:
    """
    Attributes:
        outcome: 0 or 1 at each place of the square, or -1 where the question has no answer.
        is_line: Whether the second axis has no effect.
        is_genuine: Whether the change between two close places is of the kind that is sought.
        width: Of the last bracket about each vertex.
    """

    outcome: Callable[[Floats], Integers]
    is_line: bool
    is_genuine: Callable[[Floats, Floats], Mask] | None = None
    width: float = 1e-5
    pace: Pace = PACE
    weights, ends = np.ones(2), ()

    def followed(self, guides: list[Floats], lines: int) -> list[Polyline]:
        """The curves that cross a lattice of so many lines, or run beside a guide. A stub is one place."""
        zeros, ones = self._seeds(guides, lines)
        seeds, found = (zeros + ones) / 2, list[Polyline]()
        is_left = in_square(seeds)
        while is_left.any() and sum(len(line.points) == 1 for line in found) < MOST_FAILURES:
            # A seed among many lies in the middle of a curve, where it is easiest to follow.
            (left,) = np.nonzero(is_left)
            index = left[np.linalg.norm(seeds[left] - seeds[left].mean(0), axis=1).argmin()]
            line = self._through(zeros[index], ones[index])
            is_left &= distances(seeds, line.points) > SAME_CURVE * (5 if len(line.points) == 1 else 1)
            found = [old for old in found if distances(old.points, line.points).max() > SAME_CURVE] + [line]
            is_left[index] = False
        return found

    def between(self, zero: Floats, one: Floats) -> Polyline | None:
        """The curve that parts two places with these outcomes."""
        zeros, ones = self._narrowed(zero[None], one[None], np.array([self.width]))
        return self._through(zeros[0], ones[0]) if np.isfinite(zeros).all() else None

    def corrected(self, guesses: Floats, normals: Floats, reach: Floats) -> Vertices:
        across = _across(normals[:, :2], guesses[:, ONWARDS])
        places = self._crossings(guesses[:, :2], across, reach, _both_ways(5e-4, PACE.turn, 8))
        return self._vertices(places, guesses[:, LAST], guesses[:, BEFORE], across)

    def _vertices(self, places: Floats, last: Floats, before: Floats, across: Floats) -> Vertices:
        """The tangent is that of the parabola through the three places."""
        chords = places - last, last - before
        new, old = (np.linalg.norm(each, axis=1, keepdims=True) for each in chords)
        bend = np.nan_to_num((chords[0] / new - chords[1] / old) * new / (new + old))
        tangents = unit_vectors(chords[0] / new + bend)
        points = np.hstack([places, places, last, _across(tangents, across)])
        return Vertices(points, np.pad(tangents, ((0, 0), (0, 6))), places[:, :0])

    def _through(self, zero: Floats, one: Floats) -> Polyline:
        seed, across = np.tile((zero + one) / 2, (2, 1)), np.tile(unit_vectors(one - zero), (2, 1))
        if self.is_line:
            return Polyline(upright(seed[0, 0]), (EDGE, EDGE))
        # The bracket may be far from square to the curve, so the first neighbours are sought widely.
        ahead = seed + PACE.first * square_to(across) * [[1], [-1]]
        places = self._crossings(ahead, across, np.full(2, PACE.first), _both_ways(2e-3, 5, 16))
        start = self._vertices(seed, places, np.nan * seed, across)
        if not start.is_found.any():
            return Polyline.stub(seed[0])
        start.points[:, BEFORE] = np.nan  # it lies ahead in one of the two directions
        (path,) = both_ways(self, Vertices._make(each[start.is_found][:1] for each in start))
        line = path.vertices.points[:, :2]
        return Polyline(smoothed(line), path.ends) if len(line) > 3 else Polyline.stub(seed[0])

    def _seeds(self, guides: list[Floats], lines: int) -> tuple[Floats, Floats]:
        """Brackets of the crossings with a lattice, and with probes set square on the guiding curves."""
        inset = self.width
        grid = (
            midline(np.linspace(inset, 1 - inset, 4 * lines))[None] if self.is_line else lattice(lines, inset)
        )
        on_grid = self._outcomes(grid)
        groups = [(grid, on_grid), (grid.swapaxes(0, 1), on_grid.T)]
        for guide in guides:
            length = arc_lengths(guide)
            stations = np.linspace(0, length[-1], 3 if self.is_line else int(lines * length[-1]) + 10)[1:-1]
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
        zero, one = self._narrowed(np.vstack(zeros), np.vstack(ones), np.full(sum(map(len, ones)), inset))
        return zero[np.isfinite(zero[:, 0])], one[np.isfinite(zero[:, 0])]

    def _outcomes(self, points: Floats) -> Integers:
        return self.outcome(points.reshape(-1, 2)).reshape(points.shape[:-1])

    def _narrowed(self, zeros: Floats, ones: Floats, width: Floats) -> tuple[Floats, Floats]:
        """The brackets cut down to these widths, or NaN where they hold no genuine change."""
        # A few brackets are cut into many parts at once, since a call costs more than its points.
        shares = np.linspace(0, 1, 9 if len(zeros) < 4 else 4)[:, None]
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
            is_wide = (np.linalg.norm(ones - zeros, axis=1) > width)[left]
            left = left[is_wide & (first_one - last_zero < len(shares) - 1)]
        is_kept = np.linalg.norm(ones - zeros, axis=1) < 10 * self.width
        if is_kept.any() and self.is_genuine:
            is_kept[is_kept] = self.is_genuine(zeros[is_kept], ones[is_kept])
        zeros[~is_kept] = ones[~is_kept] = np.nan
        return zeros, ones

    def _crossings(self, middles: Floats, across: Floats, steps: Floats, offsets: Floats) -> Floats:
        """Where the outcome rises along each row of probes, nearest to its middle; or NaN."""
        probes = middles[:, None] + (steps[:, None] * offsets)[..., None] * across[:, None]
        brackets = np.full((2, *middles.shape), np.nan)
        for row, found in enumerate(self._outcomes(probes)):
            (known,) = np.nonzero(found >= 0)
            if len(rises := np.flatnonzero(np.diff(found[known]) == 1)):
                best = rises[np.abs(known[rises] + 1 - len(offsets) / 2).argmin()]
                brackets[:, row] = probes[row, known[best : best + 2]]
        zeros, ones = self._narrowed(brackets[0], brackets[1], np.minimum(self.width, steps / 500))
        return (zeros + ones) / 2
