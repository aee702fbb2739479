"""Periods of a forced model in amounts, and the way back to logarithms, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scanner.backends.fused.program import fused_rows
from scanner.coordinates.building import system_of
from scanner.coordinates.logarithms import LogField
from scanner.engine.integrate.chart import log_chart
from scanner.engine.integrate.in_amounts import AmountChart
from scanner.engine.integrate.sections import Period
from scanner.engine.starts import Scales
from scanner.inputs.model.reader import parse_model

MODEL = parse_model(
    """
infected = ["I"]
forcing_period = 1
parameters = { beta = 1000, gamma = 50 }
[equations]
S = "0.02 - beta*(1 + 0.3*cos(2*pi*t))*S*I - 0.02*S"
I = "beta*(1 + 0.3*cos(2*pi*t))*S*I - gamma*I"
""",
    "sir",
)
# Mild seasons; a plunge of 300 in ln I in each period; and a start that is too deep for amounts.
ROWS = {"gamma": np.array([50.0, 350.0, 50.0]), "z": np.array([[-3, -8.0], [-3, -8.0], [-3, -400.0]])}


def two_periods(row):
    field = LogField(system_of(MODEL).logs, {"beta": 1000.0, "gamma": row["gamma"]}, *jnp.ones(2))
    scales = Scales(jnp.full(2, -1e4), jnp.zeros(2), jnp.zeros(()))
    chart = AmountChart(**vars(log_chart(field, scales, Period(1.0, 0.125))), model=field)
    first = chart.begin(row["z"], jnp.eye(2), has_level=True)
    at = chart.flow("Tsit5", 1e-9).laps(first, jnp.asarray(2.0), jnp.asarray(1e5))[0]
    return at.state, at.level.high, at.notes, at.is_waiting


def by_scipy(gamma, z):
    def field(t, z):
        force = 1000 * (1 + 0.3 * np.cos(2 * np.pi * t))
        return 0.02 / np.exp(z[0]) - force * np.exp(z[1]) - 0.02, force * np.exp(z[0]) - gamma

    return solve_ivp(field, (0, 2), z, "DOP853", np.linspace(1, 2, 5001), rtol=1e-12, atol=1e-12).y


def test_either_way_gives_the_state_its_tangents_and_the_peak():
    state, high, stayed_in_amounts, has_arrived = fused_rows(two_periods, two_periods, False, ROWS)
    assert has_arrived.all()
    assert stayed_in_amounts.tolist() == [True, False, False]
    for index, (gamma, z) in enumerate(zip(*ROWS.values(), strict=True)):
        orbit = by_scipy(gamma, z)
        changes = [
            (by_scipy(gamma, z + move) - by_scipy(gamma, z - move))[:, -1] for move in 1e-5 * np.eye(2)
        ]
        np.testing.assert_allclose(state.z[index], orbit[:, -1], atol=1e-6)
        np.testing.assert_allclose(state.tangents[index], np.array(changes) / 2e-5, rtol=1e-4, atol=1e-4)
        if index != 1:  # whose highest value is the first of the lap, which a peak leaves out
            assert high[index] == pytest.approx(orbit[1].max(), abs=1e-4)
