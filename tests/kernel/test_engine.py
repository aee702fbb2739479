"""The engine against SciPy, at its edges, and under changes that must not matter."""

import json
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import scanner
from scanner import Regime
from scanner.backends.classifier import Classifier
from scanner.checks.reference import read_reference
from scanner.coordinates.building import system_of
from scanner.coordinates.level import Jacobian, LevelField, State
from scanner.engine.integrate.solvers import TERM, Rodas4, Unrolled
from scanner.engine.passes import simplex_points
from scanner.experiment import Basins
from scanner.inputs.model.built_in import built_in
from scanner.numerics.cancelling import with_factor_cancelled
from scanner.numerics.matrices import inverse, is_hurwitz
from scanner.numerics.platforms import jax_settings
from scanner.regimes import Reason
from tests import oracles

COUNTS = ["regime", "stable_free", "stable_endemic", "stable_cycles"]
# The powers of time and of population in each parameter's unit.
RATE, COUNT, PER_COUNT, FLUX = (-1, 0), (0, 1), (0, -1), (-1, 1)
UNITS = {
    "saturated": dict(A=FLUX, d=RATE, epsilon=RATE, mu0=RATE, mu1=RATE, b=COUNT, alpha=PER_COUNT),
    "nonmonotone": dict(A=FLUX, d=RATE, alpha=RATE, mu0=RATE, mu1=RATE, b=COUNT, a=(0, -2), c=PER_COUNT),
    "verhulst": dict(A=FLUX, d=RATE, nu=RATE, b=COUNT, c=FLUX),
    "capacity": dict(A=FLUX, d=RATE, m=RATE, epsilon=RATE, r=RATE, I0=COUNT, alpha=PER_COUNT),
    "network": dict(mu=RATE, eta=RATE, mu0=RATE, mu1=RATE),
}


@pytest.mark.parametrize("model", UNITS)
def test_units_change_nothing(model):
    points, _ = read_reference(model)
    time, size = 10 ** np.random.default_rng(1).uniform(-7, 7, (2, len(points["R0"])))
    size = np.ones_like(size) if model == "network" else size
    changed = points | {name: points[name] * time**t * size**n for name, (t, n) in UNITS[model].items()}
    before, after = (scanner.scan(model, points=table) for table in (points, changed))
    for name in COUNTS:
        np.testing.assert_array_equal(before[name], after[name])
    np.testing.assert_allclose(after.level, before.level * size, rtol=1e-9)
    np.testing.assert_allclose(after.period, before.period * time, rtol=1e-3)


def test_r0_of_exactly_one_follows_the_direction_of_the_bifurcation():
    b = np.geomspace(0.01, 10, 40)
    found = scanner.scan("saturated", {"R0": 1, "mu1": 36, "alpha": 1}, {"b": b})
    threshold = (36 - 10) / (37.1 * (1 + 37.1 / 20))  # where the growth rate at rest is flat at I = 0
    assert 0 < (b > threshold).sum() < len(b)
    np.testing.assert_array_equal(found.stable_free, b > threshold)
    np.testing.assert_array_equal(found.regime == Regime.extinction, b > threshold)
    assert not found.reason.any()


@pytest.mark.parametrize(("b", "excess"), [(0.24, 1e-7), (0.135, 1e-6)])
def test_a_cycle_through_the_slow_passage_just_above_r0_of_one(b, excess):
    found = scanner.scan("saturated", {"R0": 1 + excess}, {"b": [b]}).squeeze()
    field = oracles.saturated(b=b, beta=found.attrs["derived_value"])
    duration = 2.5 * found.period.item()
    times, states = oracles.peaks(field, (199, -3), duration, lambda rate: rate[1], method="Radau", rtol=1e-7)
    assert found.period.item() == pytest.approx(times[-1] - times[-2], rel=1e-3)
    assert found.peak.item() == pytest.approx(np.exp(states[-1, 1]), rel=1e-3)


