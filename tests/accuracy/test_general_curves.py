"""The curves of models of a user's own, against SciPy, closed forms and their own maps."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import scanner
from experiments.benchmark.slices import explained, zoo_slice
from scanner.inputs.experiment.reader import build_experiment
from scanner.inputs.model.reader import parse_model
from scanner.theory.curves.plane import UnitScale
from scanner.theory.curves.polylines import distances
from tests import zoo
from tests.accuracy.test_theory_curves import (
    FIGURE_2A,
    PUBLISHED_TAKENS,
    TAKENS,
    TAKENS_PLANE,
    curves,
    of_kind,
    places,
)
from tests.commands import MODELS


@pytest.mark.parametrize(
    ("name", "parameters", "axes"),
    [
        (
            "saturated",
            {"A": 23, "d": 0.12, "alpha": 0.8, "epsilon": 0.7, "mu0": 9},
            {"b": [0, 1], "R0": [0, 2]},
        ),
        ("saturated", {"R0": 1}, {"b": [0.05, 1], "mu1": [12, 60]}),
        ("nonmonotone", TAKENS, TAKENS_PLANE),
        (
            "verhulst",
            {"A": 1050, "d": 0.02, "nu": 26, "c": 100},
            {"b": np.geomspace(0.1, 500, 5), "R0": [0.1, 9]},
        ),
        ("capacity", {"A": 30, "d": 0.1, "r": 2.5, "alpha": 0.02}, {"I0": [0, 40], "R0": [0.2, 3.4]}),
        ("network", FIGURE_2A | {"mu1": 0.6}, {"b": np.geomspace(1e-3, 0.3, 5), "R0": [0.5, 1.8]}),
    ],
)
def test_a_built_in_model_as_a_file_has_its_closed_form_curves_and_points(name, parameters, axes):
    found, exact = (curves(model, parameters, **axes) for model in (MODELS / f"{name}.toml", name))
    scales = [UnitScale(np.array(axes[axis], float)) for axis in (found.x, found.y)]

    def in_square(item):
        return np.column_stack(
            [scale.position(np.array(at)) for scale, at in zip(scales, (item.x, item.y), strict=True)]
        )

    accuracy = 3e-5 if name == "network" else 1e-6  # its file has half the Gauss nodes of the closed form
    assert not found.untraced and len(found.curves) == len(exact.curves) >= 3
    for ours, theirs in ((found, exact), (exact, found)):
        for curve in ours.curves:
            alike = (
                on for on in theirs.curves if (on.kind, on.criticality) == (curve.kind, curve.criticality)
            )
            assert min(distances(in_square(curve), in_square(on)).max() for on in alike) < 3e-5
        for point in ours.points:
            assert (
                min(
                    np.abs(in_square(point) - in_square(at)).max()
                    for at in of_kind(theirs.points, point.kind)
                )
                < accuracy
            )


@pytest.mark.parametrize(("parameters", "published"), PUBLISHED_TAKENS)
def test_the_published_bogdanov_takens_points_come_from_the_file(parameters, published):
    found = curves(MODELS / "nonmonotone.toml", parameters, **TAKENS_PLANE)
    assert places(found, "bogdanov-takens") == pytest.approx(np.array(published), abs=5e-8)


def test_the_bogdanov_takens_point_of_a_power_law():
    """With I = (p - 1)/(pH), S = 1/p and H = 1 + gamma/delta, the trace is gamma (p - 1)(1 - 1/H) - delta."""
    gamma, delta = 1.3, 0.2
    found = curves(zoo.path("power_incidence"), {"gamma": gamma, "delta": delta}, p=[0.7, 2], beta=[0.5, 20])
    size = 1 + gamma / delta
    p = 1 + delta / (gamma * (1 - 1 / size))
    beta = gamma * p / ((p - 1) / (p * size)) ** (p - 1)
    assert places(found, "bogdanov-takens") == pytest.approx(np.array([(beta, p)]), rel=1e-7)
    (threshold,) = of_kind(found.curves, "transcritical")
    assert threshold.y == pytest.approx(1, abs=1e-5) and not found.untraced


def test_the_cusp_of_an_allee_effect():
    """At rest I = P - (death + alpha)/sigma, and the hosts' growth balances alpha·I: a cubic in P."""
    r, u, d = 0.25, 0.12, 0.2
    found = curves(zoo.path("allee"), {"r": r, "u": u, "d": d}, alpha=[0.02, 0.3], sigma=[0.5, 8])
    hosts = (1 + u) / 3
    alpha = r * (3 * hosts**2 - u)
    sigma = alpha * (d + r * u + alpha) / (r * hosts**3)
    assert places(found, "cusp") == pytest.approx(np.array([(sigma, alpha)]), rel=1e-6)


