"""An ordinary bed model with standard incidence: its curves and its cycles, against SciPy."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import scanner
from tests.accuracy.test_theory_curves import curves, of_kind, places
from tests.commands import ROOT

ADMISSIONS = ROOT / "data" / "cases" / "admissions.toml"
MU, BEDS = 1 / 25550, np.geomspace(1, 3000, 5)
FREE_S = 1e5 * (0.003 + MU) / (0.004 + MU)
R0_PER_BETA = (FREE_S + 0.2 * (1e5 - FREE_S)) / 1e5 * 0.2 / (0.2 + MU) / (0.252 + MU)


def admissions(y, beta, beds):
    S, V, E, I, H, R = y
    force, admitted = beta * I / y.sum(), 0.15 * I * (1 - H / beds)
    changes = [
        MU * 1e5 - 0.001 * S + 0.003 * (V + R) - force * S,
        0.001 * S - 0.003 * V - 0.2 * force * V,
        force * (S + 0.2 * V) - 0.2 * E,
        0.2 * E - admitted - 0.102 * I,
        admitted - 0.101 * H,
        0.1 * (I + H) - 0.003 * R,
    ]
    return np.array(changes) - MU * y


def admissions_at(I, beds):
    """The equilibrium with so many infectious, and the R0 that it needs."""
    H = 0.15 * I / (0.101 + MU + 0.15 * I / beds)
    E, R = ((0.101 + MU) * H + (0.102 + MU) * I) / 0.2, 0.1 * (I + H) / (0.003 + MU)

    def hosts(force):
        share = 0.001 / (0.003 + MU + 0.2 * force)
        S = (MU * 1e5 + 0.003 * R) / (0.001 + MU + force - 0.003 * share)
        return np.array([S, share * S])

    force = brentq(lambda at: at * hosts(at) @ [1, 0.2] - (0.2 + MU) * E, 0, 10, xtol=1e-30, rtol=1e-15)
    y = np.r_[hosts(force), E, I, H, R]
    return y, force * y.sum() / I * R0_PER_BETA


def damping(I, beds):
    y, r0 = admissions_at(I, beds)
    rows = [admissions(y + 1e-30j * unit, r0 / R0_PER_BETA, beds).imag * 1e30 for unit in np.eye(6)]
    values = np.linalg.eigvals(rows)
    return values[values.imag > 0].real.max()


@cache
def admissions_curves():
    return curves(ADMISSIONS, {}, B=BEDS, R0=[0.3, 2])


def test_the_fold_of_admissions_is_whole_and_ends_at_the_backward_threshold():
    found = admissions_curves()
    (fold,) = of_kind(found.curves, "fold")
    for r0, beds in list(zip(fold.x, fold.y, strict=True))[::12]:
        if beds < 1000:
            least = minimize_scalar(
                lambda I, at=beds: admissions_at(I, at)[1], bounds=(1, 600), method="bounded"
            )
            assert r0 == pytest.approx(least.fun, abs=1e-8)
    threshold = brentq(lambda beds: admissions_at(1e-4, beds)[1] - 1, 500, 2000)
    assert places(found, "backward-threshold") == pytest.approx(np.array([(1, threshold)]), rel=2e-6)
    assert (fold.y.min(), fold.y.max()) == (1, of_kind(found.points, "backward-threshold")[0].y)
    assert not found.untraced


def test_the_hopf_curves_of_admissions_agree_with_scipy():
    checked = 0
    for hopf in of_kind(admissions_curves().curves, "hopf"):
        for r0, beds in list(zip(hopf.x, hopf.y, strict=True))[2:-2:9]:
            if 10 < beds < 300 or beds > 1100:
                turn = minimize_scalar(lambda I, at=beds: admissions_at(I, at)[1], bounds=(1e-3, 600)).x
                top = next(I for I in np.arange(turn, 2000, 5) if admissions_at(I, beds)[1] > r0)
                I = brentq(lambda I, at=beds, r0=r0: admissions_at(I, at)[1] - r0, turn, top)
                exact = brentq(damping, 0.999 * I, 1.001 * I, args=(beds,), xtol=1e-12)
                assert r0 == pytest.approx(admissions_at(exact, beds)[1], abs=1e-7)
                assert hopf.criticality == ("subcritical" if beds < 300 else "supercritical")
                checked += 1
    assert checked > 12


@pytest.mark.parametrize(("beds", "expected"), [(7.4, 0.448553), (100, 0.936284)])
def test_the_hopf_points_of_admissions_along_r0(beds, expected):
    found = curves(ADMISSIONS, {"B": beds}, R0=[0.3, 2])
    assert sorted(curve.kind for curve in found.curves) == ["fold", "hopf", "transcritical"]
    assert of_kind(found.curves, "hopf")[0].x.item() == pytest.approx(expected, abs=5e-7)


@pytest.mark.slow
def test_the_cycle_of_admissions_ends_where_scipy_loses_it():
    found = curves(ADMISSIONS, {"B": 100}, numerical=True, R0=[1.05, 2])
    (torus,), (fold,) = (of_kind(found.curves, kind) for kind in ("torus", "cycle-fold"))
    assert 1.478 < torus.x.item() < fold.x.item() < 1.49
    y, swings = np.array([FREE_S, 1e5 - FREE_S, 2, 2, 1, 0]), []
    for r0 in (1.2, 1.3, 1.4, 1.44, 1.46, 1.47, 1.478, fold.x.item() + 0.002):
        run = solve_ivp(
            lambda _, y, r0=r0: admissions(y, r0 / R0_PER_BETA, 100), (0, 8e4), y, "LSODA", rtol=1e-7
        )
        y = run.y[:, -1]
        swings.append(np.ptp(run.y[3, run.t > 7.7e4]))
    assert swings[-2] > 1000 > 1 > swings[-1]


@pytest.mark.slow
def test_a_cycle_that_drifts_with_the_population_is_found_up_to_its_end():
    """SciPy keeps it at the first three values, in the test above. Long jumps along the drift lose it."""
    found = scanner.scan(ADMISSIONS, {"B": 100}, {"R0": [1.47, 1.474, 1.478, 1.49]})
    assert found.stable_cycles.values.tolist() == [1, 1, 1, 0]


@pytest.mark.slow
def test_runs_that_a_slow_population_carries_onto_an_unstable_focus_leave_no_doubt():
    found = scanner.scan(ADMISSIONS, {"B": 400}, {"R0": np.linspace(2.3, 2.6, 16)})
    assert (found.regime == scanner.Regime.periodic).all()


@pytest.mark.slow
def test_nothing_is_unexplained_in_the_map_of_admissions():
    axes = {"B": np.geomspace(1, 3000, 14), "R0": np.linspace(0.3, 2, 14)}
    result = scanner.compare(scanner.scan(ADMISSIONS, axes=axes), cycles=0)
    assert (result.unexplained, result.contradicted) == (0, 0)
    assert {"hopf", "transcritical", "cycle-fold"} <= {boundary.curve for boundary in result.boundaries}


def test_a_cycle_that_runs_lose_just_before_its_end_still_gets_its_kind():
    """A second multiplier, of the population's slow drift, joins the first just before the cycle folds."""
    axes = {"B": [65.18538273956683, 130.77014034459984], "R0": np.linspace(0.3, 2, 24)[11:]}
    found = scanner.boundaries(scanner.scan(ADMISSIONS, axes=axes), along="R0")
    assert (
        found.kind[(found.below == "bistable") & (found.above == "endemic")].values.tolist() == ["torus"] * 2
    )
