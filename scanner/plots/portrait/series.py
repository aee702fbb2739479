"""A portrait's trajectories against time."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from scanner.analysis.portrait import PhasePortrait
from scanner.plots.portrait.inks import trajectory_pens
from scanner.plots.style.labels import typeset
from scanner.plots.style.levels import LevelAxis
from scanner.plots.style.lines import Pen


def draw_series(ax: Axes, portrait: PhasePortrait, levels: LevelAxis | None) -> list[Artist]:
    """The level, or S if there is no axis for the level."""
    handles: list[Artist] = []
    for (orbit, _), pen in zip(portrait.trajectories, trajectory_pens(portrait), strict=True):
        handles += ax.plot(
            orbit.times, levels.height(orbit.u) if levels else orbit.S, **(pen | Pen(linewidth=0.8))
        )
    end = min(orbit.times[-1] for orbit, _ in portrait.trajectories) or 1
    ax.set(xlabel=typeset("t"), xlim=(-0.02 * end, end))  # or the frame would hide a sudden outbreak
    if levels:
        levels.dress(ax, most_ticks=7 if portrait.space.model.classes else 5)
    else:
        ax.set_ylabel(typeset(portrait.space.names[0]))
    return handles
