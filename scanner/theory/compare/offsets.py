"""How far the boundaries of a slice lie from curves, once they have been bisected."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Integers
from scanner.theory.columns import rows, with_fixed
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.diagram import TracedCurve
from scanner.theory.curves.polylines import nearest

BAND_SHARE = 0.25


class Crossings(NamedTuple):
    """Places in the square at which the attractors change, each between a `pair` of neighbours."""

    plane: Plane
    pair: Integers
    points: Floats

    @classmethod
    def between(
        cls, plane: Plane, codes: Integers, first: Integers, second: Integers, pairs: Integers
    ) -> "Crossings":
        """`first` and `second` have the cells of all pairs, with a row for each axis."""
        from scanner.sweep.crossings import Brackets, bisect_changes  # the first need of JAX

        scales, places, owners = plane.scales, [], []
        for axis, (along, scale) in enumerate(scales.items()):
            own = pairs[first[axis, pairs] != second[axis, pairs]]
            low, high = first[:, own], second[:, own]
            values = {name: each.grid[at] for (name, each), at in zip(scales.items(), low, strict=False)}
            values = with_fixed(plane.slice.held, values)
            ends = scale.grid[low[axis]], scale.grid[high[axis]], codes[tuple(low)], codes[tuple(high)]
            brackets = Brackets(np.arange(len(own)), *ends)
            found = bisect_changes(plane.experiment, along, values, brackets, "cpu", band_share=BAND_SHARE)
            values = rows(values, found.pair) | {along: (found.low + found.high) / 2}
            positions = [each.position(values[name]) for name, each in scales.items()]
            places.append(np.column_stack([*positions, np.full(len(found.pair), 0.5)])[:, :2])
            owners.append(own[found.pair])
        return cls(plane, np.concatenate(owners), np.vstack(places))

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
            found[self.pair[best]] = np.abs(np.hstack([ours - theirs, values]))
        return found
