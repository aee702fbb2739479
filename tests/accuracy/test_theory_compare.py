"""Comparisons of true maps, which must pass, and of maps with planted faults, which must not."""

import csv
import json
import shlex
import shutil

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import scanner
from scanner import Regime
from scanner.cli import app
from scanner.inputs.model.built_in import built_in
from scanner.maps.layers import LAYERS
from scanner.models import BUILT_IN
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from tests.commands import ROOT

BRIEF = {"max_steps": 3000}  # a few cycles at R0 = 1 are slow, and may as well stay undecided
NO_CYCLE = {"stable_cycles": 0, "period": np.nan, "peak": np.nan, "log10_trough": np.nan}
CYCLE = {"stable_cycles": 1, "period": 9.0, "peak": 150.0, "log10_trough": -9.0}


@pytest.fixture(scope="module")
def beds_path(tmp_path_factory):
    """With R0 = 1, b = 0, alpha = 0, mu1 = mu0 and an invalid corner on the grid."""
    axes = {
        "b": np.linspace(0, 0.8, 33),
        "mu1": [5, 10, 36, 45],
        "alpha": [0, 1],
        "R0": np.arange(1, 41) / 20,
    }
    path = tmp_path_factory.mktemp("maps") / "beds.h5"
    scanner.scan("saturated", axes=axes, out=path, solver=BRIEF).close()
    return path


@pytest.fixture
def beds(beds_path):
    with scanner.load(beds_path) as dataset:
        return dataset.load()


def plant(dataset, place, **layers):
    for name, value in layers.items():
        dataset[name].loc[place] = value


def at(dataset, **wanted):
    near = dataset.sel({"mu1": 36, "alpha": 1} | wanted, method="nearest")
    return {name: float(near[name]) for name in dataset["regime"].dims}


def simple(dataset):
    """A part whose boundaries all have closed forms, which saves the search for the others."""
    return dataset.sel(mu1=36, b=slice(0.4, None))


