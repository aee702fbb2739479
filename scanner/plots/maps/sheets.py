"""Sheets of panels: slices over the remaining axes of a grid, or pairs of a table's columns."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.arrays import Floats
from scanner.errors import InputError, notice
from scanner.experiment import Sampling
from scanner.inputs.names import find_name
from scanner.plots.style.canvas import PAGE_WIDTH, AxesArray, GivenAxes, given_axes, listed
from scanner.plots.style.labels import equations

MOST_COLUMNS = 4
MOST_TABLE_COLUMNS = 5


@dataclass(frozen=True)
class Sheet:
    """`varied` has the values down the rows and then across, or those of one axis, which wrap."""

    varied: dict[str, Floats]
    held: dict[str, float]

    @property
    def panels(self) -> list[dict[str, float]]:
        return [dict(zip(self.varied, at, strict=True)) for at in itertools.product(*self.varied.values())]

    @property
    def shape(self) -> tuple[int, int]:
        counts = [len(values) for values in self.varied.values()]
        if len(counts) == 2:
            return counts[0], counts[1]
        rows = -(-counts[0] // MOST_COLUMNS)
        return rows, -(-counts[0] // rows)

    @property
    def size(self) -> tuple[float, float]:
        rows, columns = self.shape
        side = min(2.5, (PAGE_WIDTH - 0.7) / columns)
        return side * columns + 0.7, (0.9 * side + 0.15 * (len(self.varied) == 1)) * rows + 1.0

    def axes(self, figure: Figure, ax: GivenAxes | None) -> AxesArray:
        if ax is not None:
            return given_axes(ax)
        grid, count = figure.subplots(*self.shape, squeeze=False), len(self.panels)
        figure.set_layout_engine("constrained", w_pad=0.08)  # or the outermost tick labels run together
        for spare in grid.flat[count:]:
            spare.remove()
        return grid if grid.size == count else grid.ravel()[:count]

    def label(self, axes: AxesArray) -> None:
        """Values stand above the columns and beside the rows; inner panels repeat no axis labels."""
        columns = axes.shape[-1] if axes.ndim == 2 else self.shape[1]
        for index, (ax, values) in enumerate(zip(listed(axes), self.panels, strict=True)):
            *down, across = (equations({name: value}) for name, value in values.items())
            if not down or index < columns:
                ax.set_title(across)
            if down and index % columns == columns - 1:
                ax.annotate(
                    down[0], (1, 0.5), (4, 0), "axes fraction", "offset points", rotation=-90, va="center"
                )
            if index % columns:
                ax.set_ylabel("")
                ax.tick_params(labelleft=False)
            if index + columns < axes.size:
                ax.set_xlabel("")
                ax.tick_params(labelbottom=False)


def plan_sheet(
    scan: Sampling, held: dict[str, float], asked: Mapping[str, object], ax: GivenAxes | None
) -> Sheet:
    """Up to two of the axes that were held without being `asked` for vary between the panels."""
    axes, named = scan.varied, {find_name(word, held) for word in asked}
    free = [name for name in held if name not in named and len(axes[name]) > 1]
    if ax is None:
        counts = [MOST_COLUMNS] * 2 if len(free) > 1 else [8 if len(axes[name]) <= 8 else 6 for name in free]
    else:
        shape = given_axes(ax).shape
        counts = list(shape) if len(shape) == 2 and len(free) > 1 else [int(np.prod(shape))]
        counts = [] if counts == [1] else counts
    varied = {name: _spread(axes[name], count) for name, count in zip(free, counts, strict=False)}
    sheet = Sheet(varied, {name: value for name, value in held.items() if name not in varied})
    if ax is not None and len(sheet.panels) != given_axes(ax).size:
        raise InputError(f"ax: there are {given_axes(ax).size} Axes, but only {len(sheet.panels)} to fill")
    for name in free[len(varied) :]:
        notice(f"{name} is held at its middle value, {held[name]:.7g}")
    return sheet


def _spread(values: Floats, most: int) -> Floats:
    return np.sort(values)[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def pair_grid(figure: Figure, names: list[str]) -> dict[Axes, tuple[str, str]]:
    """A triangle of panels, one for each pair of columns."""
    if len(names) > MOST_TABLE_COLUMNS:
        notice(f"{', '.join(names[MOST_TABLE_COLUMNS:])}: left out of the sheet; choose columns with x and y")
        names = names[:MOST_TABLE_COLUMNS]
    grid = figure.add_gridspec(len(names) - 1, len(names) - 1)
    return {
        figure.add_subplot(grid[up - 1, across]): (names[across], names[up])
        for across, up in itertools.combinations(range(len(names)), 2)
    }
