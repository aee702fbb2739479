"""Pictures of maps, judged by their pixels. The maps are made up, so that every cell's answer is known."""

import matplotlib
import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from matplotlib.colors import to_hex

import scanner
from scanner import InputError, Regime
from scanner.inputs.experiment.reader import build_experiment
from scanner.maps.layers import layers_of
from scanner.maps.provenance import describe
from scanner.plots.saving import figure_path, save
from scanner.plots.style.labels import typeset
from scanner.plots.style.palette import COEXISTENCE, REGIME_COLOURS

B, R0 = [0.1, 1, 0.01], [0.6, 0.7, 1.2, 1.6]


def made_up(model="saturated", **request):
    """Regimes take turns from cell to cell. Periodic cells have deep troughs, and bistable ones shallow."""
    experiment = build_experiment(model, **request)
    dims = tuple(experiment.dimensions)
    regime = np.arange(experiment.size).reshape(experiment.shape) % len(Regime)
    layers = {name: np.full(regime.shape, layer.fill) for name, layer in layers_of(experiment).items()}
    layers |= {"regime": regime, "stable_free": 1 * np.isin(regime, (1, 2))}
    layers["stable_cycles"] = 1 * np.isin(regime, (2, 4))
    layers["log10_trough"] = np.select([regime == 4, regime == 2], [-800.0, -2.0], np.nan)
    axes = {name: ("point" if experiment.is_table else name, at) for name, at in experiment.varied.items()}
    return xarray.Dataset({name: (dims, at) for name, at in layers.items()}, axes, describe(experiment))


def colours_near(ax, x, y, reach=0):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).round().astype(int)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    patch = pixels[row - reach : row + reach + 1, column - reach : column + reach + 1]
    return {to_hex(pixel / 255) for pixel in patch.reshape(-1, 4)}


def legend_of(ax):
    legend = np.ravel(ax)[0].get_legend() or np.ravel(ax)[0].figure.legends[0]
    return [text.get_text() for text in legend.get_texts()]


def test_cells_of_unsorted_log_and_uneven_axes_lie_where_their_values_are():
    ds = made_up(axes={"b": B, "R0": R0})
    ax = scanner.plot(ds, curves=False)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == ("linear", "log", typeset("R0"))
    # Just inside the borders, which are at R0 = 0.95 and at b = 0.0316 and 0.316.
    for r0, near_r0 in ((0.7, 0.93), (1.2, 0.97)):
        for b, near_b in ((0.01, 0.029), (0.1, 0.035), (1, 0.35)):
            regime = Regime(int(ds.regime.sel(b=b, R0=r0)))
            assert colours_near(ax, near_r0, near_b) == {REGIME_COLOURS[regime]}
    assert set(legend_of(ax)) == {regime.name for regime in Regime}


def test_split_names_what_coexists_and_only_deep_troughs_are_hatched():
    ax = scanner.plot(made_up(axes={"b": B, "R0": R0}), curves=False, split=True, cutoff=-9)
    assert colours_near(ax, 1.2, 0.1, reach=6) == {COEXISTENCE[1, 0, 1][1]}
    assert len(colours_near(ax, 0.625, 0.6, reach=4)) > 1
    assert "bistable" not in legend_of(ax)


def test_a_layer_has_a_bar_and_does_not_call_an_unanswered_cell_empty():
    ax = scanner.plot(made_up(axes={"b": B, "R0": R0}), layer="log10_trough", curves=False)
    assert ax.figure.axes[1].get_ylim() == pytest.approx((-800, -2))
    assert colours_near(ax, 0.7, 0.6) == {REGIME_COLOURS[Regime.undecided]}


def test_a_sheet_shows_each_slice_under_its_values(caplog):
    ds = made_up(axes={"b": B, "mu1": [30, 20], "alpha": [0, 1, 2], "R0": R0})
    axes = scanner.plot(ds, curves=False)
    assert axes.shape == (2, 3) and axes[0, 2].get_title().endswith("= 2")
    expected = Regime(int(ds.regime.sel(mu1=30, alpha=2, b=0.1, R0=1.2)))
    assert colours_near(axes[1, 2], 1.2, 0.1) == {REGIME_COLOURS[expected]}
    ax = pyplot.subplots()[1]
    assert scanner.plot(ds.sel(alpha=1), ax=ax, curves=False, μ1=28) is ax
    assert "nearest value, 30" in caplog.text and "= 30" in ax.get_title() and "= 1" in ax.get_title()


def test_curves_lie_on_the_slice_and_their_failure_costs_only_them(monkeypatch, caplog):
    ds = made_up(axes={"b": B, "alpha": [0, 1], "R0": R0})
    lines = {line.get_label(): line for line in scanner.plot(ds)[0, 1].lines}
    assert lines["transcritical"].get_xdata() == pytest.approx(1) and "supercritical Hopf" in lines
    monkeypatch.setattr("scanner.theory.api.curves", lambda *_, **__: 1 / 0)
    assert not scanner.plot(ds)[0, 1].lines
    assert caplog.text.count("curves are left out") == 1


@pytest.mark.parametrize(
    ("given", "cut", "panels"),
    [
        ({"axes": {"R0": R0}}, {}, 1),
        ({"axes": {"b": [0.1], "R0": R0}}, {}, 1),
        ({"axes": {"b": B, "R0": R0}}, {"b": 0, "R0": 1}, 1),
        ({"axes": {"b": [0, 0.001, 0.01, 0.1, 1], "mu1": range(20, 25), "R0": R0}}, {}, 5),
        ({"points": {"b": B}}, {}, 1),
        ({"points": {"b": B, "mu1": [20, 30, 25], "alpha": [2, 0, 1]}}, {}, 3),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_shape_of_map_draws(given, cut, panels):
    axes = scanner.plot(made_up(**given).isel(cut), curves=False, cutoff=-9)
    np.ravel(axes)[0].figure.canvas.draw()
    assert np.size(axes) == panels and "extinction" in legend_of(axes)


def test_a_python_model_with_odd_names_draws_and_settings_stay():
    names = {r"$\cost$": 1, "beta": 1}
    model = scanner.Model("own", "SI", "I", names, lambda y, p: y)
    ds = made_up(model, axes={r"$\cost$": B, "beta": R0})
    before = dict(matplotlib.rcParams)
    ax = scanner.plot(ds)
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == r"\$\cost\$" and ax.get_xlabel() == r"$\beta$"
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "perod"}, "did you mean 'period'"),
        ({"cutoff": 1e-6}, "give -6"),
        ({"layer": "peak", "split": True}, "only the layer regime"),
        ({"ax": "left"}, "expected matplotlib Axes"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        scanner.plot(made_up(axes={"b": B, "R0": R0}), curves=False, **options)


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_a_figure_replaces_a_figure_and_nothing_else(tmp_path, suffix):
    path = tmp_path / "new" / f"map.{suffix}"
    save(scanner.plot(made_up(axes={"R0": R0})).figure, figure_path(path))
    assert figure_path(path) == path and b"/Type3" not in path.read_bytes()
    path.write_text("notes")
    for refused in (path, path / "below.png", tmp_path / "map.h5", tmp_path):
        with pytest.raises(InputError):
            figure_path(refused)
