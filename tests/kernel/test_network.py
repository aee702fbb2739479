import numpy as np
import pytest

import scanner
from scanner.models.degrees import Degrees
from scanner.models.network.compression import all_classes, choose_node_count, gauss_rule
from tests import oracles

DEFAULTS = dict(mu=0.02, beta=0.03, alpha=10, b=0.03, mu0=0.03, mu1=0.09, eta=0.008)
K = np.arange(1.0, 101)
P = K**-2.5 / (K**-2.5).sum()
START = np.repeat([0.7, 0.001, 0.299], 100)


def test_an_equilibrium_agrees_with_the_full_equations():
    field, weights = oracles.network(K, P, **DEFAULTS)
    times = np.linspace(0, 2000, 21)
    expected = oracles.solve(field, START, 2000, t_eval=times).y.reshape(3, 100, -1)
    assert scanner.point("network").level == pytest.approx(weights @ expected[1, :, -1], rel=1e-7)
    found = scanner.simulate("network", {"S": 0.7, "I": 0.001}, times)
    for name, values in zip("SIR", expected, strict=True):
        np.testing.assert_allclose(found[name].T, values, rtol=1e-6)
    np.testing.assert_allclose(found.prevalence, P @ expected[1], rtol=1e-6)
    np.testing.assert_allclose(10**found.log10_infected, weights @ expected[1], rtol=1e-6)


def test_a_cycle_agrees_with_the_full_equations():
    found = scanner.point("network", mu=0.01, mu0=0.005, mu1=0.6, b=0.016, R0=1.3)
    field, weights = oracles.network(K, P, **found.parameters)
    times, states = oracles.peaks(field, START, 6000, lambda rate: weights @ rate[100:200], rtol=1e-9)
    assert found.period == pytest.approx(times[-1] - times[-2], rel=1e-5)
    assert found.peak == pytest.approx(weights @ states[-1, 100:200], rel=1e-5)


@pytest.mark.parametrize("table", [{0: 3, 6: 7}, {2: 5, 9: 1}, {1: 5, 4: 2, 30: 1}])
def test_a_few_classes(table):
    k, p = np.array(list(table), float), np.array(list(table.values())) / sum(table.values())
    found = scanner.scan("network", axes={"R0": [0.2, 2.5]}, network={"degrees": table})
    field, weights = oracles.network(k, p, **DEFAULTS | {"beta": found.beta[1].item()})
    end = oracles.solve(field, np.repeat([0.7, 0.01, 0.29], len(k)), 3000).y[:, -1].reshape(3, -1)
    assert found.regime.values.tolist() == [scanner.Regime.extinction, scanner.Regime.endemic]
    assert found.level[1] == pytest.approx(weights @ end[1], rel=1e-7)
    assert found.attrs["network_groups"] == (k > 0).sum()
    np.testing.assert_allclose(found.attrs["degree_probabilities"], p)


@pytest.mark.parametrize("most", [100, 10_000])
def test_the_chosen_rule_is_small_and_exact_for_polynomials_in_ln_k(most):
    degrees = Degrees.power_law(2.5, most)
    count = choose_node_count(degrees)
    assert 6 < count <= 12
    (k, w), (nodes, weights) = all_classes(degrees), gauss_rule(degrees, count)
    for power in range(2 * count):
        assert weights @ np.log(nodes) ** power == pytest.approx(w @ np.log(k) ** power, rel=1e-9)
