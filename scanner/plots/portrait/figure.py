"""`scanner.portrait`: the picture of one parameter point."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from scanner.analysis.by_group import shown_index
from scanner.analysis.keywords import model_at_point
from scanner.analysis.limit_sets import DECADE, SteadyState, find_limit_sets
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.portrait import PhasePortrait, phase_portrait
from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.experiment.settings import basin_settings, solver_settings
from scanner.inputs.numbers import number, vector
from scanner.inputs.place import Place
from scanner.models.contract import Model
from scanner.plots.portrait.panels import draw_by_group, draw_phase_plane, draw_series
from scanner.plots.style.canvas import PAGE_WIDTH, AxesArray, GivenAxes, canvas, given_axes
from scanner.plots.style.labels import equations, labelled, notable
from scanner.plots.style.legends import legend_below, legend_beside
from scanner.plots.style.levels import LevelAxis
from scanner.regimes import EXPLANATIONS

LINEAR_TROUGH = 4 * DECADE  # a trough this far below its peak needs a log axis
LINEAR_ENDEMIC = 2.3 * DECADE  # and so does an equilibrium this far below the top of the picture


def portrait(
    model: str | Path | Model,
    /,
    parameters: Mapping[str, object] | None = None,
    *,
    ax: GivenAxes | None = None,
    starts: Sequence[Sequence[float | str]] = (),
    duration: float | None = None,
    log: bool | None = None,
    shade: bool = True,
    labels: Mapping[str, str] | None = None,
    network: object = None,
    data: Mapping[str, object] | None = None,
    solver: Mapping[str, object] | None = None,
    basins: Mapping[str, object] | None = None,
    **values: float,
) -> GivenAxes:
    """Draw the phase portrait at one point, beside time series. The point is given as for `point`.

    Dots show the section of an irregular attractor at its peaks, and under forcing of every attractor at
    the start of each period.

    Args:
        ax: Axes for the first panels of: phase plane, level against time, susceptibles against time.
            With groups: the level against time, the infected by group. By default a new figure with all.
        starts: Where trajectories begin, such as (S, I) or, for the network, (S, θ). Groups share each
            value by their sizes. By default one trajectory goes to each attractor.
        duration: How long trajectories run. By default until they have settled.
        log: Whether the level has a log axis. By default it has one where troughs are deep.
        shade: Shade the basins where a planar model has several attractors.
        labels: Your own words for names, such as `{"b": "Beds"}`.
        solver: As for `point`.
        basins: As for `point`.

    Returns:
        `ax`, or an array of the new Axes.
    """
    resolved, given = model_at_point(model, network, data, parameters, values)
    if duration is not None and (duration := number(duration, Place("duration"))) <= 0:
        raise InputError(f"duration: this must be positive, got {duration:g}")
    settings = (
        solver_settings(solver or {}, Place("solver"), resolved),
        basin_settings(basins, Place("basins")),
    )
    (found,) = find_limit_sets(resolved, given, *settings)
    if not (found.equilibria or found.attractors):
        cause = EXPLANATIONS.get(
            found.reason, "the model has no equilibrium here; `simulate` gives its orbits"
        )
        raise InputError(f"there is nothing to draw, because {cause}")
    space = PhaseSpace(found)
    orbits = phase_portrait(space, [_start(space, start) for start in starts], duration)
    span, levels = _window(orbits, log)
    has_groups = bool(shown_index(resolved))
    if has_groups:
        painters = [partial(draw_series, levels=levels), partial(draw_by_group)]
    else:
        plane = partial(draw_phase_plane, span=span, levels=levels, shade=shade)
        painters = [plane, partial(draw_series, levels=levels), partial(draw_series, levels=None)]
    if ax is not None and given_axes(ax).size > len(painters):
        raise InputError(
            f"ax: this portrait has {len(painters)} panels, but there are {given_axes(ax).size} Axes"
        )
    with labelled(labels), canvas(ax, (PAGE_WIDTH, 3.3 if has_groups else 4.2)) as figure:
        axes = _panels(figure, has_groups) if ax is None else given_axes(ax).ravel()
        handles = [
            handle for paint, panel in zip(painters, axes, strict=False) for handle in paint(panel, orbits)
        ]
        if ax is not None:
            legend_beside(axes[-1], handles)
            return ax
        if not has_groups:
            axes[1].set_xlabel("")
            axes[1].tick_params(labelbottom=False)
            figure.align_ylabels(axes[1:])
        shown = notable(given, resolved.defaults) | ({} if np.isnan(found.r0) else {"R0": found.r0})
        figure.suptitle(":  ".join(filter(None, (equations(shown, 6), found.regime.name))), fontsize="medium")
        legend_below(figure, handles)
    return axes


def _panels(figure: Figure, has_groups: bool) -> AxesArray:
    if has_groups:
        return figure.subplots(1, 2)
    panels = figure.subplot_mosaic("ab;ac", width_ratios=(1.25, 1))
    return np.array([panels[key] for key in "abc"])


def _start(space: PhaseSpace, start: object) -> Floats:
    place = Place("starts")
    entries = vector(start, place)
    if len(entries) != len(space.names):
        raise place.error(f"each needs a value for {', '.join(space.names)}; got {len(entries)} values")
    if entries.min() < 0 or not entries[-len(space.model.infected) :].any():
        raise place.error("no value may be negative, and some must be infected")
    total, population = entries.sum(), space.population
    is_conserved = len(entries) == space.system.corners
    if is_conserved and not np.isclose(total, population):
        raise place.error(f"the values must add up to the population, {population:g}, not {total:g}")
    return space.state_of(list(entries))


def _window(portrait: PhasePortrait, log: bool | None) -> tuple[tuple[float, float], LevelAxis]:
    """The part of the phase plane that is shown: the range of S, and the axis of the level."""
    space = portrait.space
    free, endemic = space.limit_sets.free, [at for at in space.limit_sets.equilibria if at.kind != "free"]
    laps = [orbit for orbit, _ in portrait.cycles]
    orbits = [orbit for orbit, _ in portrait.trajectories] + laps + portrait.leaving
    at_rest = [space.place(at.state) for at in portrait.equilibria]
    S, u = np.vstack([*(on.places for on in orbits), *portrait.sections.values(), *at_rest]).T
    margin = 0.07 * (np.ptp(S) or space.population)
    low, high = u.min(), u.max()
    lowest = min((at.u for at in endemic), default=high)
    if log is None:
        swinging = [at for at in space.limit_sets.attractors if not isinstance(at, SteadyState)]
        is_deep = any(on.high - on.low > LINEAR_TROUGH for on in swinging)
        log = is_deep or high - lowest > LINEAR_ENDEMIC
    shows_free = any(at is free for at in portrait.equilibria)
    if log and shows_free:
        # Orbits that lose the infection fall without end.
        kept = [index for index, at in enumerate(space.limit_sets.attractors) if at.kind != "free"]
        is_free = space.limit_sets.row["stable_free"] or any(at.is_stable for at in filter(None, [free]))
        lasting = [on for on, attractor in portrait.trajectories if not is_free or attractor in kept]
        low = min([lowest - 2 * DECADE, *(orbit.u.min() for orbit in lasting + laps)])
    levels = LevelAxis(space.model.level_name, bool(log), low, high, lowest, shows_free)
    return (max(S.min() - margin, 0), S.max() + margin), levels
