"""Scouts change no verdict, and a setting turns them off."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scanner
from experiments.variations.trial import random_points
from scanner.backends.classifier import Classifier
from scanner.inputs.model.reader import read_model
from scanner.numerics.trees import row
from tests import zoo

COUNTS = ["regime", "stable_free", "stable_endemic", "stable_cycles"]


@pytest.mark.parametrize("name", ["boosting", "predation", "influenza_seasonal"])
def test_exact_runs_alone_find_the_same_attractors(name):
    model = read_model(zoo.path(name))
    points = random_points(model, 6 if model.forcing_period else 500)
    with_scouts, without = (scanner.scan(model, points=points, solver={"scouts": on}) for on in (True, False))
    assert with_scouts[COUNTS].equals(without[COUNTS])
    for layer, tolerance in (("level", 1e-4), ("period", 1e-4), ("peak", 1e-3)):
        np.testing.assert_allclose(with_scouts[layer], without[layer], rtol=tolerance)
    assert [json.loads(each.attrs["solver"]).get("scouts") for each in (with_scouts, without)] == [
        None,
        False,
    ]


def test_the_cycle_beside_a_fold_of_cycles_is_kept():
    def cycles(nu, **solver):
        return scanner.scan(zoo.path("boosting"), axes={"nu": nu}, solver=solver).stable_cycles.values

    low, high = 10, 20
    for _ in range(3):
        nu = np.linspace(low, high, 21)
        last = np.flatnonzero(cycles(nu, scouts=False))[-1]
        low, high = nu[last : last + 2]
    assert cycles(low * (1 - np.geomspace(1e-2, 1e-5, 30))).all()

    def field(t, y):
        (S, I, R, W), boosting = y, low * 260 * y[1] * y[3]
        flows = [
            0.0125 - 260 * S * I + 0.2 * W,
            260 * S * I - 17 * I,
            17 * I - 0.2 * R + boosting,
            0.2 * (R - W) - boosting,
        ]
        return np.array(flows) - 0.0125 * y

    (cycle,) = scanner.point(zoo.path("boosting"), nu=low).cycles
    start = [cycle.state[name] for name in "SIRW"]
    end = solve_ivp(field, (0, cycle.period), start, "DOP853", rtol=1e-11, atol=1e-20).y[:, -1]
    np.testing.assert_allclose(end, start, rtol=1e-4)


def test_each_start_for_the_basins_keeps_an_ending_though_others_go_on_as_one():
    points, options = {"beta": [1063.0], "b1": [0.08656]}, {"basins": {"starts": 128}}
    with_scouts, without = (
        scanner.scan(zoo.path("measles_seasonal"), points=points, solver={"scouts": on}, **options)
        for on in (True, False)
    )
    assert 0 < with_scouts.basin_cycle < 1
    assert with_scouts.basin_cycle + with_scouts.basin_endemic == pytest.approx(1)
    assert with_scouts.basin_cycle == pytest.approx(without.basin_cycle, abs=4 / 128)


def test_a_forced_point_does_not_depend_on_the_points_that_share_its_waves_and_turns():
    classifier = Classifier(read_model(zoo.path("measles_seasonal")))
    points = {"beta": np.linspace(400, 1900, 12), "b1": np.tile([0.02, 0.1, 0.2, 0.29], 3)}
    together = classifier.classify(points)
    assert together["stable_irregular"].any()
    for index in range(12):
        for name, values in classifier.classify(row(points, slice(index, index + 1))).items():
            np.testing.assert_array_equal(values, together[name][[index]], err_msg=name)