def test_the_period_at_r0_of_one_is_the_time_to_climb_out_of_the_trough():
    b = np.array([0.135, 0.2, 0.24])
    found = scanner.scan("saturated", {"R0": 1}, {"b": b})
    assert (found.regime == Regime.periodic).all()
    slope = 26 / b - 37.1 * (1 + 37.1 / 20)  # I' = slope·I² near zero
    trough = found.log10_trough.values.astype(float)
    np.testing.assert_allclose(found.period, 1 / (slope * 10**trough), rtol=1e-3)
    just_above = scanner.scan("saturated", {"R0": 1 + 1e-9}, {"b": b})
    np.testing.assert_allclose(trough, just_above.log10_trough, atol=1e-3)


@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-9])
def test_r0_just_beside_one(excess):
    found = scanner.scan("saturated", {"mu1": 10, "alpha": 0}, {"R0": [1 - excess, 1 + excess]})
    assert found.regime.values.tolist() == [Regime.extinction, Regime.endemic]
    assert found.level[1] == pytest.approx(20 / 11.1 * excess / (1 + excess), rel=1e-5)


def test_without_beds_r0_keeps_its_formula_and_stability_follows_the_field():
    r0 = np.array([0, 0.2, 0.29, 0.31, 1])
    found = scanner.scan("saturated", {"b": 0, "alpha": 0}, {"R0": r0})
    beta = r0 * 37.1 / 200
    np.testing.assert_allclose(found.beta, beta, rtol=1e-14)
    assert found.regime.values.tolist() == [Regime.extinction] * 3 + [Regime.endemic] * 2
    np.testing.assert_allclose(found.level[3:], 20 / 11.1 - 0.1 / beta[3:], rtol=1e-10)


def test_points_outside_the_domain_are_invalid_and_stop_nothing():
    found = scanner.scan("saturated", axes={"mu1": [5, 10, 36], "b": [-1, 0.65]})
    assert (found.regime == Regime.invalid).values.tolist() == [[True, True], [True, False], [True, False]]
    assert found.reason[0, 1] == Reason.outside_domain
    assert found.level[2, 1] == pytest.approx(0.042034, abs=1e-6)
    assert np.isnan(found.level[0]).all()


def test_a_stiff_point_is_settled_by_the_second_pass():
    found = scanner.scan("saturated", {"A": 2e-4, "d": 1e-6, "mu1": 10, "alpha": 1e3}, {"R0": [50]})
    assert found.regime.item() == Regime.endemic
    assert json.loads(found.attrs["work"])["repeated_thoroughly"] == 1


# Cycles that are easily lost or invented: by a trap or a step across the kink, or a jump over a separatrix.
DELICATE = [
    (
        "capacity",
        dict(
            A=271.06728,
            d=0.21525416,
            m=1.0681717,
            epsilon=0.06611625,
            r=0.65541492,
            I0=56.082544,
            alpha=0,
            R0=1.9510924,
        ),
        (1200, 3),
        400,
    ),
    (
        "capacity",
        dict(
            A=588.65255,
            d=0.07566997,
            m=1.0137817,
            epsilon=0.017908924,
            r=0.51137196,
            I0=30.434616,
            alpha=0,
            R0=1.0683195,
        ),
        (588.65255 / 0.07566997, 3),
        4000,
    ),
    (
        "capacity",
        dict(
            A=254.99356,
            d=0.36156719,
            m=0.2681352,
            epsilon=0.046605329,
            r=3.6728597,
            I0=35.196762,
            alpha=0.0010224765,
            R0=2.0745914,
        ),
        (700, 3),
        600,
    ),
    (
        "capacity",
        dict(
            A=190.872344,
            d=0.11777463,
            m=1.66829732,
            epsilon=0.12539741,
            r=6.09872823,
            I0=54.6542877,
            alpha=0,
            R0=3.6815072,
        ),
        (1600, 3),
        6000,
    ),
    (
        "nonmonotone",
        dict(
            A=2.99745494,
            d=0.301571436,
            alpha=0.505008051,
            mu0=1.491620469,
            mu1=3.045156740,
            b=0.161150563,
            R0=0.968384098,
        ),
        (8.0, -1.6),
        3000,
    ),
]


