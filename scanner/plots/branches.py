"""`scanner.branch`: the bifurcation diagram along one parameter."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scanner.errors import InputError
from scanner.inputs.experiment.reader import point_values, resolve_model
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.numbers import vector
from scanner.inputs.place import Place
from scanner.models.contract import Model
from scanner.plots.canvas import canvas, legend_beside, single_axes
from scanner.plots.colouring import Colouring
from scanner.plots.diagram import SAMPLES, Diagram, trace
from scanner.plots.labels import equations, notable
from scanner.plots.levels import DECADE, LevelAxis
from scanner.plots.overlay import MARK
from scanner.plots.palette import CYCLE_INK, ENDEMIC_INK
from scanner.plots.panels import STRIP, draw_strip
from scanner.plots.scales import grid_axis
from scanner.regimes import EXPLANATIONS, Reason

MARKERS = {"transcritical": ("s", 4), "fold": ("^", 5.2), "Hopf": ("o", 4.8), "border collision": ("D", 4)}
LINEAR_RANGE = 1.5 * DECADE  # cycles that peak this far above all equilibria would flatten them


def branch(
    model: str | Path | Model,
    /,
    parameters: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]],
    ax: Any = None,
    log: bool | None = None,
    network: Any = None,
    **values: float,
) -> Axes:
    """Draw the equilibria and cycles against one parameter. The others are given as for `point`.

    Args:
        vary: One parameter, or R0, with its range: `{"b": (0.1, 0.7)}`, or `{"b": (0.01, 1, "log")}`.
        ax: The Axes to draw on. By default a new figure.
        log: Whether the level has a log axis. By default it has one where cycles dwarf the equilibria.
    """
    resolved = resolve_model(model, network)
    name, grid = _range(resolved, vary)
    given = {**(parameters or {}), **values}
    if find_name(name, given):
        raise InputError(f"{name} is both varied and fixed; keep one of the two")
    fixed = point_values(resolved, given | {name: grid[0]})
    del fixed[name]
    diagram = trace(resolved, fixed, name, grid)
    if not diagram.branches:
        why = diagram.samples[0].skeleton.reason if diagram.samples else Reason.on_bifurcation
        raise InputError(f"there is nothing to draw, because all along this range {EXPLANATIONS[why]}")
    with canvas(ax, (5.6, 3.3)) as figure:
        panel = single_axes(figure, ax)
        grid_axis(panel, "x", name, grid)
        legend_beside(panel, _draw(panel, diagram, _level_axis(diagram, log)))
        if ax is None:
            panel.set_title(equations(notable(fixed, resolved.defaults), 6))
    return panel


def _range(model: Model, vary: Any) -> tuple[str, Any]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary: give one parameter with its range, as in {'b': (0.1, 0.7)}")
    ((word, span),) = vary.items()
    name = resolve_name(word, [*model.parameters, "R0"], "vary", model.aliases)
    place = Place("vary") / name
    is_log = isinstance(span, list | tuple) and len(span) == 3 and span[2] == "log"
    ends = np.sort(vector(span[:2] if is_log else span, place))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise place.error("a range is two different numbers, and perhaps 'log'")
    if is_log and ends[0] <= 0:
        raise place.error(f"a log range needs positive ends, got {ends[0]:g}")
    return name, (np.geomspace if is_log else np.linspace)(ends[0], ends[1], SAMPLES)


def _level_axis(diagram: Diagram, log: bool | None) -> LevelAxis:
    field = diagram.samples[0].field
    rests = np.array([rest.u for sample in diagram.samples for rest in sample.rests[1:]] or [0.0])
    loops = [loop for sample in diagram.samples for loop in sample.loops]
    high = max([rests.max(), *(loop.high for loop in loops)])
    # Equilibria reach zero at a transcritical point, where the samples crowd, so those do not set the range.
    lowest = max(rests.min(), rests.max() - 5 * DECADE)
    low = min([lowest - DECADE / 2, *(loop.low for loop in loops)])
    is_log = high - rests.max() > LINEAR_RANGE if log is None else log
    return LevelAxis(field.level_name, bool(is_log), low, high, lowest, headroom=0.05 + 1.3 * STRIP)


def _draw(ax: Axes, diagram: Diagram, levels: LevelAxis) -> list[Any]:
    levels.dress(ax)
    handles: list[Any] = []
    for line in sorted(diagram.branches, key=lambda line: (line.is_cycle, not line.is_stable)):
        values, high, low = np.transpose(line.rows)
        noun = "cycle" if line.is_cycle else "equilibrium"
        style: dict[str, Any] = {
            "label": f"{'stable' if line.is_stable else 'unstable'} {noun}",
            "color": CYCLE_INK if line.is_cycle else ENDEMIC_INK,
            "linewidth": 1.4 if line.is_stable else 1.0,
            "linestyle": "-" if line.is_stable else (0, (1.2, 1.2) if line.is_cycle else (4, 2)),
        }
        handles += ax.plot(values, levels.height(high), **style)
        if line.is_cycle:
            ax.plot(values, levels.height(low), **style).pop().set_label("_trough")
        if line.is_cycle and line.is_stable:
            ax.fill_between(values, *map(levels.height, (low, high)), color=CYCLE_INK, alpha=0.1, linewidth=0)
    for event in sorted(diagram.events):
        marker, size = MARKERS[event.kind]
        handles += ax.plot(
            event.value, levels.height(event.u), marker=marker, ms=size, label=event.kind, **MARK
        )
    places = np.array([sample.value for sample in diagram.samples])
    edges = np.r_[places[0], (places[1:] + places[:-1]) / 2, places[-1]]
    cells = {"regime": np.array([sample.skeleton.regime for sample in diagram.samples])}
    return draw_strip(ax, edges, cells, Colouring(cells), None) + handles
