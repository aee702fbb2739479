"""Long-run means of the user's formulas, as layers."""

import numpy as np
import pytest

import scanner
from scanner import InputError, Regime
from tests import zoo
from tests.commands import ROOT

AXES = {"b": [0.05, 0.3, 1], "R0": [0.7, 1.08, 1.5]}
OUTPUTS = {"infected": "I", "susceptible": "S", "recovered": "R", "cases": "beta*S*I/(1 + alpha*I)"}


def test_means_keep_the_balance_of_the_susceptibles_on_every_kind_of_attractor():
    found = scanner.scan("saturated", {"A": 20, "d": 0.1}, AXES, outputs=OUTPUTS)
    assert {Regime.extinction, Regime.endemic, Regime.periodic} <= set(found.regime.values.ravel())
    np.testing.assert_allclose(found.cases + 0.1 * found.susceptible, 20, rtol=1e-5)
    is_endemic = (found.regime == Regime.endemic).values
    np.testing.assert_allclose(found.infected.values[is_endemic], found.level.values[is_endemic], rtol=1e-9)


@pytest.mark.parametrize("name", ["saturated", "boosting"])
def test_the_mean_on_a_cycle_is_that_of_a_long_trajectory(name):
    model, values = name, {"b": 0.3, "R0": 1.08}
    if name in zoo.NAMES:
        points, answers = zoo.table(name)
        row = np.argmax(answers["regime"] == Regime.periodic)
        model, values = zoo.path(name), {key: column[row] for key, column in points.items()}
    found = scanner.scan(model, points={key: [at] for key, at in values.items()}, outputs={"square": "I^2"})
    (cycle,) = scanner.point(model, values).cycles
    orbit = scanner.simulate(model, cycle.state, np.linspace(0, cycle.period, 20_001), values)
    assert found.square.item() == pytest.approx(float((orbit.I[1:] ** 2).mean()), rel=2e-3)


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"level": "I"}, "level"),
        ({"b": "I"}, "b"),
        ({"population": "Q"}, "Q"),
        ({"x": "__import__('os')"}, "outputs"),
    ],
)
def test_a_bad_output_is_refused(outputs, cause):
    with pytest.raises(InputError, match=cause):
        scanner.scan("saturated", axes=AXES, outputs=outputs)


def test_a_map_of_version_2_opens_whole(command, tmp_path):
    path = ROOT / "tests" / "fixtures" / "format-2-outputs.h5"
    with scanner.load(path) as found:
        assert found.attrs["format_version"] == 2
        np.testing.assert_allclose(found.cases + 0.1 * found.susceptible, 20, rtol=1e-5)
    command("export", path, "-o", "map.csv")
    assert (tmp_path / "map.csv").read_text().splitlines()[0].endswith("cases")
