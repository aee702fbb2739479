"""Bifurcation curves and special points on top of a slice."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from scanner.errors import InputError, notice, suggestion
from scanner.inputs.numbers import shown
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
    "torus": {"linewidth": 0.9, "linestyle": (0, (2, 1, 1, 1)), "color": PURPLE},
    "border collision": {"linewidth": 1.0, "linestyle": (0, (8, 2)), "color": PURPLE},
}
CURVE_NAMES = {
    "transcritical": "transcritical",
    "fold": "fold",
    "hopf": "Hopf",
    "border": "border collision",
    "homoclinic": "homoclinic",
    "cycle-fold": "fold of cycles",
    "period-doubling": "period doubling",
    "torus": "torus",
}
# Each with its label, marker and size. The edge of the domain shows by its colour.
POINTS = {
    "backward-threshold": ("backward threshold", "s", 5.8),
    "bogdanov-takens": ("Bogdanov–Takens", "o", 4.2),
    "bautin": ("Bautin", "D", 4.0),
    "cusp": ("cusp", "^", 5.2),
    "cycle-cusp": ("cusp of cycles", "v", 5.2),
    "fold-hopf": ("fold–Hopf", "p", 5.2),
    "invasion": ("invasion", "h", 5.0),
    "border-collision": ("end at a kink", "P", 5.2),
    "homoclinic-end": ("homoclinic end", "d", 3.6),
    "resonance": ("resonance", "*", 6.5),
}
NOT_TRACED = Pen(linestyle="none", marker="x", markersize=6, markeredgewidth=1.2, color="#c1121f", zorder=5)
ON_CURVE = 1e-6  # of a vertex's values


def kinds_in(given: object) -> list[str]:
    """From a list of kinds of curve, or from text with commas."""
    words = given.split(",") if isinstance(given, str) else given
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InputError(f"curves: expected True, False or kinds of curve, got {shown(given)}")
    kinds = [word.strip().lower() for word in words]
    for kind in kinds:
        if kind not in CURVE_NAMES:
            raise InputError(f"curves: there is no kind {shown(kind)}; {suggestion(kind, CURVE_NAMES)}")
    return kinds


class Overlay:
    """Draws the curves of one slice after another, and gives up, with a notice, if they cannot be found."""

    def __init__(
        self,
        source: xarray.Dataset,
        model: Model | None,
        is_wanted: bool,
        numerical: bool,
        kinds: list[str] | None,
        on_dark: bool,
    ) -> None:
        self.source, self.model, self.is_wanted, self.kinds = source, model, is_wanted, kinds
        self.numerical = numerical and (kinds is None or not set(kinds) <= {"fold", "hopf", "border"})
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
        from scanner.theory.curves.results import notice_untraced

        try:
            found = curves(self.source, x, y, model=self.model, numerical=self.numerical, at=held)
        except Exception as error:  # the map is worth having without them
            notice(f"The bifurcation curves are left out: {error}")
            self.is_wanted = False
            self.drawn["untraced"] = Line2D([], [], **(NOT_TRACED | Pen(label="curves not traced")))
            return
        chosen = [curve for curve in found.curves if curve.kind in (self.kinds or CURVE_NAMES)]
        for curve in chosen:
            label = " ".join(filter(None, (curve.criticality, CURVE_NAMES[curve.kind])))
            self._add(ax, curve.x, curve.y, label, Pen(color="black") | CURVES[label], self.effects)
        for point in sorted(found.points, key=lambda point: point.kind):  # a square may hold a circle
            is_met = (
                np.isclose(on.x, point.x, ON_CURVE, 0) & np.isclose(on.y, point.y, ON_CURVE, 0)
                for on in chosen
            )
            if point.kind in POINTS and (self.kinds is None or any(each.any() for each in is_met)):
                label, marker, size = POINTS[point.kind]
                self._add(ax, [point.x], [point.y], label, MARK | Pen(marker=marker, markersize=size))
        gaps = [
            gap
            for gap in found.untraced
            if gap.kind not in CURVE_NAMES.keys() - {*(self.kinds or CURVE_NAMES)}
        ]
        notice_untraced(gaps)
        for gap in gaps:
            self._add(
                ax, [gap.x], [gap.y or 0], f"not traced: {CURVE_NAMES.get(gap.kind, gap.kind)}", NOT_TRACED
            )

    def _add(
        self, ax: Axes, x: ArrayLike, y: ArrayLike, label: str, pen: Pen, effects: Sequence[withStroke] = ()
    ) -> None:
        if np.size(x):
            pen = pen | Pen(label=label)
            (self.drawn[label],) = ax.plot(x, y, scalex=False, scaley=False, path_effects=effects, **pen)
