"""Forced models and chaos, against SciPy."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import scanner
from experiments.variations.forms import with_fast_stage
from scanner import InputError, Model, Regime
from scanner.inputs.model.reader import parse_model, read_model
from tests import zoo
from tests.commands import ROOT

MEASLES, BEDS, CHAIN = map(zoo.path, ("measles_seasonal", "beds_seasonal", "food_chain"))
SIR = """
infected = ["I"]
forcing_period = 1
[parameters]
beta = 1000
b1 = 0.1
[equations]
S = "0.02 - beta*(1 + b1*SEASON)*S*I - 0.02*S"
I = "beta*(1 + b1*SEASON)*S*I - 50*I"
"""


def sir(season):
    return parse_model(SIR.replace("SEASON", season), "sir")


def precisely(field, span, start, **options):
    return solve_ivp(field, span, start, "DOP853", rtol=1e-9, atol=1e-9, **options)


def measles(beta, b1):
    def field(t, z):
        S, E, I = np.exp(z)
        force = beta * (1 + b1 * np.cos(2 * np.pi * t)) * I
        return np.array([0.02 / S - force - 0.02, force * S / E - 45.62, 45.6 * E / I - 73.02])

    return field


def chain(b1):
    def field(t, z):
        X, Y, Z = np.exp(z)
        low, high = 5 / (1 + b1 * X), 0.1 / (1 + 2 * Y)
        return np.array([1 - X - low * Y, low * X - high * Z - 0.4, high * Y - 0.01])

    return field


def exponent(field, start, interval, count):
    """From a second orbit that is brought back beside the first after each interval."""
    pair, growths = np.array([start, start + 1e-5]), []
    for step in range(count):
        span = step * interval, (step + 1) * interval
        both = solve_ivp(
            lambda t, z: field(t, z.reshape(3, 2)).ravel(),
            span,
            pair.T.ravel(),
            "DOP853",
            rtol=1e-7,
            atol=1e-7,
        )
        first, second = both.y[:, -1].reshape(3, 2).T
        growths.append(np.linalg.norm(second - first) / 1e-5)
        pair = np.array([first, first + (second - first) / growths[-1]])
    return np.log(growths[count // 20 :]).mean() / interval


def test_r0_of_sir_is_that_of_the_mean_rate():
    found = scanner.scan(sir("cos(2*pi*t)"), {"beta": 40}, axes={"b1": [0, 0.5, 1]})
    np.testing.assert_allclose(found.R0, 40 / 50, rtol=1e-6)


def threshold(b1):
    def growth(beta):
        def field(t, matrix):
            rates = [[-45.62, beta * (1 + b1 * np.cos(2 * np.pi * t))], [45.6, -73.02]]
            return (rates @ matrix.reshape(2, 2)).ravel()

        last = solve_ivp(field, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-30).y[:, -1]
        return np.log(np.abs(np.linalg.eigvals(last.reshape(2, 2))).max())

    return brentq(growth, 60, 100)


def test_r0_of_seir_follows_the_monodromy_matrix_and_can_be_an_axis():
    found = scanner.scan(MEASLES, {"b1": 0.8}, axes={"R0": [0.99, 1.01]})
    np.testing.assert_allclose(found.beta, threshold(0.8) * found.R0, rtol=1e-6)
    assert threshold(0.8) > 1.05 * threshold(0)
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]


@pytest.mark.slow
def test_a_stage_too_fast_for_explicit_steps_leaves_r0_as_it_is():
    found = scanner.scan(with_fast_stage(read_model(MEASLES)).model, {"b1": 0.8}, axes={"R0": [0.99, 1.01]})
    np.testing.assert_allclose(found.beta, threshold(0.8) * found.R0, rtol=1e-5)
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]


@pytest.mark.slow
def test_theory_traces_and_checks_the_invasion_and_leaves_the_rest_open():
    found = scanner.scan(MEASLES, axes={"b1": [0.1, 0.5, 0.9], "beta": [70, 76, 90]}).load()
    (curve,) = scanner.curves(found, "beta", "b1").curves
    assert curve.kind == "transcritical"
    np.testing.assert_allclose(curve.x[::12], [threshold(b1) for b1 in curve.y[::12]], rtol=1e-4)
    result = scanner.compare(found)
    assert (result.open, result.contradicted, result.unexplained) == (9, 0, 0)
    found.stable_free[0, 2], found.regime[0, 2] = 1, Regime.bistable
    assert [wrong.layer for wrong in scanner.compare(found).contradictions] == ["stable_free"]


def test_the_orbit_without_infection_may_be_periodic():
    text = SIR.replace("(1 + b1*SEASON)", "(1 + b1*sin(2*pi*t))").replace('"0.02 -', '"5*(1 + sin(2*pi*t)) -')
    model = parse_model(text.replace("0.02*S", "5*S"), "births")
    found = scanner.scan(model, {"b1": 1}, axes={"beta": [40, 41, 42, 43]})
    # S = 1 + 5 (5 sin - 2 pi cos) / (25 + 4 pi^2), whose sine resonates with that of the transmission.
    np.testing.assert_allclose(found.R0, found.beta * (1 + 12.5 / (25 + 4 * np.pi**2)) / 50, rtol=1e-6)
    assert found.stable_free.values.tolist() == [1, 1, 0, 0]
    result = scanner.compare(found)
    assert (result.contradicted, result.near_bifurcation, result.unexplained) == (0, 0, 0)


def test_at_zero_amplitude_a_model_has_the_attractors_of_its_twin():
    twin = scanner.scan("saturated", {"beta": 0.2}, axes={"b": [0.3, 2]})
    own = float(twin.period[0])
    found = scanner.scan(BEDS, {"amplitude": 0}, axes={"b": [0.3, 2], "T": [5, own / 3 * 1.001, 11.3]})
    assert twin.regime.values.tolist() == [Regime.periodic, Regime.endemic]
    assert (found.regime[1] == Regime.endemic).all() and not found.stable_cycles.any()
    np.testing.assert_allclose(found.level[1], twin.level[1], rtol=1e-4)
    assert (found.regime[0] == Regime.irregular).all() and (abs(found.lyapunov[0]) < 1e-3).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # from the steps that SciPy rejects
@pytest.mark.parametrize(
    ("path", "values", "field", "start", "interval", "count"),
    [
        (MEASLES, {"beta": 1800, "b1": 0.28}, measles(1800, 0.28), [0.05, 1e-4, 1e-4], 1, 2000),
        (CHAIN, {"b1": 3}, chain(3), [0.8, 0.2, 9], 50, 2000),
    ],
    ids=["forced", "autonomous"],
)
def test_lyapunov_exponents_agree_with_scipy(path, values, field, start, interval, count):
    found = scanner.point(path, **values)
    assert found.regime == "irregular"
    assert found.lyapunov == pytest.approx(exponent(field, np.log(start), interval, count), rel=0.1)


def test_the_extremes_of_chaos_leave_out_the_way_there():
    u = precisely(chain(3), (0, 10_000), np.log([0.8, 0.2, 9])).y[2]
    assert scanner.point(CHAIN, b1=3).irregular.log10_trough == pytest.approx(u.min() / np.log(10), abs=0.01)


# At the first value the peaks alternate for a thousand laps, ever less.
@pytest.mark.parametrize(("b1", "laps"), [(2.2875, 1), (2.7, 4), (2.9375, 6)])
def test_long_cycles_in_the_windows_of_chaos_get_their_period(b1, laps):
    def peak(t, z):
        return chain(b1)(t, z)[2]

    peak.direction = -1
    times = precisely(chain(b1), (0, 15_000), np.log([0.8, 0.2, 9]), events=peak).t_events[0]
    (cycle,) = scanner.point(CHAIN, b1=b1).cycles
    assert cycle.period == pytest.approx(times[-1] - times[-1 - laps], rel=1e-4)


def test_an_infection_may_fade_slowly_on_a_cycle_of_its_hosts():
    values = dict(a1=6.4171, b1=2.8878, b2=2.4725, d1=0.4284, d2=0.0098)

    def hosts(t, z):
        X, Y = np.exp(z[:2])
        eaten = values["a1"] / (1 + values["b1"] * X)
        return 1 - X - eaten * Y, eaten * X - values["d1"], Y / (1 + values["b2"] * Y)

    times = np.linspace(1000, 4000, 300)
    critical = (
        values["d2"] / np.polyfit(times, precisely(hosts, (0, 4000), [-1, -1, 0], t_eval=times).y[2], 1)[0]
    )
    found = scanner.scan(CHAIN, values, axes={"a2": [0.98 * critical, 1.02 * critical]})
    assert found.stable_free.values.tolist() == [1, 0] and not found.reason.any()


def test_chaos_beside_a_cycle_is_bistable():
    found = scanner.point(CHAIN, b1=2.4625)
    assert (found.regime, found.stable_cycles, found.stable_irregular) == ("bistable", 1, 1)


def test_an_outbreak_between_two_deep_troughs_is_no_extinction():
    points = {
        "T": [37.94117647058823, 19.11764705882353],
        "amplitude": [0.0016326530612244899, 0.004081632653061225],
    }
    found = scanner.scan(BEDS, points=points)
    assert found.regime.values.tolist() == [Regime.endemic, Regime.periodic]


def test_school_terms_may_be_steps():
    found = scanner.point(sir("(2*step(t - 0.2)*step(0.7 - t) - 1)"), b1=0.02)
    z = np.log([0.05, 4e-4])
    for _ in range(120):
        parts = []
        for span, beta in (((0, 0.2), 980), ((0.2, 0.7), 1020), ((0.7, 1), 980)):

            def field(t, z, beta=beta):
                return 0.02 / np.exp(z[0]) - beta * np.exp(z[1]) - 0.02, beta * np.exp(z[0]) - 50

            parts.append(precisely(field, span, z, t_eval=np.linspace(*span, 100)).y)
            z = parts[-1][:, -1]
    assert found.level == pytest.approx(np.exp(np.hstack(parts)[1].max()), rel=1e-3)


def test_a_trajectory_begins_at_its_own_time_of_year():
    times, start = np.linspace(0.3, 4, 9), np.array([0.06, 1e-4, 1e-4])
    found = scanner.simulate(MEASLES, dict(zip("SEI", start, strict=True)), times, b1=0.2)
    exact = precisely(measles(1241, 0.2), (0.3, 4), np.log(start), t_eval=times, max_step=0.01)
    np.testing.assert_allclose(found.I, np.exp(exact.y[2]), rtol=1e-5)


def test_too_many_jumps_are_a_reason():
    assert scanner.point(sir("sign(sin(2*pi*40*t))")).reason == "too_many_jumps"


def test_a_model_in_python_reads_the_time():
    def field(t, y, p):
        S, E, I = y
        cases = p.beta * (1 + p.b1 * jnp.cos(2 * jnp.pi * t)) * S * I
        return 0.02 - cases - 0.02 * S, cases - 45.62 * E, 45.6 * E - 73.02 * I

    model = Model("own", "SEI", "EI", {"beta": 1241, "b1": 0.08}, field, forcing_period=1)
    points, answers = ({key: row[:4] for key, row in part.items()} for part in zoo.table("measles_seasonal"))
    zoo.assert_right(scanner.scan(model, points=points), answers)


@pytest.mark.xla
def test_every_forced_row_is_right_on_xla():
    points, answers = zoo.table("beds_seasonal")
    zoo.assert_right(scanner.scan(BEDS, points=points, solver={"backend": "xla"}), answers)


@pytest.mark.parametrize(("period", "cause"), [("0", "positive"), ('"Q"', "'Q'"), ("[1]", "forcing_period")])
def test_a_bad_period_is_refused(period, cause):
    with pytest.raises(InputError, match=cause):
        parse_model(MEASLES.read_text().replace("forcing_period = 1", f"forcing_period = {period}"), "bad")


def labels(axes):
    page = np.ravel(axes)[0].figure
    legends = [*page.legends, *filter(None, (ax.get_legend() for ax in page.axes))]
    return {text.get_text() for legend in legends for text in legend.get_texts()}


def test_figures_tell_the_periods_apart():
    assert {"period 1", "period 3"} <= labels(scanner.portrait(MEASLES, beta=1063, b1=0.08656))
    assert {"period 1", "period 2"} <= labels(scanner.branch(MEASLES, vary={"b1": (0.01, 0.06)}))


def test_a_map_of_version_2_with_irregular_points_opens_whole(command):
    path = ROOT / "tests" / "fixtures" / "format-2-forced.h5"
    with scanner.load(path) as found:
        assert found.attrs["format_version"] == 2
        assert found.regime.values.tolist() == [[3, 3], [3, 7]]
        assert np.isnan(found.lyapunov.values).tolist() == [[True, True], [True, False]]
        assert {"period 1", "irregular"} <= labels(scanner.plot(found, split=True, curves=False))
    assert json.loads(command("compare", path, "--json").stdout)["open"] == 4
