"""Models on which a plausible method gives a wrong answer, or none. Each stands for a kind."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import scanner
from experiments.variations.forms import backwards
from scanner import InputError, Regime
from scanner.inputs.model.reader import parse_model, read_model
from scanner.regimes import Reason
from tests import zoo
from tests.commands import ROOT

CASES = ROOT / "data" / "cases"


def test_just_above_the_threshold_a_fast_stage_invents_no_equilibrium():
    random = np.random.default_rng(0)
    excess, omega, sigma = (10 ** random.uniform(*decades, 300) for decades in ((-11, -2), (-3, 0), (-1, 6)))
    excess[:2], omega[:2], sigma[:2] = (1e-4, 1e-7), 1, 1e5
    r0 = 1 + excess
    found = scanner.scan(zoo.path("seirs"), points={"R0": r0, "omega": omega, "sigma": sigma})
    exposed = 0.10004 / sigma  # for each infectious host
    level = 1e6 * (r0 - 1) / r0 * (1 + exposed) / (1 + exposed + 0.1 / (omega + 4e-5))
    assert (found.regime == Regime.endemic).all()
    assert (np.abs(found.level / level - 1) < 1e-7 + 1e-12 / excess).all()
    below = scanner.scan(zoo.path("seirs"), points={"R0": 1 - excess, "omega": omega, "sigma": sigma})
    assert (below.regime == Regime.extinction).all()


def test_where_rounding_could_decide_a_point_is_right_or_on_a_bifurcation():
    found = scanner.scan(zoo.path("seirs"), {"sigma": 1e5}, axes={"R0": 1 + np.geomspace(2e-14, 1e-9, 200)})
    assert ((found.regime == Regime.endemic) | (found.reason == Reason.on_bifurcation)).all()


def test_compartments_that_fill_from_nothing_hide_no_invasion():
    axes = {"kappa": np.linspace(0.05, 0.2, 12), "beta": np.linspace(150, 400, 12)}
    models = (model := read_model(zoo.path("boosting"))), backwards(model).model
    one, other = (scanner.scan(each, {"nu": 27.5021}, axes) for each in models)
    assert not one.reason.any() and (one.regime == other.regime).all()
    found = scanner.scan(model, {"nu": 27.5021, "kappa": 0.1099}, {"beta": [238.7051]})
    assert found.level.item() == pytest.approx(0.00104323, rel=1e-5)


THINNED_OUT = dict(
    Lambda_h=0.028343,
    psi_h=9.9592e-05,
    psi_v=0.44352,
    beta_vh=1.0017,
    beta_hv=0.01473,
    beta_vh_r=0.0093089,
    sigma_v=0.65588,
    sigma_h=19.062,
    nu_h=0.077776,
    nu_v=0.11662,
    gamma_h=0.0038386,
    delta_h=0.00043816,
    rho_h=0.012953,
    mu1h=4.7554e-05,
    mu2h=8.1791e-08,
    mu1v=0.11939,
    mu2v=0.00026014,
)


def test_an_infection_that_lasts_only_among_few_hosts():
    points = {name: [value] for name, value in THINNED_OUT.items()}
    found = scanner.scan(zoo.path("malaria_seven"), points=points).squeeze()
    assert found.regime == Regime.bistable and found.level == pytest.approx(443.9, rel=2e-3)


def test_a_share_may_be_implied():
    g = np.array([0.1, 0.1795, 0.1796, 0.3, 0.3927, 0.3928, 0.6])
    found = scanner.scan(CASES / "coral.toml", axes={"g": g})
    assert (
        found.regime.values.tolist() == [Regime.endemic] * 2 + [Regime.bistable] * 3 + [Regime.extinction] * 2
    )
    np.testing.assert_allclose(found.level[:5], 1 - g[:5] / 0.8, rtol=1e-9)


def test_seasonal_vectors_beside_implied_hosts():
    found = scanner.scan(
        CASES / "mosquito_seasons.toml", axes={"bites": [9, 10, 30, *np.linspace(2, 60, 13)]}
    )
    assert found.regime[:3].values.tolist() == [Regime.extinction, Regime.extinction, Regime.endemic]
    assert found.level[2] == pytest.approx(0.418935, rel=1e-3)
    np.testing.assert_array_equal(found.regime, np.where(found.R0 < 1, Regime.extinction, Regime.endemic))


def test_an_axis_may_start_from_no_births():
    mu = np.array([0, 1e-6, 1e-3])
    found = scanner.scan(CASES / "no_births.toml", axes={"mu": mu})
    np.testing.assert_allclose(found.level, 1e7 * (1 - (0.1 + mu) / 0.5) / (1 + 0.1 / (0.01 + mu)), rtol=1e-8)
    assert scanner.compare(found, cycles=0).contradicted == 0
    assert scanner.point(CASES / "no_births.toml").level == pytest.approx(727_273, rel=1e-6)


def test_an_epidemic_without_new_hosts_dies_out_at_the_edge_of_a_map():
    found = scanner.scan(CASES / "no_births.toml", axes={"omega": [0, 0.01]})
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]
    assert np.isnan(found.R0[0]) and found.R0[1] == pytest.approx(5)


def test_an_infection_that_is_inherited_may_outlast_hosts_without_births():
    found = scanner.scan(zoo.path("vertical"), axes={"bx": [0]})
    assert found.regime.item() == Regime.endemic and found.level.item() == pytest.approx(1 - 0.3 / 0.8)


def test_without_recovery_all_hosts_end_up_infected():
    found = scanner.scan(zoo.path("head_counts"), {"Npop": 1094}, {"gamma": [0]})
    assert found.regime.item() == Regime.endemic and found.level.item() == pytest.approx(1094)


def test_a_cycle_whose_troughs_underflow_when_they_are_squared():
    def field(t, z):
        I, N = np.exp(z[2]), np.exp(z).sum()
        death = 0.5 + 0.125 * N
        return (
            1 - death - 80 * I,
            80 * np.exp(z[0] + z[2] - z[1]) - 13 - death,
            13 * np.exp(z[1] - z[2]) - death,
        )

    def peak(t, z):
        return z[2]

    peak.direction = 1
    times = solve_ivp(
        field, (0, 9000), [1, -3, -3], "LSODA", rtol=1e-9, atol=1e-9, max_step=1, events=peak
    ).t_events[0]
    found = scanner.scan(zoo.path("rabies"), {"beta": 80}, {"alpha": [0]})
    assert found.period.item() == pytest.approx(times[-1] - times[-2], rel=1e-3)


def test_a_small_basin_under_forcing():
    found = scanner.point(zoo.path("measles_seasonal"), beta=995.3201, b1=0.2167)
    assert (found.regime, [cycle.period for cycle in found.cycles]) == ("bistable", [2, 5])


def test_a_long_cycle_that_is_left_in_its_trough_is_no_extinction():
    values = dict(beta=0.19652033769460245, b=0.24337957471957808, amplitude=0.061509486956597484)
    found = scanner.scan(zoo.path("beds_seasonal"), values, {"T": [6.281087827236952]}).squeeze()
    assert found.R0 > 1 and found.regime == Regime.periodic and found.log10_trough < -25


def test_chaos_does_not_pass_for_a_cycle_while_its_troughs_deepen():
    values = dict(beta=0.19834765980098476, b=0.21464871449174408, amplitude=0.060911052132406975)
    found = scanner.scan(zoo.path("beds_seasonal"), values, {"T": [3.897739661053794]}).squeeze()
    assert found.regime == Regime.irregular  # a plain Runge-Kutta orbit does not repeat in 20,000 periods


def test_removal_at_a_constant_rate_is_no_regime(caplog):
    found = scanner.scan(CASES / "constant_removal.toml", axes={"p": [0.6]})
    assert (found.regime.item(), found.reason.item()) == (Regime.invalid, Reason.outside_domain)
    assert "S can fall below zero" in caplog.text and "min(h, k*S)" in caplog.text
    assert scanner.compare(found, cycles=0).contradicted == 0


CLOCK = """
infected = ["I"]
parameters = { beta = 3 }
equations = { S = "1 - S - contacts*S*I", I = "contacts*S*I - I", T = "1" }
definitions = { contacts = "beta*(1 + sin(T)/2)" }
"""


@pytest.mark.parametrize("model", [read_model(CASES / "oscillator.toml"), parse_model(CLOCK, "clock.toml")])
def test_compartments_that_stand_in_for_the_time_are_refused(model):
    with pytest.raises(InputError, match="forcing_period"):
        scanner.point(model)


# Cells are renewed at a fixed rate, which the healthy and the infected share. The virus V is not listed.
SHARED_RENEWAL = """
infected = ["I"]
parameters = { beta = 0.02, r = 10, s = 0.1 }
[equations]
T = "r*T/(T + I) - 0.1*T - beta*T*V"
I = "beta*T*V + s*r*I/(T + I) - I"
V = "3*I - 2*V"
"""


def test_a_quotient_of_empty_compartments_is_no_import():
    beta = np.array([0.003, 0.02])
    found = scanner.scan(parse_model(SHARED_RENEWAL, "renewal.toml"), axes={"beta": beta})
    np.testing.assert_array_equal(found.stable_free, 150 * beta + 0.01 < 1)
    np.testing.assert_array_equal(found.R0 < 1, found.stable_free)
    assert np.isfinite(found.R0).all()


# What is named as new infections takes from the infected, so F has a negative entry.
MISNAMED = """
infected = ["A", "B"]
new_infections = ["-> A", "-> B"]
parameters = { beta = 3, c = 4 }
[flows]
"-> S" = "1 - S"
"-> A" = "beta*S*A*(1 - c)"
"-> B" = "S*(A + B/2)"
"B -> A" = "B/10"
"A ->" = "A"
"B ->" = "B"
"""


def test_r0_never_contradicts_the_stability_of_the_free_state(caplog):
    model = parse_model(MISNAMED, "misnamed.toml")
    found = scanner.scan(model, axes={"c": [0.9, 4]})
    assert found.stable_free.all() and found.R0[0] < 1 and np.isnan(found.R0[1])
    assert "R0 is NaN at 1 point" in caplog.text and "new_infections" in caplog.text
    assert scanner.compare(found, cycles=0).contradicted == 0


def test_hosts_that_vanish_with_the_infection_are_one_attractor():
    text = 'infected = ["y"]\nparameters.beta = 1\n[equations]\nx = "4*x*y*(1 - x - y) - x/9 - beta*x*y"\n'
    found = scanner.point(parse_model(text + 'y = "beta*x*y + 2*y*y*(1 - x - y) - y/5"', "helpers.toml"))
    assert [at.state for at in found.equilibria if at.stable and at.kind == "free"] == [{"x": 0, "y": 0}]
    assert found.hosts == ()


def test_five_strains_that_exclude_each_other_have_five_cycles():
    """Alone, strain k is a predator in the Rosenzweig-MacArthur model. Rivals kill each other."""
    names, deaths = [f"P{k}" for k in range(5)], [0.1, 0.12, 0.14, 0.16, 0.18]
    lines = [f'S = "S*(1 - S) - S*({" + ".join(names)})/(0.3 + S)"']
    for name, death in zip(names, deaths, strict=True):
        rivals = " + ".join(other for other in names if other != name)
        lines.append(f'{name} = "{name}*(beta*S/(0.3 + S) - {death} - 20*({rivals}))"')
    head = f"infected = {json.dumps(names)}\nparameters.beta = 0.5\n[equations]\n"
    found = scanner.scan(parse_model(head + "\n".join(lines), "five.toml"), axes={"beta": [0.5]}).squeeze()
    assert (found.regime, found.stable_cycles, found.stable_endemic) == (Regime.bistable, 5, 0)


# X leaves its middle state of rest so slowly that a run which starts there closes its cycle first.
THREE_HABITATS = """
infected = ["I"]
parameters = { beta = 0.5 }
[equations]
S = "S*(1 - S) - S*I/(0.3 + S)"
I = "I*(beta*S/(0.3 + S) - 0.1 - 0.03*X)"
X = "-0.004*X*(X - 0.5)*(X - MIDDLE)*(X - 2)"
"""


@pytest.mark.parametrize(("middle", "reached"), [("1.1", [0.5, 2]), ("1", [0.5])])
def test_a_cycle_that_repels_in_one_direction_is_no_attractor(middle, reached):
    """What can leave neither 0 nor 1 is taken for a share, and so lies between them."""
    found = scanner.point(parse_model(THREE_HABITATS.replace("MIDDLE", middle), "habitats.toml"))
    assert sorted(cycle.state["X"] for cycle in found.cycles) == pytest.approx(reached, rel=1e-3)


def test_the_band_beside_a_hopf_curve_is_decided_by_its_eigenvalues():
    growth = zoo.quarantine_growth
    offsets = np.outer([-1, 1], [1e-3, 1e-4, 1e-5, 1e-6]).ravel()
    xi = np.outer([brentq(growth, *bracket) for bracket in ((0.01, 1), (1, 50))], 1 + offsets).ravel()
    found = scanner.scan(zoo.QUARANTINE, points={"xi": xi})
    np.testing.assert_array_equal(
        found.regime, [Regime.periodic if growth(x) > 0 else Regime.endemic for x in xi]
    )


@pytest.mark.parametrize(
    ("name", "given", "ran"),
    [
        ("seirs", {"method": "Dopri5", "precision": "mixed"}, {"method": "Rodas4", "precision": "double"}),
        ("seirs", {}, {"method": "Rodas4"}),
        ("head_counts", {"method": "Tsit5"}, {"method": "Tsit5"}),
    ],
)
def test_a_setting_that_is_overridden_gets_a_notice_and_the_map_records_what_ran(name, given, ran, caplog):
    found = scanner.scan(zoo.path(name), axes={"R0": [2]}, solver=given)
    assert json.loads(found.attrs["solver"]).items() >= ran.items()
    said = [record.message.partition(":")[0] for record in caplog.records]
    assert said == [f"solver.{key}" for key in given if given[key] != ran[key]]


@pytest.mark.parametrize("name", ["rival_strains", "head_counts"])
def test_compare_finds_an_r0_that_the_engine_has_wrong(name, monkeypatch):
    from scanner.backends.classifier import Classifier

    def spoiled(*arguments, **keywords):
        layers, details = through(*arguments, **keywords)
        return layers | {"R0": 1.001 * layers["R0"]}, details

    through = Classifier._through
    monkeypatch.setattr(Classifier, "_through", spoiled)
    model = read_model(zoo.path(name))
    found = scanner.scan(model, points={model.transmission: [model.defaults[model.transmission]]})
    assert [wrong.layer for wrong in scanner.compare(found, cycles=0).contradictions] == ["R0"]


def test_at_r0_of_one_a_run_that_sinks_out_of_sight_leaves_the_point_decided():
    """Hosts that renew themselves over decades keep an outbreak's trough at e^-200, where nothing grows."""
    text = """infected = "I"
[indices]
k = 3
[data]
c = [1, 4, 20]
n = [40000, 8000, 1000]
[parameters]
beta = 1e-3
K = 100
[definitions]
treated = "0.05/(1 + sum(j, I[j])/K)"
[flows]
"-> S[k]" = "n[k]/12775"
"S[k] -> I[k]" = "beta*c[k]*S[k]*sum(j, c[j]*I[j])/92000"
"I[k] -> S[k]" = "I[k]/180"
"I[k] -> T[k]" = "treated*I[k]"
"T[k] -> S[k]" = "T[k]/30"
"S[k] ->" = "S[k]/12775"
"I[k] ->" = "I[k]/12775"
"T[k] ->" = "T[k]/12775"
"""
    model, beds = parse_model(text, "clinic.toml"), np.geomspace(10, 300, 6)
    found = scanner.scan(model, axes={"R0": [1, 1 + 1e-6], "K": beds})
    assert (found.regime == scanner.Regime.endemic).all()
    np.testing.assert_allclose(*found.level.values, rtol=1e-5)
    assert scanner.point(model, R0=1, K=10).regime == "endemic"


@pytest.mark.parametrize("cell", ["", "[a]"])
def test_only_the_chosen_piece_counts_and_a_power_keeps_its_domain(cell):
    text = f"""infected = "I"
{"indices.a = 2" * bool(cell)}
[parameters]
beta = 0.5
D = 0
q = 1.5
n = 2
[flows]
"S{cell} -> I{cell}" = "S{cell}*(1 - (1 - beta*I{cell})^n)"
"I{cell} -> S{cell}" = "I{cell}*(0.4*(1 - (1 - q)^n) + where(D, 1/D, 0))"
"""
    found = scanner.scan(parse_model(text, "m.toml"), axes={"D": [0, 4]})
    levels = [brentq(lambda x, g=g: (1 - x) * (1 - x / 4) - g, 0, 1) for g in (0.3, 0.55)]
    np.testing.assert_allclose(found.level / (2 if cell else 1), levels, rtol=1e-7)
    np.testing.assert_allclose(found.R0, [1 / 0.3, 1 / 0.55], rtol=1e-7)
    assert scanner.compare(found, cycles=0).contradicted == 0
