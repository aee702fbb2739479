"""Published models as modellers type them, against answers from brute force."""

import re

import numpy as np
import pytest

import scanner
from experiments.brute_force.trial import try_model
from scanner import Model, Regime
from scanner.coordinates.building import system_of
from scanner.inputs.model.reader import parse_model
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
@pytest.mark.parametrize("seed", [6, 9, 92])
def test_random_models_agree_with_scipy(seed):
    assert [outcome for outcome in try_model(seed) if outcome.result != "right"] == []


@pytest.mark.parametrize("name", ["rival_strains", "allee", "malaria", "imitation", "seirs"])
def test_neither_the_order_of_compartments_nor_units_matter(name):
    own, (points, answers) = parse_model(zoo.path(name).read_text(), name), zoo.table(name)
    heads, days, structure = 3e7, 365.0, system_of(own).structure
    units = [1.0 if each in structure.bounded else heads for each in own.compartments]

    def field(y, p):
        rates = own.field([amount / unit for amount, unit in zip(y[::-1], units, strict=True)], p)
        return [rate * unit * days for rate, unit in zip(rates, units, strict=True)][::-1]

    initial = {min(law.weights): lambda p, law=law: heads * law.size(p) for law in structure.totals}
    names = own.compartments[::-1], own.infected[::-1]
    other = Model(name, *names, own.defaults, field, transmission=own.transmission, initial=initial)
    scaled = {"level": answers["level"] * heads, "peak": answers["peak"] * heads}
    zoo.assert_right(
        scanner.scan(other, points=points), answers | scaled | {"period": answers["period"] / days}
    )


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
