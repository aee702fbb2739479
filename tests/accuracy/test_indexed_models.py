"""Models with ages, degrees and stages, against NumPy, SciPy and the same models written out."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import scanner
from scanner.checks.reference import read_reference
from scanner.coordinates.building import system_of
from scanner.inputs.model.reader import parse_model
from tests import grouped, oracles, zoo
from tests.commands import BACKENDS, MODELS

LAYERS = "regime", "stable_free", "stable_endemic", "stable_cycles"
SIZES = np.linspace(900, 300, 16)
WANING = """
infected = ["I"]
parameters = { beta = 3, gamma = 1, tau = 10 }
[flows]
"S -> I" = "beta*S*I"
"I -> R" = "gamma*I"
"R -> S" = { after = "tau", stages = STAGES }
[initial]
S = 1
"""


@BACKENDS
def test_sixteen_groups_have_the_r0_and_the_level_of_numpy(backend):
    model, random = grouped.seirs(grouped.CONTACTS, SIZES), np.random.default_rng(0)
    points = {name: at * random.uniform(0.4, 2.5, 8) for name, at in model.defaults.items()}
    points["beta"][0] = 0.002
    outputs = {"children": "E[1] + I[1]", "exposed": "sum(a, E[a])"}
    found = scanner.scan(model, points=points, outputs=outputs, solver={"backend": backend})
    for row, values in enumerate(zip(*points.values(), strict=True)):
        r0, infected = grouped.seirs_by_numpy(grouped.CONTACTS.to_numpy(), SIZES, *values)
        assert found.R0[row] == pytest.approx(r0, rel=1e-9)
        assert found.regime[row] == (scanner.Regime.endemic if r0 > 1 else scanner.Regime.extinction)
        assert np.nan_to_num(found.level[row]) == pytest.approx(infected.sum(), rel=1e-8, abs=1e-9)
        assert found.children[row] == pytest.approx(infected[0], rel=1e-6, abs=1e-9)
    assert not system_of(model).structure.has_groups


def attractors_by_scipy(values, outbreaks=(-6.0, 1.0, 4.0, 7.0)):
    """The least and the greatest logarithm of the level, late in each run. None where it fades."""
    field, hosts, found = grouped.ages_field(**values), np.log(np.linspace(6000, 5000, 16)), []
    for outbreak, immune in [*zip(outbreaks, [0.0] * 4, strict=True), (3.0, 7.0), (4.5, 7.8)]:
        start = np.concatenate(
            [np.log(np.exp(hosts) - np.exp(immune)), np.full(16, outbreak), np.full(16, immune)]
        )
        times = np.linspace(450, 600, 30_000)
        z = oracles.solve(field, start, 600, method="LSODA", rtol=1e-8, atol=1e-8, t_eval=times).y[16:32]
        u = np.logaddexp.reduce(z)
        found.append(None if u.max() < -30 else (u.min(), u.max()))
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "r0", "regime"),
    [(1.4, 0.77, "extinction"), (0.65, 0.95, "bistable"), (30, 1.25, "periodic"), (300, 1.07, "endemic")],
)
def test_ageing_and_shared_beds_agree_with_brute_force(b, r0, regime):
    values = {"b": b, "omega": 0.55, "mu0": 25, "mu1": 35.5, "births": 1300}
    found = scanner.point(MODELS / "ages.toml", values, R0=r0)
    ends = attractors_by_scipy(values | {"beta": found.parameters["beta"]})
    rests = {round(np.exp(end[1]), 1) for end in ends if end and end[1] - end[0] < 1e-4}
    cycles = [end for end in ends if end and end[1] - end[0] >= 1e-4]
    assert (found.regime, found.stable_free, found.stable_endemic) == (regime, None in ends, len(rests))
    assert [*rests] == pytest.approx([found.level] * len(rests), abs=0.06)
    assert found.stable_cycles == bool(cycles)
    for low, high in cycles:
        assert (found.peak, found.log10_trough) == pytest.approx((np.exp(high), low / np.log(10)), rel=2e-3)


def test_the_network_as_a_file_gets_every_reference_row_right():
    points, answers = read_reference("network")
    found = scanner.scan(MODELS / "network.toml", points=points)
    for layer in LAYERS:
        np.testing.assert_array_equal(found[layer], answers[layer], err_msg=layer)
    np.testing.assert_allclose(found.level, answers["level"], rtol=1e-4)


def leaky_vaccine_levels(k, p, beta, gamma, mu, phi, omega, leak):
    """Each class is linear once θ is held."""

    def excess(theta):
        force, none = beta * k * theta, 0 * k
        rows = [
            [-force - phi - mu, omega + none, gamma + none],
            [phi + none, -leak * force - omega - mu, none],
            [force, leak * force, -gamma - mu + none],
        ]
        infected = np.linalg.solve(np.moveaxis(rows, -1, 0), np.array([-mu, 0, 0]))[:, 2]
        return k * p @ infected / (k @ p) / theta - 1

    grid = np.geomspace(1e-7, 1, 400)
    signs = np.sign([*map(excess, grid)])
    return excess(1e-14) + 1, [
        brentq(excess, *grid[at : at + 2], xtol=1e-15) for at in np.flatnonzero(np.diff(signs))
    ]


@pytest.mark.parametrize("groups", [None, pytest.param("all", marks=pytest.mark.slow)])
def test_a_leaky_vaccine_on_a_network_agrees_with_scipy(groups):
    k, values = np.arange(0.0, 61), {"gamma": 0.4, "mu": 0.003, "phi": 0.12, "omega": 0.001, "leak": 0.06}
    p, regimes = (1 + k) ** -2.2 / ((1 + k) ** -2.2).sum(), []
    network = {"degrees": dict(zip(k, p, strict=True)), "groups": groups}
    for beta in (0.03, 0.2, 0.5):
        found = scanner.point(MODELS / "leaky_vaccine.toml", values, beta=beta, network=network)
        r0, levels = leaky_vaccine_levels(k, p, beta, **values)
        assert pytest.approx(r0, rel=1e-6) == found.R0
        assert [at.level for at in found.equilibria[1:]] == pytest.approx(levels, rel=1e-5)
        assert [sum(at.state[name] for name in "SVI") for at in found.equilibria] == pytest.approx(
            [1] * (1 + len(levels)), rel=1e-5
        )
        regimes.append(found.regime)
    assert regimes == ["extinction", "bistable", "endemic"]


def test_the_fold_of_a_leaky_vaccine_is_whole_and_agrees_with_scipy():
    k, values = np.arange(1.0, 9), {"gamma": 0.4, "mu": 0.003, "phi": 0.12, "omega": 0.001}
    p, leaks = k**-2.2 / (k**-2.2).sum(), np.geomspace(0.03, 0.2, 3)
    axes, network = {"leak": leaks, "R0": [0.3, 0.99]}, {"degrees": dict(zip(k, p, strict=True))}
    found = scanner.curves(scanner.scan(MODELS / "leaky_vaccine.toml", values, axes, network=network))
    (fold,) = found.curves
    assert fold.kind == "fold"
    assert [fold.y.min(), fold.y.max()] == pytest.approx(leaks[[0, -1]], rel=1e-4)
    for r0, leak in zip(fold.x[::20], fold.y[::20], strict=True):
        beta = r0 / leaky_vaccine_levels(k, p, 1, leak=leak, **values)[0]
        sides = (leaky_vaccine_levels(k, p, beta * side, leak=leak, **values)[1] for side in (0.999, 1.001))
        assert [*map(len, sides)] == [0, 2]


def hopf_by_characteristic_equation(stages, beta, gamma):
    """The least mean stay at which λ + βI(1 + γ(1 - (1 + λτ/n)^-n)/λ) has an imaginary root."""

    def residual(at):
        tau, root = at[0], 1j * at[1]
        level = (1 - gamma / beta) / (1 + gamma * tau)
        value = root + beta * level * (1 + gamma * (1 - (1 + root * tau / stages) ** -stages) / root)
        return value.real, value.imag

    tries = (
        fsolve(residual, (tau, 6 / tau), xtol=1e-13, full_output=True) for tau in np.geomspace(3, 3000, 40)
    )
    return min(at[0] for at, _, flag, _ in tries if flag == 1 and at[0] > 0 and abs(at[1]) > 1e-3)


@pytest.mark.parametrize(
    "stages", [3, pytest.param(10, marks=pytest.mark.slow), pytest.param(50, marks=pytest.mark.slow)]
)
def test_immunity_in_stages_has_the_hopf_point_of_its_characteristic_equation(stages):
    model, values = parse_model(WANING.replace("STAGES", str(stages)), "waning"), {"beta": 1.4, "gamma": 1.3}
    tau = hopf_by_characteristic_equation(stages, **values)
    found = scanner.scan(model, values, {"tau": [0.97 * tau, 1.03 * tau]})
    assert found.regime.values.tolist() == [scanner.Regime.endemic, scanner.Regime.periodic]
    near = (
        scanner.point(model, values, tau=tau * (1 + side), solver={"max_steps": 100})
        for side in (-1e-7, 1e-7)
    )
    assert [at.equilibria[1].stable for at in near] == [True, False]


def test_a_delay_is_the_chain_that_it_stands_for():
    head = 'infected = ["I"]\nparameters = { beta = 3, tau = 6, c = 300 }\n[equations]\n'
    head += 'S = "0.3*(1 - S) - cases"\nI = "cases - I"\n'
    chain = 'D1 = "3/tau*(I - D1)"\nD2 = "3/tau*(D1 - D2)"\nD3 = "3/tau*(D2 - D3)"\n'
    cases = '[definitions]\ncases = "beta*S*I/(1 + (c*{})^3)"'
    models = (
        parse_model(text, "fear")
        for text in (head + cases.format("delayed(I, tau, 3)"), head + chain + cases.format("D3"))
    )
    one, other = (scanner.scan(model, axes={"tau": [0.1, 0.3, 5], "R0": [0.9, 2.5]}) for model in models)
    assert {*one.regime.values.ravel()} == {1, 3, 4}
    assert_alike(one, other)


def assert_alike(one, other):
    assert not (one.regime == scanner.Regime.undecided).any()
    zoo.assert_right(one, other)
    np.testing.assert_allclose(one.level, other.level, rtol=1e-7)
    np.testing.assert_allclose(one.beta, other.beta, rtol=1e-9)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_an_indexed_model_gives_the_results_of_the_same_written_out(seed):
    axes = {"b": [0.002, 0.03], "R0": [0.3, 0.55, 0.7, 0.93, 1.2, 3]}
    one, other = (scanner.scan(parse_model(text, "random"), axes=axes) for text in grouped.random_pair(seed))
    assert_alike(one, other)
    assert one.stable_endemic.max() > (2 if seed % 2 == 0 else 0)
