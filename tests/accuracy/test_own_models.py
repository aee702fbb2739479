"""What the scanner derives from a bare vector field."""

from types import SimpleNamespace

import numpy as np
import pytest

import scanner
from scanner import InputError, Model, Regime
from scanner.inputs.model.reader import parse_model
from tests import oracles

SEIR = """
name = "seir"
infected = ["E", "I"]
parameters = { beta = 0.5, sigma = 0.2, gamma = 0.1, mu = 4e-5, N = 1 }
[flows]
"-> S" = "mu*N"
"S -> E" = "beta*S*I/N"
"E -> I" = "sigma*E"
"I -> R" = "gamma*I"
"S ->" = "mu*S"
"E ->" = "mu*E"
"I ->" = "mu*I"
"R ->" = "mu*R"
"""
# Per day and per year; a population of 1 and of 1e8.
TIME, SIZE = np.repeat([1.0, 365.0], 2), np.tile([1.0, 1e8], 2)


def sirs(y, p):
    S, I, R = y
    infections = p.beta * S * I / (S + I + R)
    return p.xi * R - infections, infections - p.gamma * I, p.gamma * I - p.xi * R


def test_seir_has_its_textbook_r0_and_level():
    beta, sigma, gamma, mu = 0.5, 0.2, 0.1, 4e-5
    rates = {"sigma": sigma * TIME, "gamma": gamma * TIME, "mu": mu * TIME, "N": SIZE}
    model = parse_model(SEIR, "seir.toml")
    r0 = beta * sigma / ((sigma + mu) * (gamma + mu))
    found = scanner.scan(model, points=rates | {"beta": beta * TIME * [1, 1, 1, 2]})
    r0s = r0 * np.array([1, 1, 1, 2])
    np.testing.assert_allclose(found.R0, r0s, rtol=1e-12)
    exposed = mu * SIZE * (1 - 1 / r0s) / (sigma + mu)
    np.testing.assert_allclose(found.level, exposed * (1 + sigma / (gamma + mu)), rtol=1e-9)
    assert (found.regime == Regime.endemic).all()

    found = scanner.scan(model, axes={"R0": [0, 0.5, 1, 15]})
    np.testing.assert_allclose(found.beta, found.R0 * beta / r0, rtol=1e-12)
    assert found.regime.values.tolist() == [Regime.extinction] * 3 + [Regime.endemic]


def test_sirs_in_python_conserves_its_population(tmp_path):
    model = Model("sirs", "SIR", "I", {"beta": 0.5, "gamma": 0.1, "xi": 0.01, "N": 1}, sirs)
    points = {"R0": [5, 5, 5, 0.9], "gamma": 0.1 * TIME, "xi": 0.01 * TIME, "N": SIZE}
    found = scanner.scan(model, points=points, out=tmp_path / "map.h5")
    np.testing.assert_allclose(found.beta, found.R0 * found.gamma, rtol=1e-12)
    np.testing.assert_allclose(found.level, SIZE * 0.8 / 11 * [1, 1, 1, np.nan], rtol=1e-9)
    assert found.attrs["model_kind"] == "python"


def test_logistic_growth_finds_its_free_state_and_its_cycle():
    def field(y, p):
        infections = p.beta * y[0] * y[1] / (1 + p.h * y[0])
        return 0.3 * y[0] * (1 - y[0] / 1e8) - infections, infections - y[1]

    model = Model("logistic", "SI", "I", {"beta": 1e-7, "h": 0}, field)
    found = scanner.scan(model, axes={"h": [0, 5e-8]})
    assert (found.R0[0], found.level[0]) == (pytest.approx(10), pytest.approx(0.3 * 0.9 / 1e-7))
    times, _ = oracles.peaks(
        lambda t, z: np.array(field(np.exp(z), SimpleNamespace(beta=1e-7, h=5e-8))) / np.exp(z),
        np.log([1e7, 1e6]),
        1000,
        lambda rate: rate[1],
        rtol=1e-9,
    )
    assert (found.regime[1], found.period[1]) == (
        Regime.periodic,
        pytest.approx(times[-1] - times[-2], rel=1e-4),
    )
    assert not scanner.point(model, h=5e-8).equilibria[0].stable


def jerk(y, p):
    """u''' + 0.6 u'' + u' = k (1 - I) for u = ln I, which doubles its period as k grows."""
    P, Q, I = y
    return Q - 10, -0.6 * (Q - 10) - (P - 10) + p.k * (1 - I), (p.beta * P - 10) * I


def test_a_cycle_of_several_laps_gets_its_full_period_and_chaos_is_irregular():
    model, ks = Model("jerk", "PQI", "I", {"beta": 1, "k": 1}, jerk), [1.2, 1.4, 1.8, 2.2]
    found = scanner.scan(model, axes={"k": ks}, solver={"max_steps": 30_000})
    for k, laps, period in zip(ks, (1, 2, 3), found.period.values, strict=False):

        def field(t, y, k=k):
            return [y[1], y[2], -0.6 * y[2] - y[1] + k * (1 - np.exp(y[0]))]

        times, states = oracles.peaks(field, (0, 0.5, 0), 1000, lambda rate: rate[0], rtol=1e-9)
        assert len(set(states[-16:, 0].round(3))) == laps
        assert period == pytest.approx(times[-1] - times[-1 - laps], rel=1e-4)
    assert found.regime[-1] == Regime.irregular and found.lyapunov[-1] > 0.01


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (lambda y, p: (-p.beta * y[0] * y[1], p.beta * y[0] * y[1] - y[1], y[1]), "continuum"),
        (lambda y, p: (1 - y[0], p.beta * y[0] * y[1] - y[1] - 1e-3, -y[2]), "removal at a constant rate"),
        (lambda y, p: (1 - y[0], p.beta * y[0] * y[1] - y[1]), "2 rates for 3"),
        (lambda y, p: (1 - y[0], p.bta * y[1], -y[2]), "did you mean 'beta'"),
    ],
)
def test_what_cannot_be_handled_is_refused_before_any_file_is_made(field, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        scanner.scan(
            Model("own", "SIR", "I", {"beta": 1}, field), axes={"beta": [1, 2]}, out=tmp_path / "map.h5"
        )
    assert not list(tmp_path.iterdir())
