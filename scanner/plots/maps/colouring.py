"""From a layer's values to colours, and the legend or colour bar that explains them."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize, SymLogNorm, to_hex, to_rgba_array
from matplotlib.ticker import FuncFormatter
from matplotlib.typing import ColorType
from numpy.typing import NDArray

from scanner.arrays import Floats, Mask
from scanner.maps.layers import COUNTS, IRREGULAR_LAYERS, LAYERS
from scanner.maps.provenance import forcing_period_of
from scanner.plots.style.canvas import AxesArray, listed
from scanner.plots.style.labels import numeral, own_label, typeset
from scanner.plots.style.legends import swatch
from scanner.plots.style.palette import (
    COEXISTENCE,
    MANY_ATTRACTORS,
    NO_VALUE,
    PERIOD_COLOURS,
    REASON_COLOURS,
    REGIME_COLOURS,
    WITH_IRREGULAR,
    period_style,
)
from scanner.plots.style.scales import log_ticks
from scanner.regimes import UNANSWERED, Reason, Regime

TITLES = {name: (LAYERS | IRREGULAR_LAYERS)[name].meaning for name in COUNTS} | {
    "lyapunov": "largest Lyapunov exponent",
    "level": "endemic level",
    "period": "period of the cycle",
    "peak": "peak of the cycle",
    "log10_trough": r"$\log_{10}$ of the cycle's trough",
    "basin_free": "share of starts that end disease-free",
    "basin_endemic": "share of starts that end endemic",
    "basin_cycle": "share of starts that end on a cycle",
}
ABSENCES = {"level": "no stable endemic equilibrium", "lyapunov": "no irregular attractor"} | dict.fromkeys(
    ("period", "peak", "log10_trough"), "no stable cycle"
)

Kind = tuple[str, ColorType, Mask]  # label, colour, and the cells of that kind


def layer_title(layer: str) -> str:
    return own_label(layer) or TITLES.get(layer) or typeset(layer)


class Colouring:
    """One scale for all the cells of a figure."""

    def __init__(self, cells: xarray.Dataset, layer: str = "regime", split: bool = False) -> None:
        self.layer, self.split = layer, split
        self.scale = (
            None if layer in ("regime", "reason") else scale_for(layer, np.asarray(cells[layer], float))
        )
        self.handles = [
            swatch(_counted(label, where), colour)
            for label, colour, where in self._kinds(cells)
            if where.any()
        ]

    def colours(self, cells: xarray.Dataset) -> NDArray[np.uint8]:
        """RGBA for each cell."""
        values = np.asarray(cells[self.layer], float)
        colours = np.full((*values.shape, 4), 255, np.uint8)
        if self.scale is not None:
            colours = self.scale.to_rgba(np.ma.masked_invalid(values), bytes=True)
        for _, colour, where in self._kinds(cells):
            colours[where] = np.round(255 * to_rgba_array(colour)[0])
        return colours

    def add_bar(self, axes: Axes | AxesArray) -> None:
        if self.scale is None or not self.scale.norm.scaled():
            return
        panels = listed(axes)
        aspect = 22 if len(panels) == 1 else 35
        bar = panels[0].figure.colorbar(
            self.scale, ax=panels, label=layer_title(self.layer), aspect=aspect, pad=0.03
        )
        norm = self.scale.norm
        if isinstance(norm, BoundaryNorm):
            bar.set_ticks(range(len(norm.boundaries) - 1))
            bar.minorticks_off()
        elif isinstance(norm, SymLogNorm):
            steps = [sign * size * 10.0**power for power in range(6) for size in (1, 3) for sign in (1, -1)]
            bar.set_ticks([tick for tick in steps if norm.vmin <= tick <= norm.vmax])  # type: ignore[operator]
            bar.formatter = FuncFormatter(lambda value, _: numeral(value))
        elif isinstance(norm, LogNorm):
            log_ticks(bar.ax.yaxis, *bar.ax.get_ylim())

    def _kinds(self, cells: xarray.Dataset) -> list[Kind]:
        """Where kinds overlap, the later one shows."""
        regime = np.asarray(cells["regime"])

        def of(*regimes: Regime) -> list[Kind]:
            return [(kind.name, REGIME_COLOURS[kind], regime == kind) for kind in regimes]

        if self.layer == "regime":
            if self.split and (period := forcing_period_of(cells)) is not None:
                alone, several = _by_period(cells, period)
            else:
                alone = of(Regime.endemic, Regime.periodic)
                several = _coexisting(cells) if self.split else of(Regime.bistable)
            if self.split and "stable_irregular" in cells:
                several += [
                    (*WITH_IRREGULAR, (regime == Regime.bistable) & (cells["stable_irregular"].values > 0))
                ]
            return of(Regime.extinction) + alone + of(Regime.irregular) + several + of(*UNANSWERED)
        values, is_answered = np.asarray(cells[self.layer], float), ~np.isin(regime, UNANSWERED)
        if self.layer == "reason":
            reasons: list[Kind] = [
                (reason.name.replace("_", " "), REASON_COLOURS[reason], values == reason)
                for reason in Reason
                if reason
            ]
            return [("decided", NO_VALUE, is_answered), *reasons, *of(Regime.pending)]
        absent = ABSENCES.get(self.layer, "no value"), NO_VALUE, ~np.isfinite(values) & is_answered
        return [absent, *of(*UNANSWERED)]


def _counted(label: str, where: Mask) -> str:
    """A reader would search in vain for a few undecided cells among very many."""
    count = int(where.sum())
    is_speck = label == Regime.undecided.name and count < where.size / 500
    return f"{label} ({count:,} {'point' if count == 1 else 'points'})" if is_speck else label


def _coexisting(cells: xarray.Dataset) -> list[Kind]:
    counts = (
        np.stack([np.asarray(cells[name]) for name in COUNTS[:3]], axis=-1) * _is_regular(cells)[..., None]
    )
    pairs = [(label, colour, (counts == pair).all(axis=-1)) for pair, (label, colour) in COEXISTENCE.items()]
    return [*pairs, (*MANY_ATTRACTORS, counts.sum(axis=-1) > 2)]


def _by_period(cells: xarray.Dataset, period: xarray.DataArray | float) -> tuple[list[Kind], list[Kind]]:
    """Where attractors coexist, the colour is a tint of that of the cycle with the highest peak."""
    periods = (cells["period"] / period).fillna(1).round().clip(max=len(PERIOD_COLOURS)).values
    regime = np.asarray(cells["regime"])
    is_alone = np.isin(regime, (Regime.endemic, Regime.periodic))
    is_one_of_several = (regime == Regime.bistable) & _is_regular(cells)
    alone: list[Kind] = []
    several: list[Kind] = []
    for count in range(1, len(PERIOD_COLOURS) + 1):
        label, colour = period_style(count)
        tint = to_hex(0.55 + 0.45 * to_rgba_array(colour)[0])
        alone.append((label, colour, is_alone & (periods == count)))
        several.append((f"{label} + others", tint, is_one_of_several & (periods == count)))
    return alone, several


def _is_regular(cells: xarray.Dataset) -> Mask:
    return np.asarray(cells.get("stable_irregular", 0 * cells["regime"])) == 0


def scale_for(layer: str, values: Floats) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return ScalarMappable(Normalize(), "viridis")
    low, high = finite.min(), finite.max()
    norm = Normalize(low, high)
    if layer in COUNTS:
        norm = BoundaryNorm(np.arange(max(high, 1) + 2) - 0.5, 256)
    elif layer.startswith("basin_"):
        norm = Normalize(0, 1)
    elif layer == "log10_trough" and low < -30:  # a few very deep troughs would take up all the colours
        norm = SymLogNorm(1, linscale=0.3, vmin=low, vmax=high)
    elif low > 0 and high > 30 * low:
        norm = LogNorm(low, high)
    elif low == high:
        norm = Normalize(low - (abs(low) or 1) / 10, high + (abs(low) or 1) / 10)
    return ScalarMappable(norm, "viridis")
