"""Figures of several panels, each drawn by one of the scanner's public functions."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import scanner
from scanner.plots.style.canvas import PAGE_WIDTH, canvas
from scanner.plots.style.labels import equations
from scanner.plots.style.legends import distinct, legend_below

Panel = Callable[[Axes], object]


def figure(columns: int, panels: Mapping[str, Panel], aspect: float = 0.85) -> Figure:
    """`panels` are by title. They share one legend."""
    rows = -(-len(panels) // columns)
    with canvas(None, (PAGE_WIDTH, rows * aspect * PAGE_WIDTH / columns + 0.8)) as page:
        for index, (title, draw) in enumerate(panels.items(), 1):
            ax = page.add_subplot(rows, columns, index)
            draw(ax)
            ax.set_title(title)
        merge_legends(page)
    return page


def merge_legends(figure: Figure) -> None:
    """One legend below the figure in place of those of its panels."""
    handles: list[Artist] = []
    for legend in [ax.get_legend() for ax in figure.axes]:
        if legend is not None:
            handles += filter(None, legend.legend_handles)
            legend.remove()
    if len(distinct(handles)) > 1:
        legend_below(figure, handles)


def titled(name: str, **values: float) -> str:
    return f"{name}:  {equations(values, 7)}"


@cache
def scanned(experiment: str) -> xarray.Dataset:
    return scanner.run(Path(__file__).with_name(f"{experiment}.toml"))


def regimes(
    experiment: str, marks: Mapping[str, tuple[float, float]] | None = None, split: bool = False
) -> Panel:
    """The map of an experiment file in this folder, with the points of other figures marked."""

    def draw(ax: Axes) -> None:
        scanner.plot(scanned(experiment), ax=ax, split=split)
        for name, place in (marks or {}).items():
            ax.plot(*place, "k*", markersize=5, markeredgewidth=0, zorder=6)
            leader = {"arrowstyle": "-", "linewidth": 0.4}
            if name:
                ax.annotate(name, place, (26, 10), textcoords="offset points", fontsize=8, arrowprops=leader)

    return draw


def portrait(model: str, **options: Any) -> Panel:
    return lambda ax: scanner.portrait(model, ax=ax, **options)


def branch(model: str, **options: Any) -> Panel:
    return lambda ax: scanner.branch(model, ax=ax, **options)
