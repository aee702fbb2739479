"""What lies behind the orbits of a planar portrait: shaded basins, and nullclines."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from scanner.analysis.limit_sets import DECADE, UNKNOWN
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.planar.basins import OmegaLimits
from scanner.analysis.portrait import PhasePortrait, basins_within_cycles
from scanner.arrays import Floats
from scanner.plots.portrait.inks import attractor_styles
from scanner.plots.style.labels import typeset
from scanner.plots.style.legends import swatch
from scanner.plots.style.levels import LevelAxis

PIXELS = 700  # along each side


def draw_basins(ax: Axes, portrait: PhasePortrait, levels: LevelAxis) -> list[Artist]:
    edges = np.linspace(0, 1, PIXELS + 1)
    S, _, u = _grid(ax, levels, (edges[1:] + edges[:-1]) / 2)
    raster = OmegaLimits(portrait.space).on_grid(S, u[np.isfinite(u)])
    raster = np.pad(raster, ((PIXELS - len(raster), 0), (0, 0)), "edge")  # into the margin below zero
    styles = attractor_styles(portrait.space.limit_sets)
    colours = ListedColormap(["white", *(style.tint for style in styles)])(raster - UNKNOWN, bytes=True)
    limits = ax.get_xlim(), ax.get_ylim()
    # Tied to the data, so that the shading follows a later change of the limits.
    frame = Affine2D(ax.transLimits.get_matrix().copy()).inverted() + ax.transLimits + ax.transAxes
    image = ax.imshow(colours, extent=(0, 1, 0, 1), transform=frame, origin="lower", aspect="auto")
    image.set(interpolation="nearest", zorder=0)
    # The inside of a slender unstable cycle can be narrower than a pixel, so it is filled exactly.
    within = basins_within_cycles(portrait)
    for index, orbit in within.items():
        ax.fill(orbit.S, levels.height(orbit.u), color=styles[index].tint, linewidth=0, zorder=0.5)
    ax.set(xlim=limits[0], ylim=limits[1])
    shown = {*np.unique(raster), *within}
    return [swatch(f"{style.name} basin", style.tint) for index, style in enumerate(styles) if index in shown]


def draw_nullclines(ax: Axes, space: PhaseSpace, levels: LevelAxis) -> list[Artist]:
    S, height, u = _grid(ax, levels, np.linspace(0, 1, PIXELS))
    speeds = space.speed(space.lift(S[None], u[:, None]))
    handles: list[Artist] = []
    for column, name, dashes in ((0, space.names[0], (0, (5, 2))), (1, space.names[-1], (0, (1, 1.5)))):
        speed = np.where(np.isnan(u)[:, None], np.nan, speeds[..., column])
        if np.nanmin(speed) < 0 < np.nanmax(speed):
            ax.contour(S, height, speed, [0], colors="0.45", linewidths=0.7, linestyles=[dashes], zorder=1.5)
            label = f"{typeset(name)} nullcline"
            handles.append(Line2D([], [], color="0.45", linewidth=0.7, linestyle=dashes, label=label))
    return handles


def _grid(ax: Axes, levels: LevelAxis, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """S, the height and u at shares of the panel's sides. Below the mark of zero, u is NaN."""
    S, height = (ax.transScale + ax.transLimits).inverted().transform(np.c_[shares, shares]).T
    above = np.where(height > levels.height(-np.inf), height, np.nan)
    return S, height, above * DECADE if levels.is_log else np.log(above)