def invoke(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_a_true_map_passes(beds):
    found = scanner.compare(beds, x="mu1", y="R0", b=0.7)
    assert (found.contradicted, found.pending) == (0, 0)
    assert found.undecided == (beds["regime"] == Regime.undecided).sum()
    assert found["invalid"] == beds["regime"].sel(mu1=5).size
    assert found.confirmed + found.open + found.undecided + found.invalid == found.points
    assert found.table["periodic"] == {"periodic or bistable": int((beds["regime"] == Regime.periodic).sum())}
    assert found.table["endemic"]["endemic"] and found.table["extinction"]["extinction"]
    assert "transcritical" in {boundary.curve for boundary in found.boundaries}
    assert not found.unexplained


def test_exactly_the_planted_cells_are_found(beds):
    undecided = int((beds["regime"] == Regime.undecided).sum())
    steady = beds.sel(at(beds, b=0.75, R0=1.9))
    faults = [
        ({"b": 0.7, "R0": 0.3}, "regime", {"regime": Regime.endemic}),
        ({"b": 0.7, "R0": 0.4}, "regime", {"regime": Regime.invalid}),
        ({"b": 0.7, "R0": 0.4, "mu1": 5}, "regime", {"regime": Regime.extinction, "stable_free": 1}),
        ({"b": 0.7, "R0": 0.5}, "stable_cycles", CYCLE | {"regime": Regime.bistable}),
        ({"b": 0.7, "R0": 0.6}, "level", {"level": 0.1}),
        ({"b": 0.7, "R0": 0.7}, "beta", {"beta": 0.5}),
        ({"b": 0.7, "R0": 0.8}, "regime", {"regime": 77}),
        ({"b": 0.7, "R0": 1}, "stable_free", {"regime": Regime.endemic, "stable_free": 0}),
        ({"b": 0.05, "R0": 1}, "stable_free", {"regime": Regime.bistable, "stable_free": 1}),
        ({"b": 0, "R0": 0.9}, "stable_free", {"regime": Regime.bistable, "stable_free": 1}),
        ({"b": 0.025, "R0": 0.9}, "stable_endemic", {"regime": Regime.extinction, "stable_endemic": 0}),
        ({"b": 0.75, "R0": 1.9}, "level", {"level": float(steady["level"]) * (1 + 1e-7)}),
        ({"b": 0.7, "R0": 1.5, "mu1": 10}, "stable_cycles", CYCLE | {"regime": Regime.bistable}),
        ({"b": 0.4, "R0": 1.1}, "stable_endemic", NO_CYCLE | {"regime": Regime.endemic, "stable_endemic": 1}),
        ({"b": 0.4, "R0": 1.15}, "stable_cycles", NO_CYCLE),
        ({"b": 0.4, "R0": 1.2}, "peak", {"peak": 1e-9}),
        ({"b": 0.4, "R0": 1.25}, "regime", {"regime": Regime.bistable}),
    ]
    for place, _, layers in faults:
        plant(beds, at(beds, **place), **layers)
    plant(beds, at(beds, b=0.6, R0=0.3), regime=Regime.undecided)
    plant(beds, at(beds, b=0.6, R0=0.4), regime=Regime.pending)
    found = scanner.compare(beds, mu1=10)
    assert (found.contradicted, found.undecided, found.pending) == (len(faults), undecided + 1, 1)
    assert {
        (*(wrong.parameters[name] for name in beds["regime"].dims), wrong.layer)
        for wrong in found.contradictions
    } == {(*at(beds, **place).values(), layer) for place, layer, _ in faults}


def test_a_boundary_with_no_curve_is_reported(beds):
    plant(beds, at(beds, b=0.7, R0=0.3), regime=Regime.endemic)
    (stray,) = [boundary for boundary in scanner.compare(simple(beds)).boundaries if boundary.curve is None]
    assert (stray.regimes, stray.pairs) == (("extinction", "endemic"), 4)
    assert stray.distance == pytest.approx(14.5)  # R0 = 1 is fourteen cells from 0.3


def test_selections_and_other_orders_of_a_map(beds):
    shuffled = simple(beds).isel(R0=np.random.default_rng(0).permutation(40)).transpose("R0", ...)
    found = scanner.compare(shuffled, y="b")
    assert found.boundaries == scanner.compare(simple(beds)).boundaries != ()
    assert scanner.compare(beds.sel(at(beds, b=0.7, R0=0.3))).confirmed == 1
    assert not scanner.compare(beds.sel(mu1=36, alpha=1, b=0.4)).unexplained


def test_every_boundary_near_the_bogdanov_takens_points_lies_within_a_cell_of_a_curve():
    axes = {"b": np.linspace(0.06, 0.19, 90), "beta": np.linspace(0.33, 0.4, 90)}
    found = scanner.compare(
        scanner.scan("nonmonotone", {"a": 0.2, "c": 0.1, "mu1": 3.1728627}, axes, solver=BRIEF)
    )
    assert found.contradicted == 0
    assert {boundary.curve for boundary in found.boundaries} >= {"fold", "hopf", "homoclinic"}
    assert max(boundary.distance for boundary in found.boundaries) <= 1


@pytest.mark.parametrize("name", BUILT_IN)
def test_closed_forms_agree_with_the_reference_tables(name):
    table = np.genfromtxt(ROOT / f"data/reference/{name}.csv", delimiter=",", names=True)
    model = built_in(name)
    values = {key: np.full(len(table), value) for key, value in model.defaults.items()}
    values |= {key: table[key] for key in table.dtype.names if key != "regime" and key not in LAYERS}
    with np.errstate(all="ignore"):
        found = ClosedFormTheory(model).equilibria(values)
        has_no_cycle = ClosedFormTheory(model).excludes_cycles(values, found)
    assert (found.free_is_stable == table["stable_free"]).all()
    assert (found.is_stable.sum(axis=1) == table["stable_endemic"]).all()
    highest = np.fmax.reduce(np.where(found.is_stable, found.level, np.nan), axis=1)
    assert highest == pytest.approx(table["level"], rel=1e-7, nan_ok=True)
    assert has_no_cycle[found.found > 0].any()
    assert not table["stable_cycles"][has_no_cycle].any()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_table_of_random_points_passes(name):
    random = np.random.default_rng(1)
    defaults = built_in(name).defaults
    points = {
        key: value * np.exp(random.normal(0, 0.7, 400)) for key, value in defaults.items() if key != "beta"
    }
    points["R0"] = np.where(random.random(400) < 0.1, 1, random.uniform(0.3, 2, 400))
    found = scanner.compare(scanner.scan(name, points=points, solver=BRIEF))
    assert (found.contradicted, found.slice, found.boundaries) == (0, None, ())
    assert found.confirmed + found.open > 200


def test_only_points_within_rounding_of_a_bifurcation_are_excused():
    dataset = scanner.scan("saturated", points={"R0": [1 + 1e-15, 1 + 1e-9]})
    plant(dataset, {}, regime=Regime.extinction, stable_free=1, stable_endemic=0, level=np.nan, **NO_CYCLE)
    found = scanner.compare(dataset)
    assert (found.near_bifurcation, found.open) == (1, 1)
    assert [wrong.index for wrong in found.contradictions] == [{"point": 1}]


def test_a_model_file_is_held_against_eigenvalues(tmp_path):
    path = tmp_path / "map.h5"
    points = {"b": [0.01, 0.022, 0.0225, 0.0235, 0.04]}
    with scanner.scan(ROOT / "experiments/models/shan_zhu.toml", points=points, out=path) as opened:
        dataset = opened.load()
    result = invoke("compare", path)
    assert result.exit_code == 0
    assert "not a closed form" in result.stdout
    plant(dataset, {"point": 2}, stable_endemic=1)
    (wrong,) = scanner.compare(dataset).contradictions
    assert (wrong.index, wrong.layer) == ({"point": 2}, "stable_endemic")
    assert shlex.split(wrong.command)[:3] == ["scanner", "point", str(path)]


def test_the_compare_command(beds_path, tmp_path):
    result = invoke("compare", beds_path, "--json", "--at", "mu1=10")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["slice"] == {"x": "R0", "y": "b", "held": {"mu1": 10, "alpha": 1}}
    with h5py.File(shutil.copy(beds_path, tmp_path / "wrong.h5"), "r+") as file:
        file["regime"][28, 1, 1, 5] = Regime.endemic
    result = invoke("compare", tmp_path / "wrong.h5", "--at", "mu1=10")
    assert result.exit_code == 1
    assert "UNEXPLAINED" in result.stdout
    (ready,) = [line for line in result.stdout.splitlines() if line.strip().startswith("scanner point")]
    assert json.loads(invoke(*shlex.split(ready)[1:], "--json").stdout)["regime"] == "extinction"


@pytest.mark.parametrize(
    ("settings", "names_the_map"),
    [
        ({"solver": {"max_steps": 20}}, True),
        ({"basins": {"starts": 8}}, False),
        ({"basins": {"starts": 8, "seed": 1}}, True),
    ],
)
def test_the_printed_command_reproduces_its_cell(tmp_path, settings, names_the_map):
    path = tmp_path / "Ann's map.h5"
    with scanner.scan("saturated", points={"b": [0.3]}, out=path, **settings) as dataset:
        regime = Regime(dataset["regime"].item()).name
    assert regime == ("undecided" if "solver" in settings else "periodic")
    with h5py.File(path, "r+") as file:
        file["regime"][0] = Regime.invalid
    (ready,) = [line for line in invoke("compare", path).stdout.splitlines() if "scanner point" in line]
    words = shlex.split(ready)
    again = json.loads(invoke(*words[1:], "--json").stdout)
    assert again["regime"] == regime
    assert again == json.loads(json.dumps(scanner.point("saturated", b=0.3, **settings).to_dict()))
    assert words[2] == (str(path) if names_the_map else "saturated")


def test_the_curves_command(beds_path, tmp_path):
    out = tmp_path / "curves.csv"
    words = "curves", beds_path, "--no-numerical", "--json", "-o", out
    content = json.loads(invoke(*words).stdout)
    assert (content["x"], content["y"]) == ("R0", "b")
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [float(row["R0"]) for row in rows if row["curve"] == "1"] == content["curves"][0]["x"]
    assert [row["kind"] for row in rows if not row["curve"]] == [point["kind"] for point in content["points"]]
    assert "--overwrite" in str(invoke(*words).exception)
    assert invoke(*words, "--overwrite").exit_code == 0
    assert ".json or .csv" in str(invoke("curves", beds_path, "-o", tmp_path / "curves.txt").exception)
    assert "bautin" in invoke("curves", ROOT / "experiments/beds.toml", "--no-numerical").stdout


def test_bad_input(beds):
    for source, keywords, message in [
        (ROOT / "experiments/beds.toml", {}, "needs a map"),
        (beds["regime"], {}, "expected a whole map"),
        (beds.drop_vars("level"), {}, "no layer level"),
        (beds, {"model": built_in("verhulst")}, "the map's parameters are"),
        (beds, {"mu1": 36, "at": {"mu1": 45}}, "given twice"),
    ]:
        with pytest.raises(scanner.InputError, match=message):
            scanner.compare(source, **keywords)
