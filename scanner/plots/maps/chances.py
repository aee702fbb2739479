"""A map with draws: the chance of each regime, or quantiles of a layer, over two axes, one or none."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from scanner.errors import InputError, notice
from scanner.maps.chances import layer_quantiles, probabilities
from scanner.plots.maps.colouring import layer_title, scale_for
from scanner.plots.style.canvas import PAGE_WIDTH, AxesArray, GivenAxes, canvas, given_axes, single_axes
from scanner.plots.style.legends import legend_below, legend_beside, swatch
from scanner.plots.style.palette import ENDEMIC_INK, NO_VALUE, REGIME_COLOURS
from scanner.plots.style.scales import grid_axis
from scanner.regimes import Regime

SHARES = {0.025: "2.5%", 0.25: "25%", 0.5: "median", 0.75: "75%", 0.975: "97.5%"}
CONTOURS = {0.05: ":", 0.5: "-", 0.95: "--"}
CHANCE, FAINT = "share of the draws", 0.02
Panel = tuple[str, xarray.DataArray, bool]  # its title, its values, and whether those are chances


def plot_chances(
    cells: xarray.Dataset, axes: list[str], layer: str, title: str, ax: GivenAxes | None
) -> Axes | AxesArray:
    """`cells` spans these axes, of which x is the first, and the draws."""
    if layer == "reason":
        raise InputError("layer: reasons have no quantiles; choose one draw, as in draw=0")
    if layer == "regime":
        found = probabilities(cells)
        found = found.isel(regime=found.values.reshape(-1, found.sizes["regime"]).any(axis=0))
    else:
        found = layer_quantiles(cells, layer, list(SHARES))
        if layer == "level" and (cells["regime"] == Regime.extinction).any():
            notice("Where the infection dies out, the level is taken as 0.")
    if len(axes) == 2:
        return _planes(_panels(found, layer), axes, layer, title, ax)
    with canvas(ax, (5.6, 3.0)) as figure:
        panel = single_axes(figure, ax)
        if axes:
            grid_axis(panel, "x", axes[0], found[axes[0]].values)
            (_stack if layer == "regime" else _bands)(panel, found, axes[0], layer)
        else:
            _bars(panel, found, layer)
        panel.set_title(title)
    return panel


def _panels(found: xarray.DataArray, layer: str) -> list[Panel]:
    if layer == "regime":
        named = [(str(name), found.sel(regime=name), True) for name in found["regime"].values]
    else:
        named = [(SHARES[share], found.sel(quantile=share), False) for share in (0.025, 0.5, 0.975)]
        named += [("no value", found[..., -1], True)] * bool(found[..., -1].any())
    # A reader would search in vain for so little.
    return [
        (
            name + f" (at most {float(values.max()):.1%})" * bool(is_chance and values.max() < FAINT),
            values,
            is_chance,
        )
        for name, values, is_chance in named
    ]


def _planes(panels: list[Panel], names: list[str], layer: str, title: str, ax: GivenAxes | None) -> AxesArray:
    (x, y), count = names, len(panels)
    columns = 2 if count == 4 else min(count, 3)
    rows, side = -(-count // columns), min(2.6, (PAGE_WIDTH - 1.3) / columns)
    chance = ScalarMappable(Normalize(0, 1), "YlGnBu")
    own = scale_for(layer, np.array([values for _, values, is_chance in panels if not is_chance]))
    with canvas(ax, (side * columns + 1.3, (0.9 * side + 0.15) * rows + 0.75)) as figure:
        axes = _axes(figure, ax, rows, columns, count)
        for index, (panel, (name, values, is_chance)) in enumerate(zip(axes, panels, strict=True)):
            scale, table = chance if is_chance else own, values.transpose(y, x).values
            across, up = (
                grid_axis(panel, "x", x, values[x].values),
                grid_axis(panel, "y", y, values[y].values),
            )
            panel.set(title=name, facecolor=NO_VALUE)
            panel.pcolormesh(across, up, table, norm=scale.norm, cmap=scale.cmap, rasterized=True)
            for level, style in CONTOURS.items() if is_chance and min(table.shape) > 1 else ():
                if table.min() < level < table.max():
                    lines = panel.contour(
                        values[x], values[y], table, [level], colors="black", linestyles=style
                    )
                    lines.set(linewidth=0.7, path_effects=[withStroke(linewidth=1.6, foreground="white")])
            if ax is None and index % columns:
                panel.set_ylabel("")
                panel.tick_params(labelleft=False)
            if ax is None and index + columns < count:
                panel.set_xlabel("")
                panel.tick_params(labelbottom=False)
        if layer == "regime":
            figure.colorbar(
                chance, ax=list(axes), label=CHANCE, format=PercentFormatter(1), aspect=15 * rows + 5
            )
        else:
            if own.norm.scaled():
                figure.colorbar(own, ax=list(axes), label=layer_title(layer), aspect=15 * rows + 5)
            if count > 3:
                figure.colorbar(
                    chance, ax=axes[-1], label=CHANCE, format=PercentFormatter(1), location="bottom"
                )
        if ax is None:
            pens = [
                Line2D([], [], color="black", lw=0.7, ls=ls, label=f"{at:.0%}") for at, ls in CONTOURS.items()
            ]
            legend_below(figure, pens if panels[-1][2] else [])
            figure.suptitle(title, fontsize="medium", visible=bool(title))
    return axes


def _axes(figure: Figure, ax: GivenAxes | None, rows: int, columns: int, count: int) -> AxesArray:
    if ax is not None and given_axes(ax).size != count:
        raise InputError(f"ax: this picture has {count} panels, but there are {given_axes(ax).size} Axes")
    if ax is not None:
        return given_axes(ax).ravel()
    figure.set_layout_engine("constrained", w_pad=0.08)
    return np.array([figure.add_subplot(rows, columns, index + 1) for index in range(count)])


def _stack(ax: Axes, found: xarray.DataArray, x: str, _: str) -> None:
    names = found["regime"].values.tolist()
    colours = [REGIME_COLOURS[Regime[name]] for name in names]
    ax.stackplot(found[x], found.transpose("regime", x), colors=colours, linewidth=0)
    ax.set(ylim=(0, 1), ylabel=CHANCE)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend_beside(ax, list(map(swatch, names, colours)))


def _bands(ax: Axes, found: xarray.DataArray, x: str, layer: str) -> None:
    lowest, low, median, high, highest, lacking = found.transpose("quantile", x).values
    handles = [
        ax.fill_between(
            found[x], *ends, color=ENDEMIC_INK, alpha=alpha, linewidth=0, label=f"{words} of the draws"
        )
        for ends, alpha, words in (((lowest, highest), 0.15, "95%"), ((low, high), 0.3, "50%"))
    ]
    lines = ax.plot(found[x], median, color=ENDEMIC_INK, label="median")
    ax.set_ylabel(layer_title(layer))
    if 0 < lacking.max() < FAINT:
        lines += [Line2D([], [], linestyle="none", label=f"at most {lacking.max():.1%} have no value")]
    elif lacking.any():
        strip = ax.inset_axes((0, 1.1, 1, 0.18), sharex=ax)
        strip.fill_between(found[x], lacking, color="0.6", linewidth=0)
        strip.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0%", "100%"])
        strip.tick_params(labelbottom=False, labelsize="small")
        handles.append(swatch("draws with no value", "0.6"))  # type: ignore[arg-type]
    legend_beside(ax, [*handles, *lines])


def _bars(ax: Axes, found: xarray.DataArray, layer: str) -> None:
    if layer == "regime":
        names = found["regime"].values.tolist()
        bars = ax.barh(
            names, found, color=[REGIME_COLOURS[Regime[name]] for name in names], ec="0.25", lw=0.4
        )
        ax.bar_label(bars, fmt="{:.1%}", padding=3)
        ax.set(xlim=(0, 1.12), xlabel=CHANCE, xticks=np.linspace(0, 1, 6))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.invert_yaxis()
        return
    *values, lacking = found.values
    ax.plot(values, list(SHARES), "o-", color=ENDEMIC_INK)
    ax.set(yticks=list(SHARES), yticklabels=list(SHARES.values()), ylabel="quantile")
    ax.set_xlabel(layer_title(layer) + f" ({lacking:.1%} of the draws have no value)" * bool(lacking))
