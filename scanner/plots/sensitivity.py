"""The bar chart of a sensitivity analysis: a row of panels for each layer."""

import numpy as np
import xarray
from matplotlib.axes import Axes

from scanner.errors import InputError
from scanner.plots.maps.colouring import layer_title
from scanner.plots.style.canvas import PAGE_WIDTH, AxesArray, GivenAxes, canvas, given_axes
from scanner.plots.style.labels import typeset
from scanner.plots.style.legends import legend_below, swatch
from scanner.plots.style.palette import CYCLE_INK, ENDEMIC_INK

PANELS = {
    "elasticity": ("elasticity",),
    "partial rank correlation": ("prcc",),
    "Sobol index": ("sobol_first", "sobol_total"),
}
SOBOL = {"sobol_first": ("first-order", "0.35"), "sobol_total": ("total", "0.72")}


def plot_sensitivity(found: xarray.Dataset, ax: GivenAxes | None) -> AxesArray:
    found = found if "layer" in found.dims else found.expand_dims("layer")
    shown = {title: names for title, names in PANELS.items() if found[names[0]].notnull().any()}
    shown = shown or {"elasticity": PANELS["elasticity"]}
    shape = found.sizes["layer"], len(shown)
    if ax is not None and given_axes(ax).size != np.prod(shape):
        raise InputError(
            f"ax: this picture has {shape[0]} by {shape[1]} panels, but there are {given_axes(ax).size} Axes"
        )
    size = min(PAGE_WIDTH, 1 + 2.6 * shape[1]), shape[0] * (0.6 + 0.22 * found.sizes["parameter"]) + 0.5
    with canvas(ax, size) as figure:
        axes = figure.subplots(*shape, squeeze=False) if ax is None else given_axes(ax).reshape(shape)
        for row, layer in zip(axes, found["layer"].values, strict=True):
            own = ranked(found.sel(layer=layer))
            for panel, (title, names) in zip(row, shown.items(), strict=True):
                _draw_bars(panel, own, names)
                panel.set_xlabel(title if row[0] is axes[-1, 0] else "")
                panel.tick_params(labelleft=panel is row[0])
            row[0].set_title(layer_title(str(layer)), loc="left")
        if ax is None and "Sobol index" in shown:
            legend_below(figure, [swatch(*entry) for entry in SOBOL.values()])
    return axes


def ranked(layer: xarray.Dataset) -> xarray.Dataset:
    """With the parameter first that matters most."""
    keys = [-np.abs(layer[name].fillna(0).values) for name in ("elasticity", "prcc", "sobol_total")]
    return layer.isel(parameter=np.lexsort(keys))


def _draw_bars(ax: Axes, found: xarray.Dataset, names: tuple[str, ...]) -> None:
    places, height = np.arange(found.sizes["parameter"]), 0.72 / len(names)
    for index, name in enumerate(names):
        values, middles = found[name].values, places + height * (index - (len(names) - 1) / 2)
        colours = SOBOL[name][1] if name in SOBOL else np.where(values < 0, ENDEMIC_INK, CYCLE_INK)
        ax.barh(middles, values, height, color=colours, linewidth=0)
        if f"{name}_low" in found:
            ax.hlines(middles, found[f"{name}_low"], found[f"{name}_high"], color="black", linewidth=0.7)
    if found[names[0]].isnull().all():
        ax.text(0.75, 0.5, "none", transform=ax.transAxes, ha="center", va="center", color="0.4")
    reach = 1.08 * np.fmax.reduce(np.abs(found[names[0]].values), initial=1)
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set(xlim=(-0.05 if names[0] in SOBOL else -reach, reach), ylim=(len(places) - 0.5, -0.5))
    ax.set_yticks(places, [typeset(str(name)) for name in found["parameter"].values])
