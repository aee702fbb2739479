"""The map of chances that the README shows."""

from pathlib import Path

from matplotlib.figure import Figure

import scanner
from scanner.plots.style.canvas import figure_of


def chances() -> Figure:
    found = scanner.run(Path(__file__).parents[1] / "chances.toml")
    return figure_of(scanner.plot(found, resolution=96, labels={"b": "hospital beds, b"}))


FIGURES = (chances,)
