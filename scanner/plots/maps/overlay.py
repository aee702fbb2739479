"""Bifurcation curves and special points on top of a slice."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from scanner.errors import notice
from scanner.models.contract import Model
from scanner.plots.style.palette import MARK, Pen

PURPLE = "#4b0f7a"
# Told apart by their dashes, so that they survive grey print.
CURVES: dict[str, Pen] = {
    "transcritical": {"linewidth": 0.6},
    "fold": {"linewidth": 1.0, "linestyle": (0, (6, 1.5, 1, 1.5))},
    "Hopf": {"linewidth": 1.3},
    "supercritical Hopf": {"linewidth": 1.3},
    "subcritical Hopf": {"linewidth": 1.3, "linestyle": (0, (3, 1.5))},
    "homoclinic": {"linewidth": 0.8, "color": PURPLE, "zorder": 1.9},
    "fold of cycles": {"linewidth": 0.9, "linestyle": (0, (1, 1)), "color": PURPLE, "zorder": 1.9},
    "period doubling": {"linewidth": 0.9, "linestyle": (0, (4, 1, 1, 1, 1, 1))},
    "border collision": {"linewidth": 1.0, "linestyle": (0, (8, 2)), "color": PURPLE},
}
CURVE_NAMES = {
    "hopf": "Hopf",
    "cycle-fold": "fold of cycles",
    "border": "border collision",
    "period-doubling": "period doubling",
}
POINTS = {
    "backward-threshold": ("backward threshold", "s", 5.8),
    "bogdanov-takens": ("Bogdanov–Takens", "o", 4.2),
    "bautin": ("Bautin", "D", 4.0),
    "cusp": ("cusp", "^", 5.2),
}


class Overlay:
    """Draws the curves of one slice after another, and gives up, with a notice, if they cannot be found."""

    def __init__(
        self, source: xarray.Dataset, model: Model | None, is_wanted: bool, numerical: bool, on_dark: bool
    ) -> None:
        self.source, self.model, self.numerical, self.is_wanted = source, model, numerical, is_wanted
        self.effects = [withStroke(linewidth=2.2, foreground="white")] if on_dark else []
        self.drawn: dict[str, Line2D] = {}

    @property
    def handles(self) -> list[Line2D]:
        order = [*CURVES, *(label for label, _, _ in POINTS.values())]
        return [self.drawn[label] for label in dict.fromkeys([*order, *self.drawn]) if label in self.drawn]

    def draw(self, ax: Axes, x: str, y: str, held: Mapping[str, float]) -> None:
        if not self.is_wanted:
            return
        from scanner.theory.api import curves  # a map without curves need not wait for this

        try:
            found = curves(self.source, x, y, model=self.model, numerical=self.numerical, at=held)
        except Exception as error:  # the map is worth having without them
            notice(f"The bifurcation curves are left out: {error}")
            self.is_wanted = False
            return
        for curve in found.curves:
            label = CURVE_NAMES.get(curve.kind, curve.kind)
            if curve.kind == "hopf" and curve.criticality:
                label = f"{curve.criticality} {label}"
            self._add(
                ax, curve.x, curve.y, label, Pen(color="black") | CURVES.get(label, Pen()), self.effects
            )
        for point in sorted(found.points, key=lambda point: point.kind):  # a square may hold a circle
            label, marker, size = POINTS.get(point.kind, (point.kind, "P", 5))
            self._add(ax, [point.x], [point.y], label, MARK | Pen(marker=marker, markersize=size))

    def _add(
        self, ax: Axes, x: ArrayLike, y: ArrayLike, label: str, pen: Pen, effects: Sequence[withStroke] = ()
    ) -> None:
        if np.size(x):
            pen = pen | Pen(label=label)
            (self.drawn[label],) = ax.plot(x, y, scalex=False, scaley=False, path_effects=effects, **pen)