@pytest.mark.parametrize(("model", "values", "start", "duration"), DELICATE)
def test_delicate_cycles_agree_with_scipy(model, values, start, duration):
    found = scanner.scan(model, axes={name: [value] for name, value in values.items()}).squeeze()
    given = {name: value for name, value in values.items() if name != "R0"}
    field = getattr(oracles, model)(beta=found.attrs["derived_value"], **given)
    times, states = oracles.peaks(field, start, duration, lambda rate: rate[1], rtol=1e-10)
    if abs(field(0, states[-1])[0]) < 1e-3 * values["A"]:  # the run has spiralled in
        assert found.stable_cycles == 0
    else:
        assert found.period.item() == pytest.approx(times[-1] - times[-2], rel=1e-3)


@pytest.mark.parametrize("model", ["nonmonotone", "capacity"])
def test_jumps_lose_no_cycle_that_plain_laps_find(model):
    points, answers = read_reference(model)
    random = np.random.default_rng(2)
    rows = random.choice(np.flatnonzero(answers["stable_cycles"]), 3000)
    nearby = {
        name: column[rows] * np.exp(random.normal(0, 0.01, len(rows))) for name, column in points.items()
    }
    fast, plain = Classifier(built_in(model)), Classifier(built_in(model))
    first = plain.passes[0]
    limits = first.limits._replace(tolerance=1e-8, widest_jump=0, max_steps=20_000)
    plain.passes = [first._replace(limits=limits)]
    found, expected = fast.classify(nearby), plain.classify(nearby)
    is_known = expected["reason"] == 0
    assert is_known.mean() > 0.5
    np.testing.assert_array_equal(found["stable_cycles"][is_known], expected["stable_cycles"][is_known])


def saturated_problem():
    model = built_in("saturated")
    field = LevelField(system_of(model), jax.tree.map(jnp.asarray, model.defaults), jnp.asarray(200.0))
    return field, State((jnp.asarray(190.0),), jnp.asarray(-3.0))


def solve_saturated(solver, tolerance):
    with jax_settings():
        field, start = saturated_problem()
        controller = diffrax.PIDController(tolerance, tolerance)
        solution = diffrax.diffeqsolve(
            TERM, solver, 0, 30, 0.01, start, field, stepsize_controller=controller
        )
        return np.ravel(jax.tree.leaves(solution.ys)), int(solution.stats["num_steps"])


@pytest.mark.parametrize("method", [diffrax.Tsit5, diffrax.Heun])
def test_the_unrolled_solver_takes_the_steps_of_diffrax(method):
    (ours, our_steps), (theirs, their_steps) = (
        solve_saturated(s, 1e-5) for s in (Unrolled(method), method())
    )
    assert our_steps == their_steps
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.parametrize("method", [diffrax.ImplicitEuler, diffrax.Kvaerno3])
def test_an_unrolled_implicit_step_is_that_of_diffrax(method):
    def one_step(solver):
        field, start = saturated_problem()
        t0, t1 = jnp.asarray(0.0), jnp.asarray(0.01)
        return solver.step(TERM, t0, t1, start, field, solver.init(TERM, t0, t1, start, field), False)

    with jax_settings():
        ours, theirs = map(one_step, (Unrolled(method), method(root_finder=diffrax.VeryChord(1e-9, 1e-9))))
    np.testing.assert_allclose(jax.tree.leaves(ours[0]), jax.tree.leaves(theirs[0]), rtol=1e-9)
    np.testing.assert_allclose(jax.tree.leaves(ours[1]), np.abs(jax.tree.leaves(theirs[1])), rtol=1e-2)


@pytest.mark.parametrize("solver", [Rodas4(), Unrolled(diffrax.Kvaerno5)], ids=["Rodas4", "Kvaerno5"])
def test_the_stiff_solvers_agree_with_scipy_in_few_steps(solver):
    end, steps = solve_saturated(solver, 1e-10)
    np.testing.assert_allclose(end, oracles.solve(oracles.saturated(), (190, -3), 30).y[:, -1], rtol=1e-7)
    assert steps < 2000  # a wrong coefficient would lower the order


