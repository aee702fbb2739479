"""Where exactly the regimes change; sharper figures; and branches as data."""

import csv
import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import scanner
from scanner import InputError, Regime
from scanner.backends.classifier import Classifier
from scanner.plots.maps import figure
from tests import zoo
from tests.commands import MODELS

BEDS = {"beta": 0.2, "mu1": 36}


def along(model, fixed, **axis):
    (name,) = axis
    return scanner.boundaries(scanner.scan(model, fixed, axis), along=name)


@pytest.mark.parametrize("model", ["saturated", MODELS / "saturated.toml"])
def test_hopf_points_and_the_fold_of_cycles_hidden_beside_one_are_found(model):
    found = along(model, BEDS, b=[0.1, 0.3, 0.7])
    assert found.kind.values.tolist() == ["cycle-fold", "hopf", "hopf"]
    assert found.below.values.tolist() == ["endemic", "bistable", "periodic"]
    assert found.above.values.tolist() == ["bistable", "periodic", "endemic"]
    np.testing.assert_allclose(found.b[1:], [0.1548309, 0.6237772], rtol=2e-6)
    assert (found.width < 5e-6 * found.b).all()


def test_a_fold_and_the_threshold_are_found():
    fixed = {"A": 1, "d": 1, "alpha": 0, "epsilon": 0, "mu0": 0, "mu1": 1, "b": 0.01}
    found = along("saturated", fixed, R0=[0.1, 0.9, 2])
    # At an equilibrium beta = 2 R0 is 1/(1/g - I), with the removal g = 1 + b/(b + I).
    fold = minimize_scalar(lambda I: 0.5 / (1 / (1 + 0.01 / (0.01 + I)) - I), bounds=(0, 0.5)).fun
    assert found.kind.values.tolist() == ["fold", "transcritical"]
    np.testing.assert_allclose(found.R0, [fold, 1], rtol=2e-6)


def test_boundaries_of_cycles_agree_with_the_curves_from_shooting():
    ds = scanner.scan("nonmonotone", {"b": 0.145}, {"beta": [0.362, 0.36245, 0.3627, 0.363]})
    found, curves = scanner.boundaries(ds, "beta"), scanner.curves(ds).curves
    assert found.kind.values.tolist() == ["homoclinic", "hopf", "cycle-fold"]
    assert found.below.values[2] == found.above.values[2] == "bistable"
    for kind, beta in zip(found.kind.values, found.beta.values, strict=True):
        assert [curve.x.item() for curve in curves if curve.kind == kind] == pytest.approx([beta], rel=2e-6)


@pytest.fixture
def blurred(monkeypatch):
    """A map with an undecided band about R0 = 1.001, and the points that are then tried in it."""
    ds, classify = scanner.scan("saturated", {"b": 2}, {"R0": [0.5, 0.8, 1.7]}), Classifier.classify
    tried = []

    def with_band(self, columns):
        layers, is_inside = classify(self, columns), np.abs(columns["R0"] - 1.001) < 0.003
        layers["regime"][is_inside] = Regime.undecided
        tried.extend(columns["R0"][is_inside])
        return layers

    monkeypatch.setattr(Classifier, "classify", with_band)
    return ds, tried


def test_compare_measures_from_the_middle_of_an_undecided_band_and_tries_few_points_in_it(blurred):
    ds, tried = blurred
    (boundary,) = scanner.compare(ds).boundaries
    in_compare = len(tried)
    scanner.boundaries(ds, "R0")
    assert boundary.offset["R0"] == pytest.approx(0.001, abs=0.006 / 8)
    assert 0 < 2 * in_compare < len(tried) - in_compare


def test_an_undecided_band_gives_the_width(blurred):
    ds, _ = blurred
    ds.regime[1] = Regime.undecided
    found = scanner.boundaries(ds, "R0").squeeze()
    assert (found.below, found.above) == ("extinction", "endemic")
    assert (found.R0.item(), found.width.item()) == pytest.approx((1.001, 0.006), abs=3e-6)


def test_other_models_have_boundaries_too():
    found = along(zoo.path("allee"), {}, sigma=[2.7, 2.78])
    assert found.kind.item() == "hopf" and found.sigma.item() == pytest.approx(2.76, abs=0.01)
    found = along(zoo.path("measles_seasonal"), {"beta": 1241}, b1=[0.02, 0.055])
    assert (found.below.item(), found.above.item(), found.kind.item()) == (
        "endemic",
        "periodic",
        "period-doubling",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fixed", "axis", "kinds"),
    [
        ("allee", {"alpha": 0.12}, {"sigma": [2, 2.8, 3.5]}, ["hopf", "homoclinic"]),
        ("boosting", {"kappa": 0.11}, {"nu": [8, 13, 20]}, ["hopf", "cycle-fold"]),
        ("rival_strains", {"betaB": 2.2}, {"betaA": [1, 1.6, 2.5, 3.2, 4.9]}, None),
    ],
)
def test_every_row_of_a_users_model_has_the_kind_of_the_curve_there(name, fixed, axis, kinds):
    ds, (along,) = scanner.scan(zoo.path(name), fixed, axis), axis
    found, curves = scanner.boundaries(ds, along), scanner.curves(ds).curves
    assert found.sizes["crossing"] >= 2 and found.kind.values.tolist() == (
        kinds or found.kind.values.tolist()
    )
    for kind, value in zip(found.kind.values, found[along].values, strict=True):
        assert min(abs(curve.x.item() / value - 1) for curve in curves if curve.kind == kind) < 1e-4


