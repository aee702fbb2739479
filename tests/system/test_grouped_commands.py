"""Every command on a model with groups, from a map whose files are gone."""

import json
import shutil

import numpy as np
import pytest
from matplotlib.text import Text

import scanner
from scanner.cli import app
from scanner.inputs.experiment.reader import read_experiment
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.chunks import Tiling
from tests import oracles
from tests.commands import MODELS, ROOT

MODEL = """
infected = ["I"]
parameters = { beta = 1, b = 0.01, tau = 3 }
indices = { a = ["child", "adult $x$"] }
data = { C = "contacts.csv", n = [1, 2] }
[flows]
"S[a] -> I[a]" = "beta*S[a]*sum(j, C[a,j]*I[j]/n[j])"
"I[a] -> R[a]" = "(1 + b/(b + sum(j, I[j])))*I[a]"
"R[a] -> S[a]" = { after = "tau", stages = 2 }
"""
EXPERIMENT = """
model = "m.toml"
axes = { b = [0.002, 0.01, 0.05], R0 = [0.45, 0.75, 1.05, 1.35] }
basins = { starts = 8 }
outputs = { "ill[a]" = "I[a]/n[a]" }
"""


def written(folder):
    for name, text in {"m.toml": MODEL, "e.toml": EXPERIMENT, "contacts.csv": "3,2\n1,2"}.items():
        (folder / name).write_text(text)
    return folder / "e.toml"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder, path = tmp_path_factory.mktemp("files"), tmp_path_factory.mktemp("map") / "map.h5"
    scanner.run(written(folder), path).close()
    shutil.rmtree(folder)
    return path


def said(capsys, *words):
    assert not app([*map(str, words)], standalone_mode=False)
    return capsys.readouterr().out


def test_the_map_has_its_data_and_version_3(stored, capsys):
    summary = json.loads(said(capsys, "info", stored, "--json"))
    assert (summary["format_version"], summary["data"]) == (3, {"C": "2 by 2", "n": "2"})
    assert {"ill_child", "ill_adult_x", "basin_free"} <= {*summary["layers"]}
    assert "n, which divides the contacts" in said(capsys, "models", stored)
    point = json.loads(said(capsys, "point", stored, "b=0.01", "R0=0.75", "--json"))
    with scanner.load(stored) as found:
        cell = found.sel(b=0.01, R0=0.75)
        assert point["regime"] == "bistable" == scanner.Regime(cell.regime).name
        assert 0 < point["basin_free"] < 1
        state = point["equilibria"][-1]["state"]
        assert state["I[child]"] == pytest.approx(float(cell.ill_child), rel=1e-6)
    assert sum(state[f"{name}[adult $x$]"] for name in "SIR") == pytest.approx(2)


@pytest.mark.slow
def test_theory_and_figures_need_only_the_map(stored, capsys, tmp_path):
    comparison = json.loads(said(capsys, "compare", stored, "--json"))
    assert comparison["contradicted"] == 0 < comparison["confirmed"]
    assert {"fold", "transcritical"} <= {each.kind for each in scanner.curves(stored).curves}
    assert scanner.boundaries(stored, "R0").R0.values.max() == pytest.approx(1, abs=1e-5)
    said(capsys, "branch", stored, "--vary", "R0=0.4:1.4", "-o", tmp_path / "branch.png")
    said(capsys, "explore", stored, "-o", tmp_path / "map.html")
    assert (tmp_path / "branch.png").exists() and "ill_child" in (tmp_path / "map.html").read_text()


def test_a_portrait_shows_each_group_by_its_label(tmp_path):
    model = read_experiment(written(tmp_path)).model
    ax = scanner.portrait(model, R0=2, starts=[(2.9, 0, 0.1)])[1]
    assert {"child", "adult $x$"} <= {
        text.get_text() for text in ax.findobj(Text) if not text.get_parse_math()
    }
    state = scanner.point(model, R0=2).equilibria[-1].state
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [state["I[child]"], state["I[adult $x$]"]], rtol=1e-6)


def test_simulate_has_a_dimension_for_each_index(tmp_path):
    def field(t, y):
        S, I, R, later = y.reshape(4, 2)
        cases, cures = S * (np.array([[3, 2], [1, 2]]) @ (I / [1, 2])), (1 + 0.01 / (0.01 + I.sum())) * I
        return np.concatenate([later / 1.5 - cases, cases - cures, cures - R / 1.5, (R - later) / 1.5])

    start = {"S": [0.8, 1.8], "R": 0.1, "I[child]": 0.1}
    found = scanner.simulate(read_experiment(written(tmp_path)).model, start, [0, 2, 5])
    expected = oracles.solve(field, [0.8, 1.8, 0.1, 0, 0.1, 0.1, 0, 0], 5).y[:, -1].reshape(4, 2)
    assert found.R.dims == ("time", "a") and found.a.values.tolist() == ["child", "adult $x$"]
    np.testing.assert_allclose(
        [found[name][-1] for name in "SIR"], [*expected[:2], expected[2:].sum(axis=0)], rtol=1e-7
    )


def test_a_run_does_not_resume_with_other_data(tmp_path):
    experiment = read_experiment(written(tmp_path))
    checkpoints = Checkpoints(tmp_path / "map.h5")
    checkpoints.folder.mkdir()
    checkpoints.begin(experiment, Tiling(experiment.shape, experiment.shape))
    (tmp_path / "contacts.csv").write_text("3,2\n1,2.5")
    with pytest.raises(scanner.InputError, match="the data C has changed"):
        scanner.run(tmp_path / "e.toml", tmp_path / "map.h5")


def test_a_network_of_ones_own_is_rebuilt_from_its_map(tmp_path, capsys):
    network = {"degrees": MODELS / "leaky_vaccine_degrees.csv"}
    outputs = {"ill": "mean(k, I[k])", "all": "mean(k, S[k] + I[k] + R[k])", "edges": "theta"}
    options = {"axes": {"R0": [1.4]}, "network": network, "outputs": outputs}
    with scanner.scan(MODELS / "network.toml", out=tmp_path / "map.h5", **options) as found:
        point = json.loads(said(capsys, "point", tmp_path / "map.h5", "R0=1.4", "--json"))
        assert [point["level"], float(found.edges[0])] == pytest.approx([float(found.level[0])] * 2)
    late = scanner.simulate("network", {"I": 0.1}, [0, 5000], network=network, R0=1.4).isel(time=-1)
    assert (point["ill"], point["all"]) == pytest.approx((float(late.prevalence), 1), rel=1e-5)


def test_a_map_of_version_3_opens_whole(capsys):
    path = ROOT / "tests" / "fixtures" / "format-3-groups.h5"
    with scanner.load(path) as found:
        assert found.attrs["format_version"] == 3 and found.attrs["data_C"].tolist() == [3, 2, 1, 2]
        point = json.loads(said(capsys, "point", path, "b=0.05", "R0=1.35", "--json"))
        for layer in ("level", "beta", "ill_child"):
            assert point[layer] == pytest.approx(float(found[layer][-1, -1]), rel=1e-6)
