"""The pictures of the method: the Poincaré maps of three models, and the starts and return map of a plane."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scanner.analysis.limit_sets import find_limit_sets
from scanner.analysis.orbits.orbit import Orbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.arrays import Floats
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.model.built_in import built_in
from scanner.plots.style.canvas import PAGE_WIDTH, canvas
from scanner.plots.style.legends import legend_below
from scanner.plots.style.palette import CYCLE_INK, ENDEMIC_INK, FREE_INK

POINT = {"a": 0.814, "c": -1.5613, "b": 0.1685, "R0": 0.6864}
GREEN = "#00876a"
# From the highest start down: its name, its colour, the laps shown, and where its label stands.
RUNS = (
    ("beside the repeller", ENDEMIC_INK, 110, (-10, -62)),
    ("above the saddle", "#b87d00", 9, (-80, -22)),
    ("below the saddle", FREE_INK, 9, (-2, 40)),
)
ZOO = Path(__file__).parents[2] / "data" / "zoo"
# The section in words, the model and its point, and the laps shown.
SECTIONS: tuple[tuple[str, str | Path, dict[str, float], int], ...] = (
    ("Two compartments:\nI rises through its equilibrium", "nonmonotone", POINT, 14),
    ("More compartments:\nthe infected level peaks", ZOO / "boosting.toml", {"nu": 7.119}, 18),
    ("Seasons:\na year ends", ZOO / "measles_seasonal.toml", {"beta": 1250, "b1": 0.12}, 20),
)


def poincare_maps() -> Figure:
    with canvas(None, (PAGE_WIDTH, 4.2)) as page:
        for (in_time, by_lap), (title, name, point, laps) in zip(
            page.subplots(2, 3).T, SECTIONS, strict=True
        ):
            model = resolve_model(name)
            _draw_run(in_time, by_lap, PhaseSpace(find_limit_sets(model, point)[0]), laps)
            in_time.set_title(title)
    return page


def _draw_run(in_time: Axes, by_lap: Axes, space: PhaseSpace, laps: int) -> None:
    """An orbit from a little inside the lowest cycle."""
    found, cycle = space.limit_sets, space.limit_sets.cycles[0]
    start = np.append(cycle.state[:-1], cycle.state[-1] - 0.15 * (cycle.high - cycle.low))
    orbit = space.orbit(start, laps * cycle.period).smoothed()
    if space.forcing_period:
        times = np.arange(0, orbit.times[-1], space.forcing_period)
    else:
        side = orbit.u - found.equilibria[-1].u if space.is_planar else -orbit.speeds[:, 1]
        (steps,) = np.nonzero((side[:-1] < 0) & (side[1:] >= 0))
        times = np.array([np.interp(0, side[k : k + 2], orbit.times[k : k + 2]) for k in steps])
    S, u = orbit.spline(times).T
    in_time.plot(orbit.times, np.exp(orbit.u), color=CYCLE_INK, linewidth=0.7)
    in_time.plot(times, np.exp(u), "o", color=GREEN, markersize=2.5)
    in_time.set(xlabel="time", ylabel="infected level", yscale="log")
    name, values = ("$S$", S) if space.is_planar else ("level", np.exp(u))
    by_lap.plot(np.arange(1, len(S) + 1), values, "o", color=GREEN, markersize=3)
    by_lap.set(xlabel="crossing", ylabel=f"{name} at the crossing")
    by_lap.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def starts() -> Figure:
    model = built_in("nonmonotone")
    (found,) = find_limit_sets(model, POINT)
    space = PhaseSpace(found)
    with canvas(None, (PAGE_WIDTH, 3.7)) as page:
        plane, returns = page.subplots(1, 2, width_ratios=(1.5, 1))
        _draw_plane(plane, space)
        _draw_return_map(returns, space)
        legend_below(page, plane.get_legend_handles_labels()[0])
    return page


def _draw_plane(ax: Axes, space: PhaseSpace) -> None:
    found = space.limit_sets
    (cycle,), focus = found.cycles, found.equilibria[-1]
    runs = sorted(found.runs, key=lambda run: -run[0][-1])
    for (start, _), (name, ink, laps, offset) in zip(runs, RUNS, strict=True):
        orbit = space.orbit(start, laps * cycle.period).smoothed()
        ax.plot(orbit.S, np.exp(orbit.u), color=ink, linewidth=0.15 if laps > 50 else 0.7)
        arrow, place = {"arrowstyle": "->", "color": ink, "linewidth": 0.6}, (orbit.S[0], np.exp(start[-1]))
        ax.annotate(f"start\n{name}", place, offset, textcoords="offset points", color=ink, arrowprops=arrow)
    lap = space.orbit(cycle.state, cycle.period).smoothed()
    ax.plot(lap.S, np.exp(lap.u), color=CYCLE_INK, linewidth=1.8, label="stable cycle")
    S, level = space.place(focus.state)[0], np.exp(focus.u)
    ax.plot([S, S + 2 * np.ptp(lap.S)], [level, level], color=GREEN, linewidth=1.4, label="section")
    for at, name, marker in zip(found.equilibria, ("disease-free", "saddle", "repeller"), "sXo", strict=True):
        face = "black" if at.is_stable else "white"
        ax.plot(space.place(at.state)[0], np.exp(at.u), marker, mfc=face, mec="black", ms=5, label=name)
    ax.set(xlabel="$S$", ylabel="$I$", title="Equilibria, starts and runs")


def _draw_return_map(ax: Axes, space: PhaseSpace) -> None:
    (cycle,), focus = space.limit_sets.cycles, space.limit_sets.equilibria[-1]
    S = space.place(focus.state)[0]

    def after_a_lap(distance: float) -> float:
        orbit = space.orbit(space.lift(S + distance, focus.u), 2 * cycle.period).smoothed(20)
        return float(_crossings(orbit, focus.u)[0] - S)

    radius = cycle.state[0] - S
    distances = radius * np.linspace(0.02, 1.3, 60)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.plot(distances, np.vectorize(after_a_lap)(distances) - distances, color=GREEN)
    ax.plot(radius, 0, "o", color=CYCLE_INK)
    ax.set(xlabel="distance along the section", ylabel="its change in one lap", title="The return map")


def _crossings(orbit: Orbit, u: float) -> Floats:
    """The S at which it rises through the section."""
    (steps,) = np.nonzero((orbit.u[1:-1] < u) & (orbit.u[2:] >= u))
    return np.array([np.interp(u, orbit.u[k + 1 : k + 3], orbit.S[k + 1 : k + 3]) for k in steps])


FIGURES = (poincare_maps, starts)
