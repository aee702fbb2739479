"""The house style, and the figure and Axes to draw on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from scanner.errors import InputError

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType

AxesArray = NDArray[np.object_]
GivenAxes = Axes | AxesArray | Sequence[Axes] | Sequence[Sequence[Axes]]

PAGE_WIDTH = 7.0  # inches: two columns of a journal

# STIX comes with matplotlib, and matches the Times of most journals in text and in mathematics.
STYLE: "dict[RcKeyType, object]" = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "text.parse_math": True,
    "font.size": 9,
    "axes.labelsize": 10,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "legend.fontsize": 8.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "hatch.linewidth": 0.5,
}


@contextmanager
def canvas(ax: GivenAxes | None, size: tuple[float, float]) -> Iterator[Figure]:
    """A new figure in the house style or, if the caller brought `ax`, its figure in the caller's style."""
    if ax is not None:
        yield figure_of(ax)
        return
    from matplotlib import pyplot

    # Outside the style, for a first figure loads the backend, whose settings must outlast this block.
    figure = pyplot.figure(figsize=size, layout="constrained")
    try:
        with matplotlib.rc_context(STYLE):
            yield figure
    except BaseException:
        pyplot.close(figure)
        raise


def given_axes(ax: GivenAxes) -> AxesArray:
    axes = np.atleast_1d(np.asarray(ax, object))
    if not axes.size or not all(isinstance(entry, Axes) for entry in axes.flat):
        raise InputError(f"ax: expected matplotlib Axes, got {type(ax).__name__}")
    return axes


def listed(ax: GivenAxes) -> list[Axes]:
    return given_axes(ax).ravel().tolist()


def figure_of(ax: GivenAxes) -> Figure:
    figure = listed(ax)[0].get_figure(root=True)
    if figure is None:
        raise InputError("ax: these Axes have been removed from their figure")
    return figure


def single_axes(figure: Figure, ax: GivenAxes | None) -> Axes:
    if ax is not None and given_axes(ax).size > 1:
        raise InputError(f"ax: this picture has one panel, but there are {given_axes(ax).size} Axes")
    return figure.subplots() if ax is None else listed(ax)[0]