def test_the_command_writes_a_row_for_each_crossing(command, tmp_path):
    axes = {"mu1": [30, 36], "b": [0.7, 0.3, 2]}
    scanner.scan("saturated", {"beta": 0.2}, axes, tmp_path / "map.h5").close()
    done = command("boundaries", "map.h5", "--along", "b", "--at", "mu1=36", "-o", "b.csv", "--json")
    (row,), (crossing,) = csv.DictReader((tmp_path / "b.csv").open()), json.loads(done.stdout)["crossings"]
    assert list(row) == list(crossing) == ["mu1", "b", "below", "above", "width", "kind"]
    assert float(row["b"]) == crossing["b"] == pytest.approx(0.6237772, rel=2e-6)
    again = command("boundaries", "map.h5", "--along", "b", "-o", "b.csv")
    assert again.returncode == 2 and "--overwrite" in again.stderr


def test_a_map_without_boundaries_gives_no_rows_and_bad_axes_are_refused():
    ds = scanner.scan("saturated", axes={"b": [2, 3], "mu1": [20]})
    assert scanner.boundaries(ds, "b").sizes["crossing"] == 0
    for name, at, cause in (
        ("d", {}, "fixed"),
        ("mu1", {}, "one value"),
        ("b", {"b": 2}, "cannot also be held"),
    ):
        with pytest.raises(InputError, match=cause):
            scanner.boundaries(ds, name, at=at)
    with pytest.raises(InputError, match="no boundaries"):
        scanner.boundaries(scanner.scan("saturated", points={"b": [1, 2]}), "b")


def test_compare_gives_distances_in_the_parameter():
    found = scanner.compare(scanner.scan("saturated", BEDS, {"b": [0.3, 0.5, 0.9]}))
    (boundary,) = found.boundaries
    assert boundary.distance > 0.1 and 0 < boundary.offset["b"] < 2e-6


def test_compare_bisects_only_some_pairs_of_a_long_boundary_but_counts_all(monkeypatch):
    ds = scanner.scan("saturated", axes={"b": np.linspace(2, 3, 12), "R0": [0.9, 1.2]})
    tried, classify = set(), Classifier.classify
    monkeypatch.setattr(Classifier, "classify", lambda self, at: tried.update(at["b"]) or classify(self, at))
    monkeypatch.setattr("scanner.theory.compare.boundaries.MOST_BISECTED", 5)
    (boundary,) = scanner.compare(ds).boundaries
    assert (boundary.pairs, boundary.curve) == (12, "transcritical") and 0 < len(tried) <= 5


def test_a_figure_is_scanned_anew_at_its_resolution(monkeypatch):
    ds = scanner.scan(
        "saturated", axes={"mu1": [30, 36], "b": [0.01, 0.1, 1], "R0": [0.6, 1.6]}, outputs={"n": "I"}
    )
    drawn, draw = [], figure.draw_plane
    monkeypatch.setattr(
        figure, "draw_plane", lambda ax, cells, *rest: drawn.append(cells) or draw(ax, cells, *rest)
    )
    scanner.plot(ds, "R0", "b", mu1=36, resolution=9, curves=False, layer="n")
    axes = {"b": np.geomspace(0.01, 1, 9), "R0": np.linspace(0.6, 1.6, 9)}
    np.testing.assert_array_equal(drawn[0].regime, scanner.scan("saturated", {"mu1": 36}, axes).regime)
    with pytest.raises(InputError, match="resolution"):
        scanner.plot(ds, resolution=1)


def test_a_branch_is_written_as_data_with_its_unstable_cycle_ended_on_the_saddle(command, tmp_path):
    for name in ("b.json", "b.csv"):
        assert command("branch", "saturated", "b=0.1", "--vary", "R0=0.6:1.4", "-o", name).returncode == 0
    content, rows = (
        json.loads((tmp_path / "b.json").read_text()),
        [*csv.DictReader((tmp_path / "b.csv").open())],
    )
    (cycle,) = (branch for branch in content["branches"] if branch["kind"] == "cycle")
    assert [float(row["peak"]) for row in rows if row["kind"] == "cycle"] == cycle["peak"]
    assert {point["kind"] for point in content["points"]} == {"fold", "hopf", "homoclinic", "transcritical"}
    _, saddle, _ = scanner.point("saturated", b=0.1, R0=cycle["x"][-1]).equilibria
    (loop,) = (point["x"] for point in content["points"] if point["kind"] == "homoclinic")
    assert not cycle["stable"] and cycle["x"][-1] == pytest.approx(loop, abs=1e-6)
    assert 10 ** cycle["log10_trough"][-1] == pytest.approx(saddle.level, rel=1e-3)
