"""Published models as modellers type them, against answers from brute force."""

import re
from itertools import cycle

import numpy as np
import pytest

import scanner
from experiments.brute_force.trial import try_model
from experiments.variations.forms import FORMS, in_other_units
from experiments.variations.trial import contradictions, differences, newton_step, random_points, scanned
from scanner import Regime
from scanner.analysis.limit_sets import find_limit_sets
from scanner.backends.classifier import Classifier
from scanner.inputs.model.reader import parse_model, read_model
from tests import zoo


@pytest.mark.parametrize("name", zoo.NAMES)
def test_every_row_is_right(name):
    zoo.assert_right(zoo.scanned(name), zoo.table(name)[1])


@pytest.mark.xla
@pytest.mark.parametrize("name", ["rival_strains", "predation"])
def test_every_row_is_right_on_xla(name):
    points, answers = zoo.table(name)
    zoo.assert_right(scanner.scan(zoo.path(name), points=points, solver={"backend": "xla"}), answers)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 9, 25, 28, 92, 433, 765])
def test_random_models_agree_with_scipy(seed):
    assert [outcome for outcome in try_model(seed) if outcome.result != "right"] == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form"), list(zip(zoo.NAMES, cycle(FORMS), strict=False)))
def test_away_from_the_defaults_the_form_of_a_model_does_not_matter(name, form):
    model = read_model(zoo.path(name))
    points = random_points(model, 2 if model.forcing_period or name == "food_chain" else 24)
    assert list(differences(model, points, scanned(model, points), [form])) == []


@pytest.mark.parametrize("name", ["rival_strains", "allee", "malaria", "imitation", "seirs"])
def test_neither_the_order_of_compartments_nor_units_matter(name):
    other, heads, time = in_other_units(read_model(zoo.path(name)))
    points, answers = zoo.table(name)
    scaled = {"level": answers["level"] * heads, "peak": answers["peak"] * heads}
    zoo.assert_right(
        scanner.scan(other, points=points), answers | scaled | {"period": answers["period"] * time}
    )


@pytest.mark.parametrize("name", ["allee", "rival_strains", "cross_immunity"])
def test_away_from_the_defaults_the_field_confirms_each_equilibrium(name):
    model = read_model(zoo.path(name))
    points = random_points(model, 24)
    assert list(contradictions(model, points, scanned(model, points))) == []


def test_the_field_does_not_confirm_what_is_no_equilibrium():
    (point,) = find_limit_sets(read_model(zoo.path("rival_strains")), {})
    top = point.equilibria[-1]
    moved = top._replace(amounts={name: amount * (1 + 1e-5) for name, amount in top.amounts.items()})
    assert newton_step(point, top) < 1e-9 and newton_step(point, moved) == pytest.approx(1e-5, rel=1e-3)


def test_the_starts_of_a_seasonal_model_depend_on_neither_units_nor_order():
    model = read_model(zoo.path("measles_seasonal"))
    other, heads, _ = in_other_units(model)
    starts = [Classifier(each).examine({"b1": 0.01})[1].starts[0] for each in (model, other)]
    # A start is S, the share of the first infected compartment in the level, and the level's logarithm.
    turned = np.column_stack([starts[1][:, 0] / heads, 1 - starts[1][:, 1], starts[1][:, 2] - np.log(heads)])
    np.testing.assert_allclose(turned, starts[0], rtol=1e-7, atol=1e-9)


def test_no_equilibrium_is_invented_where_two_branches_of_a_nullcline_nearly_cross():
    found = scanner.scan(zoo.path("allee"), axes={"sigma": np.linspace(2.8, 3, 2001)})
    # The only endemic equilibrium has S = 0.37/sigma, and is unstable beyond the Hopf point at 2.76.
    assert not found.stable_endemic.any() and not found.reason.any()


def test_curves_explain_every_boundary_between_rival_strains():
    rates = np.linspace(0.5, 5, 16)
    found = scanner.compare(scanner.scan(zoo.path("rival_strains"), axes={"betaA": rates, "betaB": rates}))
    assert (found.contradicted, found.near_bifurcation, found.unexplained) == (0, 0, 0)
    assert {boundary.curve for boundary in found.boundaries} == {"fold", "transcritical"}


def test_a_stage_that_infects_nobody_need_not_be_listed():
    text, whole = zoo.path("seirs").read_text(), zoo.scanned("seirs")
    shorter, count = re.subn(r'infected = \["E", "I"\]', 'infected = ["I"]', text)
    found = scanner.scan(parse_model(shorter, "seirs"), points=zoo.table("seirs")[0])
    assert count == 1 and (found.regime == Regime.endemic).any()
    np.testing.assert_array_equal(found.regime, whole.regime)
    np.testing.assert_allclose(found.R0, whole.R0, rtol=1e-10)


@pytest.mark.parametrize("name", ["allee", "rival_strains", "cross_immunity", "imported", "regulated_host"])
def test_theory_contradicts_no_row(name):
    found = scanner.compare(zoo.scanned(name))
    assert (found.contradicted, found.near_bifurcation) == (0, 0)


@pytest.mark.parametrize(("name", "layer"), [("allee", "stable_free"), ("rival_strains", "stable_endemic")])
def test_compare_sees_an_attractor_that_a_map_lacks(name, layer):
    forged = zoo.scanned(name).copy(deep=True).load()
    (rows,) = np.nonzero((forged.regime.values == Regime.bistable) & (forged.stable_endemic.values > 0))
    rows = rows[forged[layer].values[rows] > (layer == "stable_endemic")][:3]
    forged[layer].values[rows] -= 1
    forged.regime.values[rows] = Regime.endemic
    found = scanner.compare(forged)
    assert len(rows) == 3
    assert [(wrong.index["point"], wrong.layer) for wrong in found.contradictions] == [
        (row, layer) for row in rows
    ]
