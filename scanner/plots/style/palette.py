"""One fixed colour for each regime, shared by the figures and the explorer; and how lines are drawn."""

from typing import TypedDict

from matplotlib.typing import ColorType, LineStyleType, MarkerType

from scanner.regimes import Reason, Regime

# The answers differ in lightness as well as in hue, so that they stay apart in grey print and
# under colour blindness, and all are light enough to carry black curves. Non-answers are greys.
REGIME_COLOURS: dict[Regime, str] = {
    Regime.pending: "#ffffff",
    Regime.extinction: "#cfe6f5",
    Regime.bistable: "#f0b43c",
    Regime.endemic: "#4f94cd",
    Regime.periodic: "#c8481e",
    Regime.undecided: "#3a3a3a",
    Regime.invalid: "#a6a6a6",
    Regime.irregular: "#8d5fb8",
}
NO_VALUE = "#efefef"
_HUES = "#1f77b4 #ff7f0e #2ca02c #d62728 #9467bd #8c564b #e377c2 #7f7f7f #bcbd22 #17becf #1b9e77"
REASON_COLOURS = dict(zip(Reason, [NO_VALUE, *_HUES.split()], strict=True))

# What may coexist at a bistable point, by the numbers of stable free states, endemic equilibria and cycles.
COEXISTENCE: dict[tuple[int, int, int], tuple[str, str]] = {
    (1, 1, 0): ("disease-free + endemic", REGIME_COLOURS[Regime.bistable]),
    (1, 0, 1): ("disease-free + cycle", "#c05c8c"),
    (0, 1, 1): ("endemic + cycle", "#00755e"),
    (0, 2, 0): ("two endemic", "#faf3a0"),
    (0, 0, 2): ("two cycles", "#5c3a00"),
}
MANY_ATTRACTORS = ("three or more attractors", "#55207d")
WITH_IRREGULAR = ("irregular + others", "#d9c2ee")
# Under forcing: attractors of 1, 2, 3, ... periods, and last all longer ones.
PERIOD_COLOURS = ("#4f94cd", "#f0b43c", "#c8481e", "#3f9e6d", "#e58fb5", "#7a4a1c", "#a9cf54", "#12666e")

# Lines on white need more weight than areas do.
FREE_INK, ENDEMIC_INK, CYCLE_INK = "#4d4d4d", "#1f66a8", REGIME_COLOURS[Regime.periodic]
IRREGULAR_INK = "#6f3fa0"


def period_style(periods: int) -> tuple[str, str]:
    """The name and colour of a forced attractor that repeats after so many periods, or with 0 never."""
    if periods == 0:
        return Regime.irregular.name, REGIME_COLOURS[Regime.irregular]
    if periods >= len(PERIOD_COLOURS):
        return f"period {len(PERIOD_COLOURS)} or more", PERIOD_COLOURS[-1]
    return f"period {periods}", PERIOD_COLOURS[periods - 1]


class Pen(TypedDict, total=False):
    """Keywords of `Axes.plot`."""

    label: str
    color: ColorType
    linewidth: float
    linestyle: LineStyleType
    marker: MarkerType
    markersize: float
    markevery: list[int]
    markerfacecolor: ColorType
    markeredgewidth: float
    zorder: float
    clip_on: bool
    alpha: float
    rasterized: bool


# A special point, on a map or on a branch.
MARK = Pen(linestyle="none", color="black", markerfacecolor="white", markeredgewidth=0.8, zorder=5)
