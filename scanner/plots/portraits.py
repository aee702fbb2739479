"""`scanner.portrait`: the picture of one parameter point."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scanner.errors import InputError
from scanner.inputs.experiment.reader import point_values, resolve_model
from scanner.inputs.experiment.settings import basin_settings
from scanner.inputs.numbers import number, vector
from scanner.inputs.place import Place
from scanner.models.contract import Model
from scanner.plots.by_degree import draw_by_degree
from scanner.plots.canvas import PAGE_WIDTH, canvas, given_axes, legend_below, legend_beside
from scanner.plots.labels import equations, notable
from scanner.plots.orbits import Field
from scanner.plots.phase_plane import draw_phase_plane, draw_series
from scanner.plots.scales import Floats
from scanner.plots.scene import compose
from scanner.plots.skeleton import skeletons
from scanner.regimes import EXPLANATIONS, Regime


def portrait(
    model: str | Path | Model,
    /,
    parameters: Mapping[str, Any] | None = None,
    *,
    ax: Any = None,
    starts: Sequence[Sequence[float]] = (),
    duration: float | None = None,
    log: bool | None = None,
    shade: bool = True,
    network: Any = None,
    basins: Mapping[str, Any] | None = None,
    **values: float,
) -> Any:
    """Draw the phase portrait at one point, beside time series. The point is given as for `point`.

    Args:
        ax: Axes for the first panels of: phase plane, level against time, susceptibles against time.
            For the network: θ against time, prevalence by degree. By default a new figure with all.
        starts: Where trajectories begin, such as (S, I) or, for the network, (S, θ). By default one
            trajectory goes to each attractor.
        duration: How long trajectories run. By default until they have settled.
        log: Whether the level has a log axis. By default it has one where troughs are deep.
        shade: Shade the basins where a planar model has several attractors.

    Returns:
        `ax`, or an array of the new Axes.
    """
    resolved = resolve_model(model, network)
    given = point_values(resolved, {**(parameters or {}), **values})
    if duration is not None and (duration := number(duration, Place("duration"))) <= 0:
        raise InputError(f"duration: this must be positive, got {duration:g}")
    skeleton = skeletons(resolved, given, basin_settings(basins, Place("basins")))[0]
    if skeleton.regime == Regime.invalid:
        raise InputError(f"there is nothing to draw, because {EXPLANATIONS[skeleton.reason]}")
    field = Field(resolved, skeleton)
    scene = compose(field, [_start(field, start) for start in starts], duration)
    span, levels = scene.window(log)
    painters: list[Any] = [
        lambda panel: draw_phase_plane(panel, scene, span, levels, shade),
        lambda panel: draw_series(panel, scene, levels),
        lambda panel: draw_series(panel, scene, None),
    ]
    if field.is_network:
        painters = [
            lambda panel: draw_series(panel, scene, levels),
            lambda panel: draw_by_degree(panel, scene),
        ]
    if ax is not None and given_axes(ax).size > len(painters):
        raise InputError(f"ax: this portrait has {len(painters)} panels, but there are {np.size(ax)} Axes")
    with canvas(ax, (PAGE_WIDTH, 3.3 if field.is_network else 4.2)) as figure:
        axes = _panels(figure, field.is_network) if ax is None else given_axes(ax).ravel()
        handles = [handle for paint, panel in zip(painters, axes, strict=False) for handle in paint(panel)]
        if ax is not None:
            legend_beside(axes[-1], handles)
            return ax
        if not field.is_network:
            axes[1].set_xlabel("")
            axes[1].tick_params(labelbottom=False)
            figure.align_ylabels(axes[1:])
        shown = notable(given, resolved.defaults) | {"R0": float(skeleton.found["R0"])}
        figure.suptitle(f"{equations(shown, 6)}:  {skeleton.regime.name}", fontsize="medium")
        legend_below(figure, handles)
    return axes


def _panels(figure: Any, is_network: bool) -> Any:
    if is_network:
        return figure.subplots(1, 2)
    panels = figure.subplot_mosaic("ab;ac", width_ratios=(1.25, 1))
    return np.array([panels[key] for key in "abc"])


def _start(field: Field, start: Any) -> Floats:
    place = Place("starts")
    entries = vector(start, place)
    if len(entries) != len(field.names):
        raise place.error(f"each needs a value for {', '.join(field.names)}; got {len(entries)} values")
    if entries.min() < 0 or not entries[-len(field.model.infected) :].any():
        raise place.error("no value may be negative, and some must be infected")
    total, population = entries.sum(), field.skeleton.population
    is_conserved = len(entries) == field.system.corners
    if is_conserved and not np.isclose(total, population):
        raise place.error(f"the values must add up to the population, {population:g}, not {total:g}")
    return field.state_of(list(entries))
