"""`scanner derive`, against the closed forms of theory and formulas from papers."""

import json
import re

import numpy as np
import pytest

import scanner
from scanner.formulas import worker
from scanner.formulas.typesetting import latex_name
from scanner.inputs.experiment.reader import resolve_model
from scanner.models import BUILT_IN
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from tests import zoo
from tests.accuracy.test_admissions import ADMISSIONS
from tests.commands import run_python
from tests.uncertain import SIR, sir_in

VACCINE = """
infected = ["I"]
population = "N"
[parameters]
beta = 0.4
leak = 0.2
phi = 0.3
theta = 0.02
gamma = 0.1
N = 1000
[flows]
"S -> I" = "beta*S*I/N"
"V -> I" = "leak*beta*V*I/N"
"S -> V" = "phi*S"
"V -> S" = "theta*V"
"I -> S" = "gamma*I"
"""
GROUPS = """
infected = ["I"]
[indices]
a = ["0-4", "5_$", "old"]
[data]
C = [[3, 1, 0.5], [1, 2.5, 1], [0.25, 1, 2]]
[parameters]
beta = 0.1
gamma = 0.2
mu = 0.01
[flows]
"-> S[a]" = "mu"
"S[a] -> I[a]" = "beta*S[a]*sum(j, C[a,j]*I[j])"
"I[a] ->" = "(gamma + mu)*I[a]"
"S[a] ->" = "mu*S[a]"
"""


def value(formula, values, moments=None):
    """By Python itself, and not by the scanner's parser."""
    text = re.sub(r"mean\(degree, degree\^?(\d?)\)", lambda at: repr(moments(int(at[1] or 1))), formula)
    return eval(text.replace("^", "**"), {"sqrt": np.sqrt, "max": np.maximum}, values)


def scattered(model, count=200):
    """Far from the defaults, which the scanner's own check is not."""
    random = np.random.default_rng(1)
    return {name: (at or 0.3) * 10 ** random.uniform(-1, 1, count) for name, at in model.defaults.items()}


def derived(folder, text):
    (folder / "model.toml").write_text(text)
    return scanner.derive(folder / "model.toml"), scattered(resolve_model(folder / "model.toml"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # in closed forms, NaN stands for none
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_has_the_r0_and_the_backward_condition_of_its_closed_form(name):
    model, found = resolve_model(name), scanner.derive(name)
    values, theory = scattered(model), ClosedFormTheory(model)
    values |= {"mu1": values["mu0"] + values["mu1"]} if "mu1" in values else {}
    moments = (lambda order: float(model.degrees.moment(order))) if name == "network" else None
    assert value(found.R0, values, moments) == pytest.approx(theory.equilibria(values).r0, rel=1e-10)
    slope = theory.initial_slope(values | {"beta": value(found.threshold, values, moments)})
    assert value(found.a, values, moments) / 2 == pytest.approx(slope, rel=1e-8)
    assert ((value(found.backward, values, moments) > 0) == (slope > 0)).all()
    assert ("never backward" in str(found)) == (name == "capacity") == (slope < 0).all()


def test_a_leaky_vaccine_in_a_conserved_population(tmp_path):
    found, values = derived(tmp_path, VACCINE)
    assert value(found.disease_free["V"], values) == pytest.approx(value("N*phi/(phi + theta)", values))
    assert value(found.R0, values) == pytest.approx(
        value("beta*(theta + leak*phi)/(phi + theta)/gamma", values)
    )
    backward = value("gamma*leak*(1 - leak)*phi - (theta + leak*phi)^2", values) > 0
    assert ((value(found.backward, values) > 0) == backward).all() and 0.05 < backward.mean() < 0.95


def test_groups_with_data_and_labels_that_stay_text(tmp_path):
    found, values = derived(tmp_path, GROUPS)
    radius = np.linalg.eigvals([[3, 1, 0.5], [1, 2.5, 1], [0.25, 1, 2]]).real.max()
    assert value(found.R0, values) == pytest.approx(radius * value("beta/(gamma + mu)", values), rel=1e-12)
    assert found.compartments == ["I[0-4]", "I[5_$]", "I[old]"] and found.F[2][0] == "beta/4"
    assert r"\text{5\_\$}" in found.to_latex()


def test_without_a_closed_form_the_matrices_are_printed(tmp_path):
    found, _ = derived(tmp_path, GROUPS.replace("(gamma + mu)", "(gamma + a*mu)"))
    assert found.R0 is None and found.V[2][2] == "gamma + 3*mu"
    assert "gamma + 3*mu" in str(found) and "No closed form was found for R0" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "r0"),
    [
        ("rival_strains", "max(betaA/(1 + r), betaB/(1.2 + 0.7*r))"),
        ("malaria", "sqrt(m*a^2*b*c/(r*g))"),
    ],
)
def test_strains_and_vectors(name, r0):
    found, values = scanner.derive(zoo.path(name)), scattered(resolve_model(zoo.path(name)))
    assert value(found.R0, values) == pytest.approx(value(r0, values))


