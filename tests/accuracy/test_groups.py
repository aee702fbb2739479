"""Two alike groups, each with a backward bifurcation: most of their saddles lie on no curve of invasion."""

from itertools import product

import numpy as np
from scipy.optimize import fsolve

import scanner
from scanner.backends.classifier import Classifier
from scanner.inputs.model.reader import parse_model

FLOWS = """
"-> S{0}" = "0.1 - 0.1*S{0}"
"S{0} -> I{0}" = "beta*(I{0} + c*I{1})*S{0}"
"I{0} ->" = "I{0} + 3*I{0}/(1 + I{0}/0.002)"
"""
HEAD = 'infected = ["Ia", "Ib"]\nparameters = { beta = 3, c = 0.001 }\n[flows]'
MODEL = parse_model(HEAD + FLOWS.format("a", "b") + FLOWS.format("b", "a"), "groups")


def levels_by_scipy(beta, c):
    def growth(z):
        I = np.exp(z)
        force = beta * (I + c * I[::-1])
        return force * 0.1 / (0.1 + force) / I - 1 - 3 / (1 + I / 0.002)

    with np.errstate(all="ignore"):
        tries = (
            fsolve(growth, z, xtol=1e-13, full_output=True)
            for z in product(np.linspace(-12, -2, 21), repeat=2)
        )
        roots = {
            tuple(z.round(4)): np.exp(z).sum()
            for z, facts, *_ in tries
            if np.abs(facts["fvec"]).max() < 1e-10
        }
    return sorted([0, *roots.values()])


def test_every_equilibrium_is_found():
    expected = levels_by_scipy(3, 0.001)
    assert len(expected) > 5
    np.testing.assert_allclose([each.level for each in scanner.point(MODEL).equilibria], expected, rtol=1e-6)


def test_hardly_a_point_needs_a_later_pass():
    classifier, (beta, c) = (
        Classifier(MODEL),
        np.meshgrid(np.linspace(2, 3.8, 20), np.geomspace(1e-4, 0.1, 20)),
    )
    classifier.passes = classifier.passes[:1]
    found = classifier.classify({"beta": beta.ravel(), "c": c.ravel()})
    assert (found["stable_endemic"] == 3).any()
    assert (found["reason"] > 0).mean() < 0.02
