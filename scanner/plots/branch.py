"""`scanner.branch`: the bifurcation diagram along one parameter, under a strip of regimes."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scanner.analysis.branches.diagram import BifurcationDiagram, Dots
from scanner.analysis.branches.joining import Branch, Vertex
from scanner.analysis.branches.request import diagram_for
from scanner.analysis.keywords import with_data, with_keywords
from scanner.analysis.limit_sets import DECADE
from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.experiment.reader import resolve_model
from scanner.models.contract import Model
from scanner.plots.maps.colouring import Colouring
from scanner.plots.maps.panels import STRIP, draw_strip
from scanner.plots.style.canvas import GivenAxes, canvas, single_axes
from scanner.plots.style.labels import equations, labelled, notable
from scanner.plots.style.legends import legend_beside
from scanner.plots.style.levels import FormulaAxis, LevelAxis
from scanner.plots.style.palette import CYCLE_INK, ENDEMIC_INK, MARK, Pen, period_style
from scanner.plots.style.scales import grid_axis
from scanner.theory.curves.one_parameter import Bifurcation

# In the legend's order.
BIFURCATIONS = {
    "hopf": Pen(label="Hopf", marker="o", markersize=4.8),
    "border": Pen(label="border collision", marker="D", markersize=4),
    "fold": Pen(label="fold", marker="^", markersize=5.2),
    "transcritical": Pen(label="transcritical", marker="s", markersize=4),
    "cycle-fold": Pen(label="fold of cycles", marker="v", markersize=5.2),
    "homoclinic": Pen(label="homoclinic", marker="X", markersize=5.5),
    "period-doubling": Pen(label="period doubling", marker="P", markersize=5.5),
    "torus": Pen(label="torus", marker="*", markersize=7),
}
SQUASHED = 0.08  # of a linear axis: a backward branch that turns lower is lost against the horizontal one
LINEAR_RANGE = 1.5 * DECADE  # cycles that peak this far above all equilibria would flatten them
HEADROOM = 0.05 + 1.3 * STRIP


def branch(
    model: str | Path | Model,
    /,
    parameters: Mapping[str, object] | None = None,
    *,
    vary: Mapping[str, Sequence[float | str]],
    ax: GivenAxes | None = None,
    y: str | None = None,
    log: bool | None = None,
    labels: Mapping[str, str] | None = None,
    network: object = None,
    data: Mapping[str, object] | None = None,
    solver: Mapping[str, object] | None = None,
    **values: float,
) -> Axes:
    """Draw the equilibria and cycles against one parameter. The others are given as for `point`.

    Under forcing it is the stroboscopic diagram: each attractor's level at the start of every period.

    Args:
        vary: One parameter, or R0, with its range: `{"b": (0.1, 0.7)}`, or `{"b": (0.01, 1, "log")}`.
        ax: The Axes to draw on. By default a new figure.
        y: A formula for the vertical axis, as in `[outputs]`. By default the infected level.
        log: Whether that axis is logarithmic. By default the level's is, if a branch would be hidden.
        labels: Your own words for names, such as `{"b": "Beds"}`. The formula's name is its text, or `y`.
        solver: As for `point`.
    """
    tables, keywords = with_data(data, values)
    resolved = resolve_model(model, network, tables)
    if "y" in resolved.parameters and isinstance(y, Real):  # a number is the value of that parameter
        keywords, y = {**keywords, "y": y}, None
    diagram = diagram_for(resolved, with_keywords(parameters, keywords), vary, solver, y)
    line = diagram.line
    with labelled(labels), canvas(ax, (5.6, 3.3)) as figure:
        panel = single_axes(figure, ax)
        grid_axis(panel, "x", line.name, line.values)
        levels = (
            _level_axis(diagram, resolved.level_name, log) if y is None else _formula_axis(diagram, y, log)
        )
        legend_beside(panel, _draw_diagram(panel, diagram, levels))
        if ax is None:
            panel.set_title(equations(notable(line.fixed, resolved.defaults), 6))
    return panel


def _level_axis(diagram: BifurcationDiagram, name: str, log: bool | None) -> LevelAxis:
    dots = np.hstack([[], *(each.u for each in diagram.dots)])
    if diagram.is_stroboscopic and len(dots):
        shows_zero = any(branch.is_stable for branch in diagram.branches)
        low, high, middle = dots.min(), dots.max(), float(np.median(dots))
        is_log = high - low > LINEAR_RANGE if log is None else log
        return LevelAxis(name, bool(is_log), low, high + 1e-6, middle, shows_zero, HEADROOM)
    endemic = np.array(
        [at.u for point in diagram.mesh for at in point.equilibria if at.kind != "free"] or [0.0]
    )
    cycles = [row for branch in diagram.branches if branch.is_cycle for row in branch.rows]
    high = max([endemic.max(), *(row[1] for row in cycles), *dots])
    # Equilibria reach zero at a transcritical point, where the mesh crowds, so those do not set the range.
    lowest = max(endemic.min(), endemic.max() - 5 * DECADE)
    low = min([lowest - DECADE / 2, *(row[2] for row in cycles)])
    saddles = [at.u for point in diagram.mesh for at in point.equilibria if at.kind == "saddle"]
    is_squashed = bool(saddles) and max(saddles) - high < np.log(SQUASHED)
    is_log = is_squashed or high - endemic.max() > LINEAR_RANGE if log is None else log
    return LevelAxis(name, bool(is_log), low, high, lowest, headroom=HEADROOM)


def _formula_axis(diagram: BifurcationDiagram, formula: str, log: bool | None) -> FormulaAxis:
    values = np.ravel([at for point in diagram.mesh for at in point.shown.values()])
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not len(values):
        raise InputError(f"y: {formula} has no {'positive ' * bool(log)}value on any branch")
    return FormulaAxis(str(formula), bool(log), values.min(), values.max(), HEADROOM)


def _heights(axis: LevelAxis | FormulaAxis, rows: list[Vertex]) -> Floats:
    """A row for the top of each vertex, and one for its bottom."""
    table = np.reshape(rows, (-1, len(Vertex._fields))).T
    return axis.height(table[1:3]) if isinstance(axis, LevelAxis) else table[4:]


def _mark_height(axis: LevelAxis | FormulaAxis, diagram: BifurcationDiagram, at: Bifurcation) -> float:
    """With a formula, that of the nearest vertex."""
    if isinstance(axis, LevelAxis):
        return float(axis.height(np.log(at.level) if at.level else -np.inf))
    is_of_cycle = at.kind in ("cycle-fold", "period-doubling", "torus")
    rows = [row for branch in diagram.branches if branch.is_cycle == is_of_cycle for row in branch.rows]
    rows += [Vertex(dots.value, u, u, np.nan, *dots.shown) for dots in diagram.dots for u in dots.u[:4]]
    values, high, _, _, most, _ = np.reshape(rows, (-1, len(Vertex._fields))).T
    levels = np.exp(high)
    gaps = 10 * np.abs(values - at.value) / np.ptp(diagram.line.values) + np.abs(
        levels - at.level
    ) / levels.max(initial=1e-300)
    return float(most[np.where(np.isnan(most), np.inf, gaps).argmin()]) if len(rows) else np.nan


def _draw_diagram(ax: Axes, diagram: BifurcationDiagram, levels: LevelAxis | FormulaAxis) -> list[Artist]:
    """Returns what it adds to the legend."""
    levels.dress(ax)
    branches = sorted(diagram.branches, key=lambda branch: (branch.is_cycle, not branch.is_stable))
    if diagram.is_stroboscopic and isinstance(levels, FormulaAxis):
        ax.set_ylabel(ax.get_ylabel() + "\nlargest and least over time")
    elif diagram.is_stroboscopic and isinstance(levels, LevelAxis):
        ax.set_ylabel(ax.get_ylabel().replace("  (", "\n(") + "\nat the start of each period")
        branches = [branch for branch in branches if levels.shows_zero]
    noun = "disease-free" if diagram.is_stroboscopic else "equilibrium"
    handles = [_draw_branch(ax, branch, levels, noun) for branch in branches]
    handles += _draw_dots(ax, diagram, levels)
    for kind, pen in BIFURCATIONS.items():
        for at in (at for at in diagram.bifurcations if at.kind == kind):
            handles += ax.plot(at.value, _mark_height(levels, diagram, at), **(MARK | pen))
    places = np.array([point.value for point in diagram.mesh])
    edges = np.r_[places[0], (places[1:] + places[:-1]) / 2, places[-1]]
    cells = xarray.Dataset({"regime": ("point", [point.limit_sets.regime for point in diagram.mesh])})
    return draw_strip(ax, edges, cells, Colouring(cells), None) + handles


def _draw_dots(ax: Axes, diagram: BifurcationDiagram, levels: LevelAxis | FormulaAxis) -> list[Artist]:
    groups: dict[tuple[str, str], list[Dots]] = {}
    for dots in sorted(diagram.dots, key=lambda dots: dots.periods or np.inf):
        groups.setdefault(period_style(dots.periods), []).append(dots)
    handles: list[Artist] = []
    for (label, colour), group in groups.items():
        heights = [levels.height(dots.u) if isinstance(levels, LevelAxis) else dots.shown for dots in group]
        values = np.repeat([dots.value for dots in group], list(map(len, heights)))
        is_wild = not group[0].periods
        pen = Pen(linestyle="none", marker="o", markeredgewidth=0, color=colour)
        size = Pen(markersize=0.8, zorder=1.9, rasterized=True) if is_wild else Pen(markersize=1.9)
        ax.plot(values, np.hstack(heights), **(pen | size))
        words = (
            label
            if diagram.is_stroboscopic
            else "irregular peaks"
            if isinstance(levels, LevelAxis)
            else "irregular: range"
        )
        handles.append(Line2D([], [], **(pen | Pen(label=words, markersize=3.5))))
    return handles


def _draw_branch(ax: Axes, branch: Branch, levels: LevelAxis | FormulaAxis, at_rest: str) -> Artist:
    values, (high, low) = [row.value for row in branch.rows], _heights(levels, branch.rows)
    noun = "cycle" if branch.is_cycle else at_rest
    pen = Pen(
        label=f"{'stable' if branch.is_stable else 'unstable'} {noun}",
        color=CYCLE_INK if branch.is_cycle else ENDEMIC_INK,
        linewidth=1.4 if branch.is_stable else 1.0,
        linestyle="-" if branch.is_stable else (0, (1.2, 1.2) if branch.is_cycle else (4, 2)),
    )
    (line,) = ax.plot(values, high, **pen)
    if branch.is_cycle:
        ax.plot(values, low, **(pen | Pen(label="_trough")))
    if branch.is_cycle and branch.is_stable:
        ax.fill_between(values, low, high, color=CYCLE_INK, alpha=0.1, linewidth=0)
    return line
