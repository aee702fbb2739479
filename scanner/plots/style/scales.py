"""Parameter axes drawn true: their scale, their ticks and the edges of their cells."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from scanner.arrays import Floats
from scanner.maps.slices import is_logarithmic
from scanner.plots.style.labels import numeral, typeset

Side = Literal["x", "y"]


def grid_axis(ax: Axes, side: Side, name: str, values: Floats) -> Floats:
    """Set up an axis for ascending grid values, and return the edges of their cells.

    Cells meet halfway on the axis's own scale. The outer ones end at their values, as the scan does.
    """
    starts_at_zero = values[0] == 0 and is_logarithmic(values[1:]) and values[-1] >= 50 * values[1]
    if starts_at_zero:
        getattr(ax, f"set_{side}scale")("symlog", linthresh=10 ** np.floor(np.log10(values[1])), linscale=0.4)
    label_axis(ax, side, name, values, is_logarithmic(values))
    axis = getattr(ax, f"{side}axis")
    if len(values) == 1:
        axis.set_ticks(values, [numeral(values[0])])
        edges = values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    else:
        scale = axis.get_transform()
        places = scale.transform(values)
        edges = np.r_[values[0], scale.inverted().transform((places[1:] + places[:-1]) / 2), values[-1]]
    getattr(ax, f"set_{side}lim")(edges[0], edges[-1])
    return edges


def label_axis(ax: Axes, side: Side, name: str, values: Floats, is_log: bool) -> None:
    axis = getattr(ax, f"{side}axis")
    axis.set_label_text(typeset(name))
    if is_log:
        getattr(ax, f"set_{side}scale")("log")
        log_ticks(axis, values.min(), values.max())
    elif axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """A short log axis holds too few powers of ten to be read by them alone."""
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high >= 5 * low else MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(lambda value, _: numeral(value)))
    axis.set_minor_formatter(NullFormatter())


def is_spread_in_logarithm(samples: Floats) -> bool:
    """For scattered samples, whose steps say nothing: whether the median lies near the geometric middle."""
    low, middle, high = np.quantile(samples, [0, 0.5, 1])
    return bool(low > 0 and high > 20 * low and middle < (np.sqrt(low * high) + (low + high) / 2) / 2)