@pytest.mark.parametrize("last", [3.1, 3.5, 3.6])
def test_a_loop_through_two_saddles_is_found_in_any_range_and_feigns_no_fold(last):
    found = curves(zoo.path("allee"), {"alpha": 0.12}, numerical=True, sigma=[2, last])
    assert [curve.kind for curve in found.curves] == ["hopf", "homoclinic"] and not found.untraced
    at = found.curves[1].x.item()
    sides = scanner.scan(zoo.path("allee"), {"alpha": 0.12}, {"sigma": [at - 2e-4, at + 2e-4]})
    assert sides.stable_cycles.values.tolist() == [1, 0]


def test_the_backward_threshold_of_a_leaky_vaccine():
    """Kribs-Zaleta and Velasco-Hernández (2000) give it for this SIS model."""
    text = """
    infected = ["I"]
    population = 1
    parameters = { beta = 1, phi = 1, leak = 0.1, waning = 0.07, gamma = 2.3, mu = 0.03 }
    [flows]
    "S -> I" = "beta*S*I"
    "V -> I" = "leak*beta*V*I"
    "S -> V" = "phi*S"
    "V -> S" = "(waning + mu)*V"
    "I -> S" = "(gamma + mu)*I"
    """
    found = curves(parse_model(text, "vaccine.toml"), {}, phi=[0.01, 5], R0=[0.3, 1.5])

    def margin(phi):
        return (0.1 + 0.1 * phi) ** 2 - 2.33 * 0.1 * 0.9 * phi

    assert places(found, "backward-threshold") == pytest.approx(
        np.array([(1, brentq(margin, 0.01, 5))]), rel=1e-7
    )


def test_each_strain_has_its_curve_of_invasion_and_they_meet_at_a_named_point():
    values = {"k": 1.3, "u": 0.8, "v1": 0.2, "v2": 1.7, "s": 0.6}
    found = curves(zoo.path("superinfection"), values, beta2=[0.5, 10], beta1=[0.3, 10])
    assert [curve.kind for curve in found.curves] == ["transcritical"] * 4 and not found.untraced
    assert [(at.kind, at.x, at.y) for at in found.points] == [
        ("invasion", pytest.approx(0.8 / 1.3), pytest.approx(2 / 1.3))
    ]

    def growths(b1, b2):
        first, second = 1.3 / 1.0 - 0.8 / b1, 1.3 / 2.5 - 0.8 / b2  # each alone
        return (
            b1 * 1.3 / 0.8 - 1,
            b2 * 1.3 / 0.8 - 2.5,
            b2 * (1 / b1 + 0.6 * first) - 2.5,
            b1 * 2.5 / b2 - 0.6 * b2 * second - 1,
        )

    misses = np.array([np.abs(growths(curve.x[1:-1], curve.y[1:-1])).max(axis=1) for curve in found.curves])
    assert sorted(misses.argmin(axis=1)) == [0, 1, 2, 3] and misses.min(axis=1).max() < 1e-9


def test_a_line_of_neutral_strains_feigns_no_fold():
    found = curves(zoo.path("exclusion"), {}, beta2=[0.5, 7], beta1=[0.3, 4])
    assert [curve.kind for curve in found.curves] == ["transcritical"] * 3 and not found.untraced