def test_the_stability_tests_agree_with_dense_eigenvalues():
    random = np.random.default_rng(3)
    m, r = 10 ** random.uniform(-2, 1, (2, 2000, 6))
    corner = random.uniform(0, 1, 2000) * np.minimum((r / m).sum(axis=1) * 1.2, 2)
    whole = np.zeros((2000, 7, 7))
    whole[:, range(6), range(6)], whole[:, :6, 6], whole[:, 6, :6], whole[:, 6, 6] = -m, -r, 1, corner
    expected = np.linalg.eigvals(whole).real.max(axis=1) < 0
    assert 0.2 < expected.mean() < 0.8
    with jax_settings():
        arrow = jax.vmap(lambda m, r, c: Jacobian((-m,), (-r,), (jnp.ones(6),), c).is_stable(1.0))
        np.testing.assert_array_equal(jax.jit(arrow)(m, r, corner), expected)
        np.testing.assert_array_equal(jax.jit(jax.vmap(lambda a: is_hurwitz(a, 1.0)))(whole), expected)
        inverses, signs = jax.jit(jax.vmap(inverse))(whole)
        np.testing.assert_allclose(inverses, np.linalg.inv(whole), rtol=1e-6, atol=1e-9)
        np.testing.assert_array_equal(signs, np.sign(np.linalg.det(whole)))


def test_cancelling_the_level_changes_no_value_and_leaves_no_division_by_it():
    def function(I, S=3.0):
        infections = 2 * S * I / (1 + I)
        return (infections - I * S + -I) / I, infections + 1, I * I / I, S / I, jnp.minimum(I, 0.5) / I

    with jax_settings():
        cancelled = partial(with_factor_cancelled, function)
        for level in (1e-100, 0.3, 7.0):
            np.testing.assert_allclose(cancelled(jnp.float64(level)), function(level), rtol=1e-14)
        assert with_factor_cancelled(lambda I: function(I)[0], jnp.zeros(())) == 2


def test_simulate_agrees_with_scipy_and_keeps_deep_troughs():
    times = np.linspace(0, 60, 121)
    found = scanner.simulate("saturated", (190, 0.05, 3), times, b=0.3)
    expected = oracles.solve(oracles.saturated(b=0.3), (190, np.log(0.05)), 60, t_eval=times).y
    np.testing.assert_allclose(found.S, expected[0], rtol=1e-6)
    np.testing.assert_allclose(found.log10_infected, expected[1] / np.log(10), atol=1e-5)
    assert found.I.min() < 1e-15
    healthy = scanner.simulate("saturated", {"S": 100, "R": 3}, times, R0=2)
    np.testing.assert_allclose(healthy.R, 3 * np.exp(-0.1 * times), rtol=1e-6)
    assert not healthy.I.any()


def test_basin_shares_agree_with_scipy_from_the_same_starts():
    fractions, beds = simplex_points(3, Basins(64, 5)), [0.02, 0.05, 0.1]
    assert np.allclose(fractions.mean(axis=0), 1 / 3, atol=0.02)
    found = scanner.scan("nonmonotone", {"beta": 0.3415}, {"b": beds}, basins={"starts": 64, "seed": 5})
    for b, share in zip(beds, found.basin_endemic.values, strict=True):
        field = oracles.nonmonotone(b=b, beta=0.3415)
        ends = [
            oracles.solve(field, (10 * S, np.log(10 * I)), 400, rtol=1e-8).y[1, -1] for S, I, _ in fractions
        ]
        assert share == np.mean(np.array(ends) > -5)
    assert 0 < found.basin_endemic[0] < 1
    np.testing.assert_array_equal(found.basin_free + found.basin_endemic + found.basin_cycle, 1)


def test_basin_runs_do_not_jump_over_a_cycle_beside_a_separatrix():
    classifier = Classifier(built_in("nonmonotone"), basins=Basins(64, 5))
    # SciPy takes each of these to the cycle, which lies between an unstable one and the saddle's separatrix.
    S, I = np.linspace(8.4, 8.7, 64), np.linspace(0.15, 0.12, 64)
    classifier.fractions = np.stack([S / 10, I / 10, 1 - (S + I) / 10], axis=1)
    field = oracles.nonmonotone(b=0.145, beta=0.36255)
    for start in (0, -1):
        assert oracles.solve(field, (S[start], np.log(I[start])), 8000, rtol=1e-8).y[1, -1] > -4
    assert classifier.classify({"b": 0.145, "beta": 0.36255})["basin_cycle"] == 1
