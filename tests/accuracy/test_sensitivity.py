"""Elasticities, rank correlations and Sobol indices, against closed forms."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import scanner
from scanner import InputError
from scanner.analysis.sensitivity.estimators import partial_rank_correlations
from tests import oracles
from tests.accuracy.test_chances import said
from tests.uncertain import experiment_in, sir_in

STUDY = """
[uncertain]
beta = { uniform = [0.2, 0.6] }
contacts = { uniform = [1, 2] }
gamma = { uniform = [0.05, 0.15] }
idle = { normal = [2, 0.3] }
[draws]
count = 4000
"""


def test_a_product_has_its_closed_form_indices_and_an_idle_parameter_has_none(tmp_path):
    found = json.loads(
        said("sensitivity", experiment_in(tmp_path, STUDY), "--json", "-o", tmp_path / "s.csv")
    )
    r0, level = (
        {key: [own[key] for own in found[layer].values()] for key in found["R0"]["beta"]} for layer in found
    )
    assert r0["elasticity"] == pytest.approx([1, 1, -0.1 / 0.12, 0], abs=1e-8)
    assert level["elasticity"] == pytest.approx([1 / 4, 1 / 4, -0.1 / 0.12 * 5 / 4, 0], abs=1e-8)  # R0 is 5
    # Of each factor of R0, the variance over the square of the mean.
    spreads = np.array(
        [0.4**2 / 12 / 0.4**2, 1 / 12 / 1.5**2, (0.1 / np.log(17 / 7)) ** 2 / (0.07 * 0.17) - 1, 0]
    )
    whole = np.prod(1 + spreads) - 1
    for key, exact in (
        ("sobol_first", spreads / whole),
        ("sobol_total", spreads / (1 + spreads) * (whole + 1) / whole),
    ):
        assert r0[key] == pytest.approx(exact, abs=3e-3)
        assert all(
            low <= value <= high < low + 0.15
            for value, (low, high) in zip(exact, r0[key + "_interval"], strict=True)
        )
    assert np.sign(r0["prcc"]).tolist() == [1, 1, -1, 0] and level["sobol_total"][-1] == 0
    rows = list(csv.DictReader((tmp_path / "s.csv").open()))
    assert [float(row["prcc"]) for row in rows] == r0["prcc"] + level["prcc"]


def test_partial_rank_correlations_are_those_of_the_inverse_of_spearmans_matrix():
    random = np.random.default_rng(0)
    parameters, counts = random.normal(size=(3, 60)).cumsum(axis=0), random.integers(1, 4, 60)
    values = np.exp(parameters[0] - parameters[2] + random.normal(size=60)).round(1)
    inverse = np.linalg.inv(stats.spearmanr(np.repeat([*parameters, values], counts, axis=1), axis=1)[0])
    exact = -inverse[-1, :-1] / np.sqrt(inverse.diagonal()[:-1] * inverse[-1, -1])
    found, low, high = partial_rank_correlations(parameters, values, counts / 1)
    assert found == pytest.approx(exact, abs=1e-12) and ((low < found) & (found < high)).all()


def test_the_elasticities_of_a_cycle_agree_with_scipy():
    def measures(**values):
        times, states = oracles.peaks(
            oracles.saturated(**{"b": 0.3} | values), [150, -1], 1200, lambda at: at[1]
        )
        return np.array([np.log(times[-1] - times[-2]), states[-1, 1]])

    found = scanner.sensitivity(
        "saturated", "period,peak,most", parameters={"b": 0.3}, outputs={"most": {"of": "I", "take": "max"}}
    )
    for name, value in (("b", 0.3), ("mu1", 36)):
        period, peak = (measures(**{name: value * 1.0001}) - measures(**{name: value * 0.9999})) / 2e-4
        assert found.elasticity.sel(parameter=name).values == pytest.approx([period, peak, peak], rel=3e-3)
    assert found.prcc.isnull().all() and scanner.plot(found).shape == (3, 1)


def test_notices_where_the_draws_cross_a_boundary_or_are_few(tmp_path, caplog):
    uncertain = {"gamma": {"uniform": [0.2, 0.6]}, "mu": {"uniform": [0.01, 0.03]}}
    found = scanner.sensitivity(sir_in(tmp_path), "level", uncertain=uncertain, draws=16)
    for words in (
        "cross a change of regime: extinction",
        "16 draws are too few",
        "level is 0 at the medians",
    ):
        assert words in caplog.text
    assert found.elasticity.isnull().all() and found.sobol_total.sel(parameter="gamma") > 0.5
    caplog.clear()
    scanner.sensitivity(experiment_in(tmp_path, STUDY))
    assert "too few" not in caplog.text and "cross" not in caplog.text


def test_one_parameter_causes_all_the_variance_and_one_draw_shows_nothing(tmp_path):
    many, one = (
        scanner.sensitivity(
            sir_in(tmp_path), "R0", uncertain={"mu": {"uniform": [0.01, 0.03]}}, draws=count
        ).squeeze()
        for count in (1024, 1)
    )
    assert [many.prcc, many.sobol_first, many.sobol_total] == pytest.approx([-1, 1, 1], abs=5e-3)
    assert one.prcc.isnull() and one.sobol_total.isnull() and one.elasticity == pytest.approx(-1 / 6)


def test_a_posterior_has_no_sobol_indices_and_an_axis_takes_any_value(tmp_path, caplog):
    draws = {"gamma": np.linspace(0.05, 0.15, 101), "idle": np.random.default_rng(0).random(101)}
    source = scanner.scan(sir_in(tmp_path), axes={"mu": [0.01, 0.02]}, draws=draws)
    found = scanner.sensitivity(source, "R0", at={"mu": 0.05}).sel(layer="R0")
    assert found.elasticity.values == pytest.approx([-2 / 3, 0]) and found.prcc.values == pytest.approx(
        [-1, 0]
    )
    assert found.sobol_first.isnull().all() and "no Sobol indices" in caplog.text
    with pytest.raises(InputError, match="did you mean 'level'"):
        scanner.sensitivity(source, "levl")


def test_the_bar_chart_ranks_the_parameters(tmp_path):
    found = scanner.sensitivity(experiment_in(tmp_path, STUDY), "R0")
    ((elasticities, _, _),) = scanner.plot(found, labels={"gamma": "Recovery"})
    assert [label.get_text() for label in elasticities.get_yticklabels()] == [
        r"$\beta$",
        "Recovery",
        "contacts",
        "idle",
    ]
    assert [bar.get_width() for bar in elasticities.patches] == pytest.approx([1, -5 / 6, 1, 0])