@pytest.mark.slow
def test_the_condition_of_admissions_turns_where_scipy_has_it():
    found, values = scanner.derive(ADMISSIONS), resolve_model(ADMISSIONS).defaults
    assert value(found.backward, values | {"B": 1082.05}) > 0 > value(found.backward, values | {"B": 1082.07})


def test_a_wrong_formula_is_not_shown(tmp_path, monkeypatch):
    def planted(problem, real=worker.formulas_of):
        for key, own in real(problem):
            yield key, own._replace(plain=f"1.00001*({own.plain})") if key[0] in ("R0", "V", "a") else own

    monkeypatch.setattr(worker, "formulas_of", planted)
    found = scanner.derive(sir_in(tmp_path))
    assert (found.R0, found.V, found.a, found.backward) == (None,) * 4 and found.F == [["beta*contacts"]]


def test_algebra_that_takes_too_long_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "PATIENCE", 0.01)
    assert "No closed form was found within 0.01 seconds" in str(scanner.derive(sir_in(tmp_path)))


def test_models_without_formulas_say_why(tmp_path):
    python = scanner.Model("m", "SI", "I", {"beta": 1}, lambda y, p: (-y[0], y[1]))
    for model, why in (
        (python, "Python"),
        (zoo.path("measles_seasonal"), "seasons"),
        (zoo.path("imported"), "R0"),
    ):
        found = scanner.derive(model)
        assert found.R0 is None and why in str(found)


def test_a_parameter_that_would_import_cases_is_held_at_zero(tmp_path):
    found, values = derived(tmp_path, SIR.replace("idle = 2", "idle = 0") + '"-> I" = "idle"')
    assert value(found.R0, values) == pytest.approx(value("beta*contacts/(gamma + mu)", values))
    assert "held at 0, or there would be no R0: idle" in str(found)


def test_the_values_at_hand_choose_the_side_of_a_kink(tmp_path):
    (path := tmp_path / "model.toml").write_text(SIR.replace("(gamma + mu)", "(min(gamma, idle) + mu)"))
    assert [scanner.derive(path, {"idle": at}).V for at in (2, 0.01)] == [[["gamma + mu"]], [["idle + mu"]]]


def test_the_command_and_that_only_its_worker_imports_sympy(command):
    content = json.loads(command("derive", "verhulst", "--json").stdout)
    assert content["disease_free"] == {"S": "A/d", "I": "0", "R": "0"}
    assert command("derive", "verhulst", "--latex").stdout == content["latex"] + "\n"
    assert r"\mathcal{R}_0 &= \frac{A" in content["latex"]
    script = "import sys, scanner.cli; from scanner import *; print('sympy' in sys.modules)"
    assert run_python(script) == "False\n"


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("μ₁", r"{\mu_{1}}"),
        ("beta_h", r"{\beta_{h}}"),
        ("dI", "{d_{I}}"),
        ("eps", r"\text{eps}"),
        ("a_b_c", r"\text{a\_b\_c}"),
    ],
)
def test_names_in_latex(name, latex):
    assert latex_name(name) == latex
