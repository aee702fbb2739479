"""`scanner.plot`: which picture fits a map, and how its panels are laid out."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanner.analysis.keywords import with_keywords
from scanner.errors import InputError, notice
from scanner.experiment import DRAW
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.names import find_name, resolve_name
from scanner.maps.chances import has_draws
from scanner.maps.provenance import drawn_names, outline_of, varied_names
from scanner.maps.reading import load
from scanner.maps.slices import choose_draw, choose_slice
from scanner.models.contract import Model
from scanner.plots.maps.chances import plot_chances
from scanner.plots.maps.colouring import Colouring
from scanner.plots.maps.overlay import Overlay, kinds_in
from scanner.plots.maps.panels import draw_line, draw_plane, draw_scatter
from scanner.plots.maps.request import Look, checked, rescanned
from scanner.plots.maps.sheets import Sheet, pair_grid, plan_sheet
from scanner.plots.sensitivity import plot_sensitivity
from scanner.plots.style.canvas import (
    PAGE_WIDTH,
    AxesArray,
    GivenAxes,
    canvas,
    given_axes,
    listed,
    single_axes,
)
from scanner.plots.style.labels import equations, labelled
from scanner.plots.style.legends import legend_below, legend_beside

SINGLE = (5.2, 3.3)  # inches


def plot(
    source: xarray.Dataset | str | Path,
    /,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: GivenAxes | None = None,
    layer: str = "regime",
    split: bool = False,
    cutoff: float | None = None,
    curves: bool | str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    model: str | Path | Model | None = None,
    at: Mapping[str, object] | None = None,
    resolution: int | None = None,
    **held: float,
) -> Axes | AxesArray:
    """Draw a slice of a map, or a sheet of slices over the axes that are not held at a value.

    With draws it shows the chance of each regime, or quantiles of the `layer`. `draw=0` takes one draw.

    Args:
        source: A map, or its path. What `sensitivity` returns gives its bar chart.
        x: The horizontal axis of the slice; for a table of points, one of its columns.
        y: The vertical one.
        ax: Axes to draw one slice on, or an array of Axes for a sheet. By default a new figure.
        layer: What the colours show.
        split: Colour bistable points by which attractors coexist, and forced cycles by their period.
        cutoff: Hatch the cycles whose `log10_trough` is below this.
        curves: True for all bifurcation curves, False for none, or some kinds, such as "hopf,fold".
            By default a sheet or a forced map omits the slow ones.
        labels: Your own words for names, such as `{"b": "Beds"}`.
        model: The model of a map that cannot store it, for the curves.
        at: Values of other axes. Each becomes the nearest on the grid, with a notice.
        resolution: Scan the slices anew, with this many values along x and along y.
        **held: The same as `at`, by keyword.

    Returns:
        The Axes, or an array of them for a sheet.
    """
    values = with_keywords(at, held, "at")
    kinds = None if curves is None or isinstance(curves, int | np.bool_) else kinds_in(curves)
    wanted = None if curves is None else bool(curves if kinds is None else kinds)
    with labelled(labels), load(source) if isinstance(source, str | Path) else nullcontext(source) as dataset:
        if {"elasticity", "parameter"} <= {*getattr(dataset, "variables", ())} and "regime" not in dataset:
            return plot_sensitivity(dataset, ax)
        look = checked(Look(ax, layer, split, cutoff, wanted, kinds, resolution), dataset)
        if "point" in dataset.dims:
            return _plot_table(dataset, x, y, values, look)
        if has_draws(dataset) and DRAW not in values:
            return _plot_draws(dataset, x, y, values, look, model)
        if has_draws(dataset):
            dataset = dataset.sel(choose_draw(outline_of(dataset), values.pop(DRAW)))
        return _plot_grid(dataset, x, y, values, look, model)


def _plot_draws(
    source: xarray.Dataset,
    x: str | None,
    y: str | None,
    held: Mapping[str, object],
    look: Look,
    model: str | Path | Model | None,
) -> Axes | AxesArray:
    outline = outline_of(source)
    if len(outline.varied) == 1 and (x or y):  # each draw is a dot
        names = json.dumps(drawn_names(source.attrs)[:-1])
        rows = source.rename({DRAW: "point"}).assign_attrs(axes=names)
        del rows.attrs["draws"]
        return _plot_table(rows, x, y, held, look)
    for key, is_given in (
        ("split", look.split),
        ("cutoff", look.cutoff is not None),
        ("curves", look.curves),
    ):
        if is_given:
            raise InputError(f"{key}: this needs a single draw; choose one, as in draw=0")
    x, y, others = choose_slice(outline, x, y, held)
    spanned = [name for name in (x, y) if name and name != DRAW]
    others.pop(DRAW, None)
    for name in others.keys() - {find_name(word, others) for word in held}:
        notice(f"{name} is held at its middle value, {others[name]:.7g}")
    if look.resolution:
        resolved = None if model is None else resolve_model(model)
        source = rescanned(
            source.transpose(..., DRAW).sortby(DRAW), resolved, spanned, others, look.resolution
        )
    cells = source.sel(others)
    return plot_chances(cells.sortby(spanned), spanned, look.layer, equations(others), look.ax)


def _plot_grid(
    source: xarray.Dataset,
    x: str | None,
    y: str | None,
    held: Mapping[str, object],
    look: Look,
    model: str | Path | Model | None,
) -> Axes | AxesArray:
    if not source["regime"].dims:
        first = varied_names(source.attrs)[0]
        source = source.set_coords(first).expand_dims(first)
    resolved = None if model is None else resolve_model(model)
    outline = outline_of(source)
    x, y, everything_held = choose_slice(outline, x, y, held)
    sheet = plan_sheet(outline, everything_held, held, look.ax)
    # Axes that were selected away belong in the title as much as those held here.
    names = *varied_names(source.attrs), *drawn_names(source.attrs)
    cut = {name: outline.fixed[name] for name in names if name in outline.fixed}
    spanned, drawn = [name for name in (x, y) if name], source
    if look.resolution:
        drawn = rescanned(source, resolved, spanned, {**sheet.held, **sheet.varied}, look.resolution)
    cells = drawn.sel(sheet.held).sel(sheet.varied).load().sortby(spanned)
    title = equations(cut | sheet.held)
    if y is None:
        return _plot_line(cells, x, title, look)
    has_model = model is not None or source.attrs["model_kind"] != "python"
    if look.curves is None and not has_model:
        notice("The map does not store its Python model, so it has no curves; pass it as model=.")
    has_area = min(cells.sizes[x], cells.sizes[y]) > 1
    is_wanted = has_area and (has_model if look.curves is None else look.curves)
    with_slow = bool(look.curves) or not (sheet.varied or "forcing_period" in source.attrs)
    overlay = Overlay(source, resolved, is_wanted, with_slow, look.kinds, look.layer != "regime")
    return _plot_planes(cells, x, y, sheet, title, overlay, look)


def _plot_line(cells: xarray.Dataset, x: str, title: str | None, look: Look) -> Axes:
    with canvas(look.ax, (5.6, 3.0)) as figure:
        panel = single_axes(figure, look.ax)
        legend_beside(panel, draw_line(panel, cells, x, look.layer, look.split, look.cutoff))
        if title is not None:
            panel.set_title(title)
    return panel


def _plot_planes(
    cells: xarray.Dataset, x: str, y: str, sheet: Sheet, title: str, overlay: Overlay, look: Look
) -> Axes | AxesArray:
    colouring = Colouring(cells, look.layer, look.split)
    size = sheet.size if sheet.varied else SINGLE if colouring.scale is None else (4.6, 4.1)
    with canvas(look.ax, size) as figure:
        axes = sheet.axes(figure, look.ax) if sheet.varied else single_axes(figure, look.ax)
        for panel, values in zip(listed(axes), sheet.panels, strict=True):
            hatched = draw_plane(panel, cells.sel(values), x, y, colouring, look.cutoff)
            overlay.draw(panel, x, y, sheet.held | values)
        if isinstance(axes, Axes):
            axes.set_title(title)
        else:
            sheet.label(axes)
            if title and look.ax is None:
                figure.suptitle(title, fontsize="medium")
        _explain(figure, axes, colouring, [*hatched, *overlay.handles], is_own=look.ax is None)
    return axes


def _plot_table(
    source: xarray.Dataset, x: str | None, y: str | None, held: Mapping[str, object], look: Look
) -> Axes | AxesArray:
    if look.resolution:
        raise InputError("resolution: a table of points has no slices to scan anew")
    if held:
        raise InputError(f"at: a table of points has no grid on which to hold {next(iter(held))}")
    rows, columns = source.compute(), varied_names(source.attrs)
    known = [*columns, *(name for name in ("R0", source.attrs["transmission"]) if name in source)]
    named = [resolve_name(word, dict.fromkeys(known), key) for key, word in (("x", x), ("y", y)) if word]
    if len(set(named)) < len(named):
        raise InputError(f"x and y are both {named[0]}; choose two different columns")
    names = (
        list(dict.fromkeys([*named, *(name for name in columns if np.ptp(rows[name].values))])) or columns[:1]
    )
    if len(names) == 1:
        return _plot_line(rows.sortby(names[0]), names[0], None, look)
    colouring = Colouring(rows, look.layer, look.split)
    is_single = bool(named) or len(names) == 2 or look.ax is not None
    side = min(PAGE_WIDTH, 2.4 * (len(names) - 1))
    with canvas(look.ax, SINGLE if is_single else (side, side)) as figure:
        if is_single:
            pair = (names[1], names[0]) if y and not x else (names[0], names[1])
            pairs = {single_axes(figure, look.ax): pair}
        else:
            pairs = pair_grid(figure, names)
        for panel, pair in pairs.items():
            marked = draw_scatter(panel, rows, *pair, colouring, look.cutoff)
            if not is_single:
                panel.label_outer()
        axes = panel if is_single else np.array(list(pairs))
        _explain(figure, axes, colouring, marked, is_own=look.ax is None)
    return axes


def _explain(
    figure: Figure, axes: Axes | AxesArray, colouring: Colouring, others: list[Artist], is_own: bool
) -> None:
    colouring.add_bar(axes)
    panels = np.atleast_2d(given_axes(axes))
    handles, last = [*colouring.handles, *others], panels[0, -1]
    if is_own and (panels.size > 1 or colouring.scale is not None):
        legend_below(figure, handles)
    elif colouring.scale is None:
        legend_beside(last, handles)
    elif handles:  # the colour bar has taken the side
        last.legend(handles=handles, loc="best", fontsize="small")
