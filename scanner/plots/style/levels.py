"""The vertical axis: of the infected level, linear or logarithmic to any depth; or of a formula."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy.optimize import brentq

from scanner.analysis.limit_sets import DECADE
from scanner.arrays import Floats
from scanner.plots.style.labels import own_label, power_of_ten, typeset
from scanner.plots.style.palette import Pen

MOST_DECADES = 8  # of a formula, which may fall to zero
DEEP = 25  # decades below the equilibria: a deeper trough would squeeze them into a line


@dataclass(frozen=True)
class FormulaAxis:
    text: str
    is_log: bool
    low: float
    high: float
    headroom: float

    def dress(self, ax: Axes) -> None:
        words = re.sub(r"[^\W\d]\w*|\$", lambda name: typeset(name[0]), self.text)
        ax.set_ylabel(own_label(self.text) or own_label("y") or words)
        ends = np.array([self.low, self.high])
        if self.is_log:
            ax.set_yscale("log", nonpositive="mask")
            ends = np.log(ends.clip(self.high * 10.0**-MOST_DECADES))
        span = np.ptp(ends) or abs(ends[1]) or 1
        ends += span * np.array([-0.04, self.headroom])
        ax.set_ylim(*(np.exp(ends) if self.is_log else ends))


@dataclass(frozen=True)
class LevelAxis:
    """The range is in u, the log of the level. A log axis holds log10 of the level, which cannot underflow.

    Attributes:
        lowest_endemic: The u of the lowest endemic equilibrium. Far below it a log axis is compressed.
        shows_zero: The disease-free state is drawn, and on a log axis lies below a break.
    """

    name: str
    is_log: bool
    low: float
    high: float
    lowest_endemic: float
    shows_zero: bool = True
    headroom: float = 0.06

    def height(self, u: float | Floats) -> Floats:
        """Where a level is drawn. On a log axis, what is too low for it runs along the mark of zero."""
        if not self.is_log:
            return np.exp(u)
        log10 = np.asarray(u) / DECADE
        return np.maximum(log10, self._at(-0.1)) if self.shows_zero else log10

    def dress(self, ax: Axes, most_ticks: int = 7) -> None:
        label = own_label(self.name) or own_label("level") or " + ".join(map(typeset, self.name.split("+")))
        ax.set_ylabel(label)
        if not self.is_log:
            low, high = 0 if self.shows_zero else np.exp(self.low), np.exp(self.high)
            ax.set_ylim(low - 0.04 * (high - low), high + self.headroom * (high - low))
            ax.yaxis.set_major_locator(MaxNLocator(most_ticks - 1, steps=[1, 2, 5, 10]))
            return
        if self._softness:
            ax.set_yscale("function", functions=(self._squeezed, self._released))
            ax.set_ylabel(
                f"{label}  (compressed below {power_of_ten(self._knee)})" if most_ticks > 5 else label
            )
        ticks = self._ticks(most_ticks)
        labels = [power_of_ten(tick) for tick in ticks]
        if self.shows_zero:
            ticks, labels = [self._at(-0.1), *ticks], ["0", *labels]
            gap = Pen(marker=Path([(-1, -0.5), (1, 0.5)]), markersize=6, markeredgewidth=0.6)
            heights, frame = [self._at(-0.06), self._at(-0.04)], ax.get_yaxis_transform()
            ax.plot(
                [0, 0], heights, "k", linestyle="none", transform=frame, clip_on=False, scalex=False, **gap
            )
        ax.set_yticks(ticks, labels)
        ax.set_ylim(self._at(-0.14 if self.shows_zero else -0.04), self._at(1 + self.headroom))

    @property
    def _knee(self) -> float:
        return float(np.floor(self.lowest_endemic / DECADE) - 1)

    @property
    def _softness(self) -> float:
        """The width of the bend that gives the depths as much room as all above the knee; 0 for no bend."""
        depth, top = self._knee - self.low / DECADE, self.high / DECADE - self._knee
        if depth < max(DEEP, 2 * top):
            return 0
        return float(brentq(lambda width: width * np.arcsinh(depth / width) - top, 1e-6, depth))

    def _squeezed(self, y: float | Floats) -> Floats:
        return self._bent(y, np.arcsinh)

    def _released(self, y: float | Floats) -> Floats:
        return self._bent(y, lambda depth: np.sinh(np.clip(depth, -600, 0)))

    def _bent(self, y: float | Floats, bend: Callable[[Floats], Floats]) -> Floats:
        y, knee, width = np.asarray(y), self._knee, self._softness
        return np.where(y < knee, knee + width * bend((y - knee) / width), y) if width else y

    def _at(self, share: float) -> float:
        low, high = self._squeezed(np.array([self.low, self.high]) / DECADE)
        return float(self._released(low + share * (high - low)))

    def _ticks(self, most: int) -> list[float]:
        low, high = self._at(0), self._at(1.03)
        if not self._softness:
            even = MaxNLocator(most, steps=[1, 2, 5, 10], integer=True).tick_values(low, high)
            return [float(tick) for tick in even if low <= tick <= high]
        spacing, ticks = (self._squeezed(high) - self._squeezed(low)) / (most + 1), [np.floor(high)]
        depths = [-(10.0**power) for power in range(1, 9)]
        for tick in [*np.arange(ticks[0], self._knee - 1, -1), *depths]:
            if tick >= low and self._squeezed(ticks[-1]) - self._squeezed(tick) >= spacing:
                ticks.append(tick)
        return ticks[::-1]
