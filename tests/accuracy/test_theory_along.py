"""The bifurcations along one parameter, against published values and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner.inputs.experiment.reader import resolve_model
from scanner.inputs.model.built_in import built_in
from scanner.theory.curves.one_parameter import OneParameter
from tests.commands import MODELS

FIGURE_3 = {"mu": 0.01, "mu0": 0.005, "mu1": 0.08, "b": 0.017}


def along(model, fixed, name, start, stop, spacing=np.linspace):
    return OneParameter(resolve_model(model), fixed, name, spacing(start, stop, 241)).bifurcations()


def values_of(found, kind):
    return [bifurcation.value for bifurcation in found if bifurcation.kind == kind]


@pytest.mark.parametrize(
    ("model", "fixed", "span", "kind", "published"),
    [
        ("saturated", {}, ("b", 0.1, 0.7), "hopf", [0.1548309, 0.6237772]),
        ("saturated", {"mu1": 41}, ("b", 1, 0.001, np.geomspace), "fold", [0.1736401]),
        ("verhulst", {"b": 0.01, "c": 7.16}, ("R0", 0, 2), "fold", [0.0474066]),
        ("verhulst", {"b": 0.01, "c": 7.16}, ("R0", 0, 2), "transcritical", [1]),
    ],
)
def test_published_values(model, fixed, span, kind, published):
    assert values_of(along(model, fixed, *span), kind) == pytest.approx(published, abs=5e-8)


def test_shan_and_zhus_model_file():
    found = along(MODELS / "shan_zhu.toml", {}, "b", 0.01, 0.05)
    assert [bifurcation.kind for bifurcation in found] == ["hopf", "hopf", "fold"]
    assert (found[0].value, found[2].value) == pytest.approx((0.022089, 0.033419), abs=5e-7)


def test_the_network_has_three_equilibria_between_two_folds():
    threshold, first, second = along("network", FIGURE_3, "R0", 0.9, 1.1)
    assert threshold == ("transcritical", pytest.approx(1), 0, None)
    assert first.kind == second.kind == "fold"
    assert first.value < 1.004 < second.value


def test_a_range_without_bifurcations():
    assert along("saturated", {"R0": 0.1}, "b", 0.5, 1) == []


@pytest.mark.parametrize("model", ["capacity", MODELS / "capacity.toml"], ids=["built-in", "file"])
def test_a_kink_is_a_border_collision_and_not_a_fold(model):
    border, fold = along(model, {}, "I0", 0, 100)
    assert (border.kind, fold.kind) == ("border", "fold")
    # The published equilibrium below the kink does not depend on I0. The accuracy is a share of the range.
    assert (border.value, border.level) == pytest.approx((32.06897, 32.06897), abs=1e-6 * 100)
    # Above it the equilibria solve 0.0082 I² + (0.015 I0 - 1.944) I + 1.2 I0 = 0.
    assert fold.level == pytest.approx((1.944 - 0.015 * fold.value) / 0.0164, rel=1e-7)
    assert fold.level**2 == pytest.approx(1.2 * fold.value / 0.0082, rel=1e-7)


def test_a_python_model_has_borders_only_where_its_field_is_kinked():
    original = built_in("capacity")

    def field(y, p):
        S, I, R = y
        treated = jnp.minimum(jnp.minimum(I, 100.0), p.I0)  # the first limit never binds
        incidence, recovery = p.beta * S * I, p.m * I + p.r * jnp.where(p.I0 > I, I, treated)
        return p.A - p.d * S - incidence, incidence - (p.d + p.epsilon) * I - recovery, recovery - p.d * R

    own = scanner.Model("own", original.compartments, ["I"], original.parameters, field)
    found, exact = (along(model, {}, "R0", 0.8, 2) for model in (own, original))
    assert [bifurcation.kind for bifurcation in found] == ["transcritical", "fold", "border"]
    assert np.array([at[1:3] for at in found]) == pytest.approx(np.array([at[1:3] for at in exact]), rel=1e-6)
