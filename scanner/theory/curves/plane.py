"""A slice of an experiment as the unit square, in which curves are traced whatever the grid."""

import numpy as np

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.errors import InputError
from scanner.experiment import DRAW, Experiment
from scanner.maps.slices import Slice, is_logarithmic
from scanner.theory.columns import with_fixed

EDGE = 1e-12  # a curve may lie on the very edge of the square


class UnitScale:
    """From [0, 1] to the range of an axis, on the scale in which its values are about evenly spread."""

    def __init__(self, values: Floats) -> None:
        self.grid = np.unique(values)
        self.is_logarithmic = is_logarithmic(self.grid)
        # Zero and then a geometric series: linear up to the first step, and logarithmic beyond it.
        self.knee = self.grid[1] if self.grid[0] == 0 and is_logarithmic(self.grid[1:]) else None
        self.start, self.stop = self._straightened(self.grid[[0, -1]])

    def _straightened(self, values: Floats) -> Floats:
        if self.knee:
            return np.arcsinh(values / self.knee)
        return np.log(values) if self.is_logarithmic else values

    def position(self, values: Floats) -> Floats:
        return (self._straightened(values) - self.start) / (self.stop - self.start)

    def value(self, position: Floats) -> Floats:
        straight = self.start + (self.stop - self.start) * position
        if self.knee:
            return self.knee * np.sinh(straight)
        return np.exp(straight) if self.is_logarithmic else straight

    def clipped_value(self, position: Floats) -> Floats:
        """With the ends of the axis exact."""
        return np.select([position < 1e-9, position > 1 - 1e-9], self.grid[[0, -1]], self.value(position))

    def cell(self, position: Floats) -> Floats:
        return np.interp(position, self.position(self.grid), np.arange(len(self.grid)))


class Plane:
    """Points are rows that begin with their two positions. With one axis, the second has no effect."""

    def __init__(self, experiment: Experiment, chosen: Slice) -> None:
        self.experiment, self.slice = experiment, chosen
        if experiment.draws and DRAW not in chosen.held:
            raise InputError("draws have no order, and so no curves; give the experiment an axis")
        held = experiment.drawn({name: np.array(value) for name, value in chosen.held.items()})
        self.fixed = experiment.fixed | {name: float(value) for name, value in held.items()}
        self.scales: dict[str, UnitScale] = {}
        for name in filter(None, (chosen.x, chosen.y)):
            if np.ptp(experiment.varied[name]) == 0:
                raise InputError(f"the axis {name} has one value, and a curve needs a range")
            self.scales[name] = UnitScale(experiment.varied[name])

    @property
    def is_line(self) -> bool:
        return len(self.scales) == 1

    def values(self, points: Floats) -> Columns:
        varied = {
            name: scale.value(points[:, axis]) for axis, (name, scale) in enumerate(self.scales.items())
        }
        return with_fixed(self.fixed, varied)

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        """The values along x and y; NaN for a y that does not exist."""
        found = [scale.clipped_value(points[:, axis]) for axis, scale in enumerate(self.scales.values())]
        return found[0], found[1] if len(found) > 1 else np.full(len(points), np.nan)


def in_square(points: Floats) -> Mask:
    return np.abs(points[..., :2] - 0.5).max(axis=-1) <= 0.5 + EDGE


def lattice(count: int, inset: float = 1e-6) -> Floats:
    """count × count points. They keep off the edges, where a parameter of zero may be a special case."""
    ticks = np.linspace(inset, 1 - inset, count)
    return np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1)


def midline(positions: Floats) -> Floats:
    """The points of a plane with one axis."""
    return np.column_stack([positions, np.full(len(positions), 0.5)])


def upright(position: float) -> Floats:
    """A bifurcation of a plane with one axis, as a curve."""
    return np.column_stack([np.full(3, position), [0, 0.5, 1]])


def neighbours(shape: tuple[int, ...]) -> Integers:
    """The flat indices of the ends of each edge of a lattice: a row of lower ends, and a row of upper."""
    index = np.arange(shape[0] * shape[1]).reshape(shape[:2])
    return np.array([np.append(index[:-1], index[:, :-1]), np.append(index[1:], index[:, 1:])])
