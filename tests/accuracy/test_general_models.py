"""Kinds of model beyond the plane, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq, root

import scanner
from scanner import InputError, Model, Regime
from scanner.inputs.model.reader import parse_model
from scanner.regimes import Reason
from tests import oracles, zoo
from tests.zoo import QUARANTINE

SIS = """
infected = ["I"]
parameters = { beta = 2, gamma = 1, iota = 0.01, p = 1 }
initial = { S = 1 }
[flows]
"S -> I" = "RATE"
"I -> S" = "gamma*I"
"""
STRAINS = """
infected = ["A", "B"]
transmission = "a"
parameters = { a = 2, b = 3, mu = 0.1 }
[equations]
S = "mu - mu*S - a*S*A - b*S*B"
A = "a*S*A - A"
B = "b*S*B - B"
"""
ROSS = """
infected = ["x", "y"]
transmission = "a"
parameters = { a = 3, c = 2 }
[equations]
"dx/dt" = "a*y*(1 - x) - x"
"y'" = "c*x*(1 - y) - y"
"""


def sis(rate):
    return parse_model(SIS.replace("RATE", rate), "sis.toml")


def test_an_axis_may_pass_through_zero_imports():
    iota, beta = np.array([0, 1e-9, 0.1]), np.array([0.5, 2])
    found = scanner.scan(sis("(beta*I + iota)*S"), axes={"iota": iota, "beta": beta})
    excess = beta - 1 - iota[:, None]
    root = np.sqrt(excess**2 + 4 * beta * iota[:, None])
    level = np.where(excess > 0, (excess + root) / (2 * beta), 2 * iota[:, None] / (root + np.abs(excess)))
    np.testing.assert_allclose(found.level, np.where(level > 0, level, np.nan), rtol=1e-8)
    np.testing.assert_allclose(found.R0, [beta, [np.nan] * 2, [np.nan] * 2], rtol=1e-12)
    assert found.regime[0, 0] == Regime.extinction


def test_r0_is_no_axis_where_it_has_no_meaning():
    with pytest.raises(InputError, match=r"R0 cannot be given.*give beta instead"):
        scanner.scan(sis("(beta*I + iota)*S"), axes={"R0": [1, 2]})


def test_r0_of_a_power_of_the_infected_is_infinite_or_zero():
    found = scanner.scan(sis("beta*S*I^p"), {"beta": 5}, axes={"p": [0.97, 1, 2]})
    np.testing.assert_allclose(found.R0, [np.inf, 5, 0], rtol=1e-12)
    assert found.regime.values.tolist() == [Regime.endemic, Regime.endemic, Regime.bistable]
    assert found.level[2] == pytest.approx((1 + np.sqrt(1 - 4 / 5)) / 2)


def test_a_power_next_to_one_is_judged_by_its_limit():
    """The other equilibrium lies at (1/beta)^(1/(p - 1)), which is below 1e-300."""
    found = scanner.scan(sis("beta*S*I^p"), points={"p": [1.001, 0.999], "beta": [5, 0.2]})
    assert found.regime.values.tolist() == [Regime.bistable, Regime.endemic]
    assert found.R0.values.tolist() == [0, np.inf] and found.level[1] < 1e-50
    assert scanner.compare(found, cycles=0).contradicted == 0


def test_the_fitter_strain_wins_and_equal_ones_count_once():
    a = np.array([0.5, 2, 3, 4])
    found = scanner.scan(parse_model(STRAINS, "strains.toml"), axes={"a": a}, outputs={"first": "A"})
    assert (found.regime == Regime.endemic).all()
    np.testing.assert_allclose(found.R0, np.maximum(a, 3), rtol=1e-10)
    np.testing.assert_allclose(found.level, 0.1 * (1 - 1 / np.maximum(a, 3)), rtol=1e-8)
    np.testing.assert_allclose(found["first"][[0, 1, 3]], [0, 0, 0.075], atol=1e-12)


def test_curves_of_strains_lie_where_their_r0_are_equal(tmp_path):
    (tmp_path / "strains.toml").write_text(STRAINS)
    axes = {"a": np.linspace(0.3, 2.9, 9), "b": np.linspace(0.4, 3.2, 9)}
    found = scanner.scan(tmp_path / "strains.toml", axes=axes)
    curves = scanner.curves(found, "a", "b", numerical=False).curves
    a, b = np.concatenate([[curve.x, curve.y] for curve in curves], axis=1)
    misses = np.abs([np.maximum(a, b) - 1, np.where(a > 0.99, a - b, np.inf)])
    assert {curve.kind for curve in curves} == {"transcritical"}
    assert np.median(misses.min(axis=0)) < 1e-5 and misses.min(axis=0).max() < 0.03  # the corner is rounded
    assert a.max() > 2.8 and a.min() < 0.4 and b.min() < 0.5


def test_every_compartment_may_be_infected():
    found = scanner.scan(parse_model(ROSS, "ross.toml"), axes={"a": [0.4, 3]})
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]
    assert found.level[1] == pytest.approx(5 / 8 + 5 / 9)


def test_one_equation_is_a_model():
    model = Model("logistic", ["I"], ["I"], {"beta": 2}, lambda y, p: [p.beta * y[0] * (1 - y[0]) - y[0]])
    np.testing.assert_allclose(scanner.scan(model, axes={"R0": [0.5, 4]}).level, [np.nan, 0.75])
    assert scanner.simulate(model, {"I": 0.01}, [0, 50]).I[-1] == pytest.approx(0.5, rel=1e-5)


def test_a_python_model_has_several_totals_and_a_parameter_named_r0():
    def field(y, p):
        S, I, U, V = y
        hosts, vectors = p.R0 * S * V / p.M - I, p.R0 * U * I / p.H - V
        return -hosts, hosts, -vectors, vectors

    model = Model(
        "vectors", "SIUV", "IV", {"R0": 2, "H": 100, "M": 7000}, field, initial={"S": "H", "U": "M"}
    )
    found = scanner.scan(model, axes={"R0": [0.1, 2]}, outputs={"hosts": "S + I", "vectors": "U + V"})
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]
    np.testing.assert_allclose([found.hosts, found.vectors], [[100, 100], [7000, 7000]], rtol=1e-9)


def test_imports_fill_a_trajectory_that_starts_without_infection():
    orbit = scanner.simulate(sis("iota*S + 0*beta*I"), {"S": 1, "I": 0}, [0, 1, 2], iota=0.5)
    np.testing.assert_allclose(orbit.I, (1 - np.exp(-1.5 * orbit.time)) / 3, rtol=1e-5, atol=1e-12)


def test_a_trajectory_may_start_in_a_stage_that_is_not_listed_as_infected():
    text = zoo.path("seirs").read_text()
    whole, shorter = (
        scanner.simulate(parse_model(each, "seirs"), {"S": 0.9, "E": 0.1}, [2000, 2003, 2020])
        for each in (text, text.replace('["E", "I"]', '["I"]'))
    )
    assert shorter.I[0] == 0 < shorter.I[1]
    np.testing.assert_allclose(shorter.I, whole.I, rtol=1e-5)


def test_an_invalid_point_has_no_r0():
    model = parse_model(STRAINS.replace("mu = 0.1", 'mu = { default = 0.1, domain = "positive" }'), "m.toml")
    found = scanner.scan(model, axes={"mu": [-1, 0.1]})
    assert found.reason.values.tolist() == [Reason.outside_domain, 0]
    np.testing.assert_allclose(found.R0, [np.nan, 3])


@pytest.mark.parametrize(
    ("rate", "advice"),
    [
        ("beta*S*I(t - 1)", r"delayed\(x, tau, 10\)"),
        ("beta*S*delay(I, 2)", r"delayed\(x, tau, 10\)"),
        ("beta*S*I - iota", r"min\(h, k\*I\)"),
    ],
)
def test_a_refusal_names_the_way_round(rate, advice):
    with pytest.raises(InputError, match=advice):
        scanner.scan(sis(rate), axes={"beta": [1, 2]})


def test_the_command_says_what_was_understood(command):
    said = command("models", zoo.path("head_counts")).stdout
    assert "= Npop, which divides the contacts" in said and "S -> " in said and "R0" in said


def test_a_map_without_a_verdict_fails(command, tmp_path):
    (tmp_path / "growth.toml").write_text('infected = ["I"]\nparameters.beta = 2\nequations.I = "beta*I - I"')
    (tmp_path / "run.toml").write_text('model = "growth.toml"\naxes.beta = [2, 3]')
    done = command("run", "run.toml")
    assert done.returncode == 1 and "without bound" in done.stdout + done.stderr


def test_weakly_coupled_groups_combine_their_stable_states():
    """Each group alone is free of infection, or has strain A or strain B, which both need a crowd."""
    flows = [
        f'"S{g} -> {s}{g}" = "{rate}*({s}{g} + c*{s}{other})^2*S{g}"\n"{s}{g} -> S{g}" = "{s}{g}"'
        for g, other in ("12", "21")
        for s, rate in (("A", "beta"), ("B", "7"))
    ]
    head = 'infected = ["A1", "A2", "B1", "B2"]\nparameters = { beta = 8, c = 1e-4 }\n'
    model = parse_model(head + "initial = { S1 = 1, S2 = 1 }\n[flows]\n" + "\n".join(flows), "groups.toml")
    found = scanner.scan(model, axes={"beta": [3, 6, 8]})
    assert found.stable_free.all() and found.stable_endemic.values.tolist() == [3, 8, 8]


@pytest.mark.parametrize("bracket", [(0.01, 1), (1, 50)])
def test_a_slow_spiral_is_decided_beside_its_hopf_point_though_the_population_drifts_too(bracket):
    rates, rest, growth = zoo.quarantine_rates, zoo.quarantine_rest, zoo.quarantine_growth
    xi = brentq(growth, *bracket) * np.array([0.997, 1.003])
    is_periodic = np.array([growth(each) > 0 for each in xi])
    found = scanner.scan(QUARANTINE, axes={"xi": xi})
    np.testing.assert_array_equal(found.regime, np.where(is_periodic, Regime.periodic, Regime.endemic))

    cycle, own = found.isel(xi=is_periodic.argmax()), xi[is_periodic.argmax()]

    def gaps(x):
        """Of an orbit from a peak. The division keeps the search from the equilibrium."""
        end = oracles.solve(lambda _, z: rates(z, own), x[:4], x[4]).y[:, -1]
        return np.r_[end - x[:4], rates(x[:4], own)[1]] / (x[1] - rest(own)[1])

    start = rest(own)
    start[1] = np.log(float(cycle.peak))
    times, states = oracles.peaks(lambda _, z: rates(z, own), start, 200, lambda rise: rise[1])
    shot = root(gaps, [*states[-1], times[-1] - times[-2]], tol=1e-10)
    assert np.abs(shot.fun).max() < 1e-9
    np.testing.assert_allclose([cycle.peak, cycle.period], [np.exp(shot.x[1]), shot.x[4]], rtol=1e-3)
