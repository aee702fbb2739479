"""One panel of a portrait: the phase plane, trajectories against time, or the infected in each group."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from scanner.analysis.by_group import group_profile, shown_index
from scanner.analysis.limit_sets import SteadyState
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.portrait import PhasePortrait
from scanner.models.expressions import Index
from scanner.plots.portrait.background import draw_basins, draw_nullclines
from scanner.plots.portrait.inks import attractor_styles, trajectory_pens
from scanner.plots.style.labels import typeset
from scanner.plots.style.levels import LevelAxis
from scanner.plots.style.palette import CYCLE_INK, MARK, Pen
from scanner.plots.style.scales import label_axis

SEPARATRIX_LAPS = 5
MOST_LABELS, LONGEST_LABEL = 20, 16
SLOW_DRIFT = 25  # times as long as the first outbreaks
BESIDE = 0.1  # in u
ENTERING = Pen(label="stable manifold", color="black", linewidth=0.9)
LEAVING = Pen(label="unstable manifold", color="#a23b8c", linewidth=0.8)
TRAJECTORY = Pen(linewidth=0.6, marker="o", markevery=[0], markersize=2)
SECTION = Pen(linestyle="none", marker="o", markeredgewidth=0, zorder=3.5)
STABLE_CYCLE = Pen(label="stable cycle", color=CYCLE_INK, linewidth=1.7, zorder=3)
UNSTABLE_CYCLE = Pen(label="unstable cycle", color="black", linewidth=1.1, linestyle=(0, (3, 1.5)))
UNFINISHED = Pen(label="not yet at its attractor", marker=">", markersize=4.5, clip_on=False, zorder=4)
DOTS = Pen(marker="o", markersize=2.5, linewidth=0.6, markeredgewidth=0)


def draw_phase_plane(
    ax: Axes, portrait: PhasePortrait, span: tuple[float, float], levels: LevelAxis, shade: bool
) -> list[Artist]:
    """Like the other panels, this returns what it adds to the legend."""
    space = portrait.space
    ax.set(xlabel=typeset(space.names[0]), xlim=span)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    levels.dress(ax)
    handles: list[Artist] = []
    if space.is_planar:
        if shade and len(space.limit_sets.attractors) > 1:
            handles += draw_basins(ax, portrait, levels)
        handles += draw_nullclines(ax, space, levels)
    for orbit, pen in _orbits(portrait):
        (line,) = ax.plot(orbit.S, levels.height(orbit.u), **pen)
        _arrow(ax, line, orbit.is_backward)
        handles.append(line)
    pens = trajectory_pens(portrait)
    handles += _draw_unfinished(ax, portrait, lambda orbit: (orbit.S[-1], levels.height(orbit.u[-1])))
    for index, places in portrait.sections.items():
        pen = Pen(color=pens[index]["color"], markersize=4.5 if len(places) <= 16 else 1.5)
        ax.plot(places[:, 0], levels.height(places[:, 1]), **(SECTION | pen))
    if portrait.sections:
        label = "start of a period" if space.forcing_period else "peak"
        handles.append(Line2D([], [], **(SECTION | Pen(label=label, color="black", markersize=3.5))))
    for at in portrait.equilibria:
        handles += ax.plot(space.place(at.state)[0], levels.height(at.u), **_mark(at))
    return handles


def draw_series(ax: Axes, portrait: PhasePortrait, levels: LevelAxis | None) -> list[Artist]:
    """The level, or S if there is no axis for the level."""
    handles: list[Artist] = []
    for (orbit, _), pen in zip(portrait.trajectories, trajectory_pens(portrait), strict=True):
        handles += ax.plot(
            orbit.times, levels.height(orbit.u) if levels else orbit.S, **(pen | Pen(linewidth=0.8))
        )
    handles += _draw_unfinished(
        ax, portrait, lambda on: (on.times[-1], levels.height(on.u[-1]) if levels else on.S[-1])
    )
    end = max(orbit.times[-1] for orbit, _ in portrait.trajectories) or 1
    early = min(min(orbit.time_of_peak(3, 0.1), orbit.times[-1]) for orbit, _ in portrait.trajectories)
    if (
        not portrait.space.forcing_period and end > SLOW_DRIFT * early > 0
    ):  # or the outbreaks would be one line
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(early)), linscale=0.6)
    start = -0.02 * (
        end if ax.get_xscale() == "linear" else early
    )  # or the frame would hide a sudden outbreak
    ax.set(xlabel=typeset("t"), xlim=(start, end))
    if levels:
        levels.dress(ax, most_ticks=7 if shown_index(portrait.space.model) else 5)
    else:
        ax.set_ylabel(typeset(portrait.space.names[0]))
    return handles


def _draw_unfinished(
    ax: Axes, portrait: PhasePortrait, end_of: Callable[[Orbit], tuple[ArrayLike, ArrayLike]]
) -> list[Artist]:
    ends = (end_of(portrait.trajectories[index][0]) for index in portrait.unfinished)
    return [line for x, y in ends for line in ax.plot(x, y, **(MARK | UNFINISHED))]


def draw_by_group(ax: Axes, portrait: PhasePortrait) -> list[Artist]:
    """The infected on each attractor. The groups of a network are its degrees."""
    limit_sets, model = portrait.space.limit_sets, portrait.space.model
    index, k, handles = shown_index(model), np.ones(1), list[Artist]()
    assert index is not None
    for at, (name, ink, tint) in zip(limit_sets.attractors, attractor_styles(limit_sets), strict=True):
        profile = group_profile(portrait, at)
        # Nodes without links are never infected, and have no place on a log axis.
        k, mean, least, most = (each[profile.positions > 0] for each in profile)
        if swings := at.kind != "free" and not (isinstance(at, SteadyState) and at.high is None):
            handles.append(ax.fill_between(k, least, most, color=tint, label=f"{name}: range"))
        handles += ax.plot(
            k, mean, **(DOTS | Pen(color=ink, label=f"{name}: mean" if swings else f"{name} state"))
        )
    if index == model.groups.degree:
        label_axis(ax, "x", "k", k, is_log=k[-1] > 20 * k[0])
        infected = " + ".join(f"{typeset(name)}$_k$" for name in model.infected)
        ax.set(xlabel=f"degree {typeset('k')}", ylabel=f"prevalence {infected}")
    else:
        _label_groups(ax, index, model.groups.labels_of(index))
        own = (each for name in model.infected for each in model.groups.of(name))
        others = ", ".join(
            dict.fromkeys(
                typeset(each.name) for each in own if each != index and each in model.groups.declared
            )
        )
        ax.set_ylabel(
            f"{typeset(model.level_name)} in each group" + f",\nsummed over {others}" * bool(others)
        )
        ax.set_ylim(bottom=-0.04 * ax.get_ylim()[1])
    if all(at.kind == "free" for at in limit_sets.attractors):
        ax.set_ylim(-0.04, 1)
    return handles


def _label_groups(ax: Axes, index: Index, labels: Sequence[str]) -> None:
    places = range(0, index.size, -(-index.size // MOST_LABELS))
    shown = [
        labels[at] if len(labels[at]) <= LONGEST_LABEL else labels[at][: LONGEST_LABEL - 1] + "…"
        for at in places
    ]
    is_crowded = len(shown) * max(map(len, shown)) > 2 * MOST_LABELS
    ax.set_xticks([at + 1 for at in places], shown, parse_math=False, rotation=90 * is_crowded)
    ax.set(xlabel=f"group {typeset(index.name)}", xlim=(0.5, index.size + 0.5))
    ax.xaxis.set_minor_locator(NullLocator())


def _orbits(portrait: PhasePortrait) -> list[tuple[Orbit, Pen]]:
    drawn = [
        (orbit.until(orbit.time_of_peak(SEPARATRIX_LAPS)), pen)
        for orbits, pen in ((portrait.leaving, LEAVING), (portrait.entering, ENTERING))
        for orbit in orbits
    ]
    for index, pen in enumerate(trajectory_pens(portrait)):
        orbit, attractor = portrait.trajectories[index]
        if len(portrait.sections.get(index, ())) > 16:  # the dots must show through
            pen |= Pen(alpha=0.35, linewidth=0.4, marker="")
        # The engine starts beside saddles, and such a trajectory is drawn already, as a manifold.
        if attractor is None or not any(abs(on.u[0] - orbit.u[0]) < BESIDE for on in portrait.leaving):
            drawn.append((orbit, TRAJECTORY | pen))
    return drawn + [(lap, STABLE_CYCLE if on.is_stable else UNSTABLE_CYCLE) for lap, on in portrait.cycles]


def _mark(at: SteadyState) -> Pen:
    pen = MARK | Pen(markerfacecolor="black" if at.is_stable else "white", markeredgewidth=0.7, zorder=4)
    if at.kind == "saddle" or (at.kind == "free" and not at.is_stable):
        return pen | Pen(label="saddle", marker="X", markersize=6)
    return pen | Pen(
        label=f"{'stable' if at.is_stable else 'unstable'} equilibrium", marker="o", markersize=4.5
    )


def _arrow(ax: Axes, line: Line2D, is_backward: bool) -> None:
    """A head that shows the direction of time, a little way along the visible part of a line."""
    data = np.asarray(line.get_xydata())
    seen = (ax.transScale + ax.transLimits).transform(data)
    is_inside = np.abs(seen - 0.5).max(axis=1) < 0.48
    length = np.cumsum(np.hypot(*np.diff(seen, axis=0).T) * is_inside[1:])
    if len(length) and length[-1] > 0.15:
        step = int(np.searchsorted(length, min(length[-1] / 2, 0.3)))
        tail, head = data[step : step + 2][:: -1 if is_backward else 1]
        style = {"arrowstyle": "-|>", "color": line.get_color(), "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        size = 7 + 2.5 * line.get_linewidth()
        ax.annotate("", head, tail, arrowprops=style | {"mutation_scale": size}).set_in_layout(False)
