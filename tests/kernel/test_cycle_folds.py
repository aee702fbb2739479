"""A stable cycle with an unstable one just inside it, where a probe of the return map could clear both."""

import numpy as np
import pytest

import scanner
from tests import oracles

FIXED = dict(A=260, d=0.1, m=0.01, alpha=0)
POINTS = [
    (dict(I0=12.063492063492063, r=10, epsilon=2.5714285714285716), 1.1),
    (dict(I0=38.73015873015873, r=5.566666666666666, epsilon=1.7142857142857142), 1.2),
]


@pytest.mark.parametrize(("values", "r0"), POINTS)
def test_rounding_does_not_decide_whether_the_cycle_is_found(values, r0):
    values = FIXED | values
    found = scanner.scan("capacity", values, {"R0": r0 * (1 + 1e-9 * np.arange(1000))})
    assert (found.regime == scanner.Regime.bistable).all()

    field = oracles.capacity(beta=float(found.beta[0]), **values)
    times, states = oracles.peaks(field, [2600, 0], 2000, lambda rates: rates[1], max_step=0.2)
    np.testing.assert_allclose(found.period, times[-1] - times[-2], rtol=1e-3)
    np.testing.assert_allclose(found.peak, np.exp(states[-1, 1]), rtol=1e-3)


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_the_ghost_of_a_deep_cycle_beyond_its_fold_does_not_close(precision):
    values = FIXED | dict(I0=2360 / 63, r=74 / 15, epsilon=18 / 7)
    found = scanner.scan("capacity", values, {"R0": [1.2]}, solver={"precision": precision})
    assert found.regime == scanner.Regime.endemic

    field = oracles.capacity(beta=float(found.beta[0]), **values)
    peaks = np.exp(oracles.peaks(field, [2600, 0], 3000, lambda rates: rates[1], max_step=0.2)[1][:, 1])
    assert (peaks > 350).sum() > 10  # it lingers, and then comes to rest
    assert peaks[-1] == pytest.approx(found.level.item(), rel=1e-3)
