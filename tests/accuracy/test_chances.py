"""Maps with draws, against closed forms, and through each command."""

import csv
import json
import shlex

import numpy as np
import pytest
import xarray
from scipy import stats
from typer.testing import CliRunner

import scanner
from scanner import InputError, Regime
from scanner.cli import app
from scanner.maps.chances import layer_quantiles
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.point_command import command_of
from scanner.sweep import scan as sweeping
from tests.commands import ROOT
from tests.uncertain import experiment_in, sir_in

BETAS = np.linspace(0.08, 0.13, 6)
STUDY = """
[axes]
mu = [0.01, 0.02, 0.03]
beta = { start = 0.06, stop = 0.16, num = 7 }
[uncertain]
gamma = { uniform = [0.08, 0.14] }
contacts = { triangular = [1.2, 1.3, 1.5] }
[draws]
count = 50
"""


def said(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    scanner.run(experiment_in(folder, STUDY), folder / "study.h5").close()
    return folder / "study.h5"


def test_the_chance_of_extinction_and_the_quantiles_of_the_level(tmp_path):
    found = scanner.scan(
        sir_in(tmp_path), axes={"beta": BETAS}, uncertain={"gamma": {"normal": [0.11, 0.015]}}, draws=8192
    )
    chances, law = scanner.probabilities(found), stats.norm(0.11, 0.015)
    assert chances.dims == ("beta", "regime") and chances.sum("regime").values == pytest.approx(1)
    assert chances.sel(regime="extinction").values == pytest.approx(law.sf(1.3 * BETAS - 0.02), abs=1.5e-3)
    for share in (0.025, 0.5, 0.975):
        level = np.maximum(0.02 / (law.isf(share) + 0.02) - 0.02 / (1.3 * BETAS), 0)
        assert layer_quantiles(found, "level", [share])[:, 0].values == pytest.approx(level, abs=3e-4)


def test_weights_count_and_no_draw_is_dropped(tmp_path):
    draws = {"file": {"gamma": [0.1, 0.5, 0.2], "w": [5, 3, 2]}, "weights": "w"}
    found = scanner.scan(sir_in(tmp_path), draws=draws)
    assert found.regime.dims == ("draw",) and found.attrs["format_version"] == 3
    assert found.weight.values == pytest.approx([0.5, 0.3, 0.2]) and "gamma" in found.coords
    found["regime"][2] = Regime.undecided
    shares = scanner.probabilities(found).to_series()
    assert shares[shares > 0].to_dict() == pytest.approx(
        {"endemic": 0.5, "extinction": 0.3, "undecided": 0.2}
    )
    assert scanner.probabilities(found.isel(draw=[1, 0])).sel(regime="endemic") == pytest.approx(5 / 8)
    assert [text.get_text() for text in scanner.plot(found).texts] == ["30.0%", "50.0%", "20.0%"]
    with pytest.raises(InputError, match="no draws"):
        scanner.probabilities(found.isel(draw=0))


def test_each_point_has_the_values_of_its_draw_and_an_interrupted_run_resumes(tmp_path, monkeypatch):
    path, save, saved = experiment_in(tmp_path, STUDY), Checkpoints.save, []
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: 100)

    def failing(self, chunk):
        saved.append(chunk.facts["index"])
        save(self, chunk)
        if len(saved) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "save", failing)
    with pytest.raises(KeyboardInterrupt):
        scanner.run(path, tmp_path / "m.h5")
    assert 0.5 < scanner.probabilities(tmp_path / "m.h5").sel(regime="pending").mean() < 1
    with pytest.raises(InputError, match=r"value 1 of draws\.gamma"):
        scanner.run(experiment_in(tmp_path, STUDY + "seed = 1"), tmp_path / "m.h5")
    with scanner.run(experiment_in(tmp_path, STUDY), tmp_path / "m.h5") as found:
        r0 = found.beta * found.contacts / (found.gamma + found.mu)
        xarray.testing.assert_allclose(found.R0, r0.transpose(*found.R0.dims), rtol=1e-12)
        assert ((found.regime == Regime.endemic) == (r0 > 1)).all() and len(saved) == len(set(saved)) > 8