@pytest.mark.parametrize(
    "name",
    [
        *("host_extinction", "reinfection", "rival_strains", "vertical"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("allee", "boosting", "imitation", "malaria_seven")
        ),
    ],
)
def test_a_curve_of_the_right_kind_passes_between_all_neighbours_that_differ(name, tmp_path):
    (tmp_path / "slice.toml").write_text(zoo_slice(name, 24))
    with scanner.run(tmp_path / "slice.toml", tmp_path / "map.h5") as found:
        traced = scanner.curves(found)
        outcomes = explained(found, traced)
        assert outcomes["right"] == outcomes.total() > 20
        assert not explained(found, scanner.Curves(traced.x, traced.y, {}, (), ()))["right"]
    edges = [found[axis].values[[0, -1]] for axis in (traced.x, traced.y)]
    named = [(point.x, point.y) for point in traced.points]
    for curve in traced.curves:
        ends = (curve.x[0], curve.y[0]), (curve.x[-1], curve.y[-1])
        assert all(end in named or end[0] in edges[0] or end[1] in edges[1] for end in ends)


def test_the_curves_of_cycles_of_a_file_are_those_of_the_built_in_model():
    found, exact = (
        curves(model, {}, numerical=True, b=[0.14, 0.17])
        for model in (MODELS / "saturated.toml", "saturated")
    )
    assert [(on.kind, on.x.item()) for on in found.curves] == [
        (on.kind, pytest.approx(on.x.item())) for on in exact.curves
    ]
    found, exact = (
        of_kind(curves(model, TAKENS | {"b": 0.12}, numerical=True, beta=[0.34, 0.38]).curves, "homoclinic")
        for model in (MODELS / "nonmonotone.toml", "nonmonotone")
    )
    assert len(exact) == 1 and [on.x.item() for on in found] == pytest.approx([exact[0].x.item()], abs=1e-6)


SYMMETRIC = """
infected = ["A", "B"]
parameters = { beta = 2, rivalry = 1 }
[equations]
A = "A*(beta - 1 - A - rivalry*B) + 0.05*(B - A)"
B = "B*(beta - 1 - B - rivalry*A) + 0.05*(A - B)"
"""


def test_what_is_not_traced_is_said_in_the_terminal_the_json_and_the_legend(command, tmp_path):
    (tmp_path / "twins.toml").write_text(SYMMETRIC)
    (tmp_path / "slice.toml").write_text(
        'model = "twins.toml"\n[axes]\nrivalry = [0.5, 1.2, 3]\nbeta = [0.5, 1.7, 3]'
    )
    untraced = json.loads(command("curves", "slice.toml", "--no-numerical", "--json").stdout)["untraced"]
    assert untraced and {each["kind"] for each in untraced} == {"branch point"}
    for each in untraced:  # the even state loses its stability to an uneven one
        assert (each["x"] - 1) * (each["y"] - 1) / (each["y"] + 1) == pytest.approx(0.1, rel=1e-4)
    assert "Not traced:\n  branch point  near (" in command("curves", "slice.toml", "--no-numerical").stdout
    with scanner.run(tmp_path / "slice.toml", tmp_path / "map.h5") as found:
        legend = scanner.plot(found).get_legend()
    assert "not traced: branch point" in [text.get_text() for text in legend.get_texts()]


def test_a_transmission_rate_that_is_no_power_of_r0():
    """Part of R0 is vertical, so that a small R0 has no transmission rate."""
    text = """
    infected = ["I"]
    parameters = { beta = 1, b = 0.1 }
    [flows]
    "-> S" = "1"
    "S ->" = "0.1*S"
    "S -> I" = "beta*S*I"
    "-> I" = "1.2*I"
    "I ->" = "(1.5 + 0.5*b/(b + I))*I"
    """
    model = parse_model(text, "vertical.toml")
    found = scanner.curves(build_experiment(model, axes={"b": [0.01, 2], "R0": [0.3, 1.5]}), numerical=False)
    (fold,) = of_kind(found.curves, "fold")
    rates = scanner.scan(model, points={"b": fold.y[1:-1:15], "R0": fold.x[1:-1:15]})
    for beta, b in zip(rates.beta.values, rates.b.values, strict=True):
        growth = minimize_scalar(
            lambda I, beta=beta, b=b: 0.3 + 0.5 * b / (b + I) - beta / (0.1 + beta * I),
            bounds=(0, 3),
            options={"xatol": 1e-9},
        )
        assert growth.fun == pytest.approx(0, abs=1e-8)
