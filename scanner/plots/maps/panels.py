"""One panel of a map: a plane of cells, a line of cells, or scattered points."""

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Transform

from scanner.arrays import Floats, Mask
from scanner.maps.layers import COUNTS
from scanner.plots.maps.colouring import Colouring, layer_title
from scanner.plots.style.labels import power_of_ten
from scanner.plots.style.legends import swatch
from scanner.plots.style.palette import CYCLE_INK, ENDEMIC_INK, FREE_INK, Pen
from scanner.plots.style.scales import grid_axis, is_spread_in_logarithm, label_axis

HATCH = "//////"
STRIP = 0.06  # of the panel's height


def draw_plane(
    ax: Axes, cells: xarray.Dataset, x: str, y: str, colouring: Colouring, cutoff: float | None
) -> list[Artist]:
    """Like the other panels, this returns what it adds to the legend."""
    cells = cells.transpose(y, x)
    across, up = grid_axis(ax, "x", x, cells[x].values), grid_axis(ax, "y", y, cells[y].values)
    # As pixels, because viewers show seams between vector cells.
    ax.pcolormesh(across, up, colouring.colours(cells), rasterized=True, antialiased=False)
    return _hatch(ax, across, up, cells, cutoff, ax.transData)


def draw_strip(
    ax: Axes, edges: Floats, cells: xarray.Dataset, colouring: Colouring, cutoff: float | None
) -> list[Artist]:
    """The regimes along the top of a panel, for which the limits must leave room."""
    up, frame = np.array([1 - STRIP, 1]), ax.get_xaxis_transform()
    limits = ax.get_ylim()
    ax.pcolormesh(edges, up, colouring.colours(cells)[None], transform=frame, rasterized=True, zorder=2.2)
    ax.plot([0, 1], [up[0]] * 2, color="black", linewidth=0.4, transform=ax.transAxes, zorder=2.3)
    ax.set_ylim(limits)
    return [*colouring.handles, *_hatch(ax, edges, up, cells, cutoff, frame)]


def draw_line(
    ax: Axes, cells: xarray.Dataset, x: str, layer: str, split: bool, cutoff: float | None
) -> list[Artist]:
    """Values are dots, not curves: between two of them an attractor may jump."""
    places = cells[x].values
    edges = grid_axis(ax, "x", x, places)
    size = float(np.clip(200 / len(places), 1.3, 3.5))

    def dots(values: Floats, colour: str, label: str, marker: str = "o") -> list[Artist]:
        if not np.isfinite(values).any():
            return []
        pen = Pen(label=label, linestyle="none", marker=marker, color=colour, markeredgewidth=0)
        ax.plot(places, values, rasterized=len(places) > 2000, **(pen | Pen(markersize=size)))
        return [Line2D([], [], **(pen | Pen(markersize=4)))]

    handles = []
    if layer in ("regime", "reason"):
        handles += dots(np.where(cells["stable_free"] > 0, 0, np.nan), FREE_INK, "disease-free", "s")
        at_rest = "peak of period 1" if "forcing_period" in cells.attrs else "highest stable equilibrium"
        handles += dots(cells["level"].values, ENDEMIC_INK, at_rest)
        handles += dots(cells["peak"].values, CYCLE_INK, "peak of the cycle", "^")
        handles += dots(10.0 ** cells["log10_trough"].values, CYCLE_INK, "trough of the cycle", "v")
        ax.set_ylabel("infected level")
    else:
        is_known = cells["reason"].values + (cells["regime"].values == 0) == 0
        dots(np.where(is_known | (layer not in COUNTS), cells[layer].values, np.nan), "black", layer)
        ax.set_ylabel(layer_title(layer))
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (high - low) * 1.3 * STRIP)
    strip = Colouring(cells, "reason" if layer == "reason" else "regime", split)
    return draw_strip(ax, edges, cells, strip, cutoff) + handles


def draw_scatter(
    ax: Axes, rows: xarray.Dataset, x: str, y: str, colouring: Colouring, cutoff: float | None
) -> list[Artist]:
    across, up = rows[x].values, rows[y].values
    for side, name, values in (("x", x, across), ("y", y, up)):
        known = values[np.isfinite(values)]
        label_axis(ax, side, name, known, known.size > 0 and is_spread_in_logarithm(known))  # type: ignore[arg-type]
    width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    area = float(np.clip(3500 * width**2 / len(across), 0.5, 16))
    # The palest colours need a rim on white paper, until the points are dense enough to hide the paper.
    rim = 0.2 if area > 1.5 else 0
    colours = colouring.colours(rows) / 255
    ax.scatter(across, up, area, colours, edgecolors="0.35", linewidths=rim, rasterized=len(across) > 2000)
    if cutoff is None:
        return []
    is_deep = rows["log10_trough"].values < cutoff
    ax.scatter(across[is_deep], up[is_deep], area * 0.6, "black", marker="x", linewidths=0.5, rasterized=True)
    return [Line2D([], [], color="black", marker="x", markersize=4, linestyle="none", label=_below(cutoff))]


def _below(cutoff: float) -> str:
    return f"trough below {power_of_ten(cutoff)}"


def _hatch(
    ax: Axes, across: Floats, up: Floats, cells: xarray.Dataset, cutoff: float | None, frame: Transform
) -> list[Artist]:
    if cutoff is None:
        return []
    is_deep = np.atleast_2d(cells["log10_trough"].values < cutoff)
    if is_deep.any():
        outline = _rectangles(across, up, is_deep)
        ax.add_artist(
            PathPatch(outline, hatch=HATCH, transform=frame, fill=False, lw=0, ec="black", zorder=2.25)
        )
    return [swatch(_below(cutoff), "white", hatch=HATCH, edge="black")]


def _rectangles(across: Floats, up: Floats, is_marked: Mask) -> Path:
    """One rectangle for each run of marked cells in a row."""
    change = np.diff(is_marked.astype(int), axis=1, prepend=0, append=0)
    (row, first), (_, last) = np.nonzero(change > 0), np.nonzero(change < 0)
    x, y = across[np.c_[first, last, last, first]], up[np.c_[row, row, row + 1, row + 1]]
    return Path.make_compound_path_from_polys(np.stack([x, y], axis=-1))