def test_a_limit_beyond_the_axis_widens_the_interval(tmp_path):
    def summary(betas):
        uncertain = {"gamma": {"uniform": [0.08, 0.14]}}
        found = scanner.scan(sir_in(tmp_path), axes={"beta": betas}, uncertain=uncertain, draws=256)
        rows = scanner.boundaries(found, "beta")
        assert rows.beta.values == pytest.approx((rows.gamma.values + 0.02) / 1.3, rel=2e-6)
        assert rows.gamma.values.tolist() == found.gamma.sel(draw=rows.draw).values.tolist()
        assert rows.summary_holds.values.tolist() == ["from", "up to"] and rows.summary_regime[0] == "endemic"
        return [rows[f"summary_{name}"].values[0] for name in ("low", "median", "high", "always", "never")]

    low, median, high = (0.1 + 0.06 * np.array([0.025, 0.5, 0.975])) / 1.3
    assert summary([0.05, 0.1, 0.15]) == pytest.approx([low, median, high, 0, 0], abs=3e-4)
    assert summary([0.05, 0.145 / 1.3]) == pytest.approx([low, median, np.inf, 0, 0.25], abs=3e-4)
    assert summary([0.115 / 1.3, 0.2]) == pytest.approx([-np.inf, median, high, 0.25, 0], abs=3e-4)


def test_the_figures_of_a_map_with_draws(study):
    with scanner.load(study) as found:
        chances, (extinction, _) = scanner.probabilities(found), scanner.plot(study)
        assert extinction.get_title() == "extinction"
        assert (
            extinction.collections[0].get_array().tolist() == chances.sel(regime="extinction").values.tolist()
        )
        medians = scanner.plot(found, layer="R0")[1].collections[0].get_array()
        assert np.asarray(medians) == pytest.approx(found.R0.median("draw").values)
        (median,) = scanner.plot(found, layer="R0", mu=0.02).lines
        assert median.get_ydata() == pytest.approx(found.R0.median("draw").values[1])
        one = scanner.plot(found, draw=7, curves=False)
        assert f"{found.gamma.values[7]:.4g}" in one.get_title()
        assert scanner.plot(found, resolution=9)[0].collections[0].get_array().shape == (9, 9)
        assert scanner.plot(found.sel(mu=0.02).isel(beta=3), x="gamma", y="contacts").collections
    with pytest.raises(InputError, match="needs a single draw"):
        scanner.plot(study, split=True)


def test_the_other_commands_take_a_draw_or_the_medians(study, tmp_path):
    with scanner.load(study) as found:
        gamma, contacts = found.gamma.values[7], found.contacts.values[7]
        command = command_of(found.attrs, study)
    words = shlex.split(
        command["start"] + "".join(map(str.__add__, command["keys"].values(), ("0.02", "0.1", "7")))
    )
    assert json.loads(said(*words[1:], "--json"))["R0"] == pytest.approx(0.1 * contacts / (gamma + 0.02))
    assert json.loads(said("point", study.with_suffix(".toml"), "--json"))["parameters"][
        "gamma"
    ] == pytest.approx(0.11)
    for held, (own, rate) in (({}, (0.11, 1.5 - 0.03**0.5)), ({"draw": 7}, (gamma, contacts))):
        (curve,) = scanner.curves(study, numerical=False, **held).curves
        assert curve.x == pytest.approx((own + curve.y) / rate)
    compared = scanner.compare(study, cycles=0)
    assert (compared.points, compared.contradicted, compared.unexplained) == (
        1050,
        0,
        0,
    ) and compared.boundaries
    said("export", study, "--at", "draw=7", "-o", tmp_path / "t.csv")
    rows = list(csv.DictReader((tmp_path / "t.csv").open()))
    assert len(rows) == 21 and {(row["draw"], float(row["gamma"]), row["weight"]) for row in rows} == {
        ("7", gamma, "0.02")
    }
    assert "gamma" not in json.loads(said("info", study, "--json"))["layers"]
    assert "Open it" in said("explore", study, "-o", tmp_path / "t.html")
    limits = json.loads(said("boundaries", study, "--along", "beta", "--json"))["summary"]
    assert [row["mu"] for row in limits] == [0.01, 0.01, 0.02, 0.02, 0.03, 0.03]
    assert "endemic from beta =" in said("boundaries", study, "--along", "beta", "--at", "mu=0.02")


def test_a_stored_map_with_draws_opens_whole():
    path = ROOT / "tests" / "fixtures" / "format-3-draws.h5"
    with scanner.load(path) as found:
        assert found.regime.dims == ("b", "draw") and found.weight.values == pytest.approx([0.25, 0.25, 0.5])
        assert scanner.probabilities(found).sel(regime="periodic").values.tolist() == [0, 1, 0.5]
        point = json.loads(said("point", path, "b=0.3", "draw=2", "--json"))
        assert point["most"] == pytest.approx(float(found.most[1, 2]), rel=1e-4)
