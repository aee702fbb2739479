"""How far the boundaries of a slice lie from curves, once they have been bisected."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns, Floats, Integers
from scanner.theory.columns import rows, with_fixed
from scanner.theory.curves.diagram import TracedCurve
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.polylines import nearest

BAND_SHARE = 0.25


class Crossings(NamedTuple):
    """Places in the square at which the attractors change, each between a `pair` of neighbours."""

    plane: Plane
    pair: Integers
    points: Floats
    doubt: Floats  # half of each bracket, in the parameters

    @classmethod
    def between(
        cls,
        plane: Plane,
        codes: Integers,
        cells: Integers,
        pairs: Integers,
        lines: list[TracedCurve],
        width: float,
    ) -> "Crossings":
        """`cells` has both ends of all pairs, with a row for each axis.

        With a `width` in the square, the scan is first asked so far apart about the lines, and that may do.
        """
        from scanner.sweep.crossings import Brackets, bisect_changes  # the first need of JAX

        (first, second), scales, places, owners, doubts = cells, plane.scales, [], [], []
        for axis, (along, scale) in enumerate(scales.items()):
            own = pairs[first[axis, pairs] != second[axis, pairs]]
            low, high = first[:, own], second[:, own]
            values = {name: each.grid[at] for (name, each), at in zip(scales.items(), low, strict=False)}
            values = with_fixed(plane.fixed, values)
            ends = scale.grid[low[axis]], scale.grid[high[axis]], codes[tuple(low)], codes[tuple(high)]
            brackets = Brackets(np.arange(len(own)), *ends)
            start, stop = (_places(plane, values | {along: at}) for at in ends[:2])
            probes = scale.value(_met(start, stop, axis, lines)[:, None] + 0.49 * width * np.array([-1, 1]))
            enough = scale.value(start[:, axis] + width) - ends[0] if width else 0.0
            found = bisect_changes(
                plane.experiment,
                along,
                values,
                brackets,
                "cpu",
                probes if width else None,
                BAND_SHARE,
                1.5 * enough,
            )
            doubts.append(np.outer(found.high - found.low, np.eye(2)[axis] / 2) * bool(width))
            values = rows(values, found.pair) | {along: (found.low + found.high) / 2}
            places.append(_places(plane, values))
            owners.append(own[found.pair])
        return cls(plane, np.concatenate(owners), np.vstack(places), np.vstack(doubts))

    def lie_on(self, lines: list[TracedCurve], reach: float) -> bool:
        """At least one of each pair."""
        found = self.offsets(self.pair.max(initial=0) + 1, lines)[self.pair]
        return bool((np.linalg.norm(found[:, :2], axis=1) < reach).all())

    def offsets(self, count: int, lines: list[TracedCurve]) -> Floats:
        """For each pair, of its crossing nearest to a line: two in the square, and two in the parameters."""
        found = np.full((count, 4), np.nan)
        if lines and len(self.pair):
            feet = np.array([nearest(self.points, line.points) for line in lines])
            gaps = np.linalg.norm(feet - self.points, axis=2)
            order = np.lexsort((gaps.min(axis=0), self.pair))
            best = order[np.unique(self.pair[order], return_index=True)[1]]
            ours, theirs = self.points[best], feet[gaps.argmin(axis=0)[best], best]
            values = np.subtract(self.plane.coordinates(ours), self.plane.coordinates(theirs)).T
            found[self.pair[best]] = np.hstack([np.abs(ours - theirs), np.abs(values) + self.doubt[best]])
        return found


def _places(plane: Plane, values: Columns) -> Floats:
    positions = [scale.position(values[name]) for name, scale in plane.scales.items()]
    return np.column_stack([*positions, np.full(len(positions[0]), 0.5)])[:, :2]


def _met(start: Floats, stop: Floats, axis: int, lines: list[TracedCurve]) -> Floats:
    """The position along the axis at which a line passes between each start and stop, or NaN."""
    found = np.full(len(start), np.nan)
    for line in (each.points for each in lines):
        heights = line[:, 1 - axis] - start[:, 1 - axis, None].clip(1e-9, 1 - 1e-9)
        pair, before = np.nonzero(heights[:, :-1] * heights[:, 1:] <= 0)
        share = heights[pair, before] / (heights[pair, before] - heights[pair, before + 1])
        at = line[before, axis] + share * np.diff(line[:, axis])[before]
        is_between = (at >= start[pair, axis]) & (at <= stop[pair, axis])
        found[pair[is_between]] = at[is_between]
    return found
