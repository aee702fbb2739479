"""Orbits, unstable cycles, basins and branches as data, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import brentq

import scanner
from scanner.analysis.branches.diagram import bifurcation_diagram
from scanner.analysis.branches.mesh import ParameterLine
from scanner.analysis.limit_sets import find_limit_sets
from scanner.analysis.orbits.integrator import Outcome
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.planar.basins import OmegaLimits
from scanner.analysis.portrait import basins_within_cycles, phase_portrait
from scanner.inputs.model.built_in import built_in
from tests import oracles
from tests.commands import ROOT

THREE_ATTRACTORS = dict(b=0.145, beta=0.36255)


def space_at(name, **values):
    model = built_in(name)
    return PhaseSpace(*find_limit_sets(model, values))


@pytest.fixture(scope="module")
def portrait():
    return phase_portrait(space_at("nonmonotone", **THREE_ATTRACTORS))


def test_an_unstable_cycle_closes_and_repels(portrait):
    (cycle,) = (cycle for _, cycle in portrait.cycles if not cycle.is_stable)
    field = oracles.nonmonotone(**THREE_ATTRACTORS)
    lap = oracles.solve(field, cycle.state, cycle.period, t_eval=np.linspace(0, cycle.period, 4000)).y
    assert lap[:, -1] == pytest.approx(cycle.state, abs=1e-6)
    assert (lap[1].min(), lap[1].max()) == pytest.approx((cycle.low, cycle.high), abs=1e-5)
    for side in (1, -1):
        start = cycle.state + side * np.array([1e-3, 0])
        peaks = oracles.peaks(field, start, 4 * cycle.period, lambda rate: rate[1])[1][:, 1]
        assert (np.diff(side * (peaks - cycle.high)) > 0).all()


def test_separatrices_run_with_time_out_of_the_saddle_and_against_it_into_it(portrait):
    field = oracles.nonmonotone(**THREE_ATTRACTORS)
    for orbits, sign in ((portrait.leaving, 1), (portrait.entering, -1)):
        assert [orbit.is_backward for orbit in orbits] == [sign < 0] * 2
        for orbit in orbits:
            row = np.argmax(np.abs(orbit.u - orbit.u[0]) > 0.3)
            reached = oracles.solve(field, orbit.places[0], sign * orbit.times[row]).y[:, -1]
            assert row > 0 and orbit.places[row] == pytest.approx(reached, abs=1e-3)


def test_basins_say_where_scipy_ends(portrait):
    S, u = np.linspace(7.3, 10, 200), np.log(np.linspace(0.01, 0.33, 200))
    basins, attractors = OmegaLimits(portrait.space).on_grid(S, u), portrait.space.limit_sets.attractors
    assert [at.kind for at in attractors] == ["free", "endemic", "cycle"]
    ((enclosed, ring),) = basins_within_cycles(portrait).items()
    assert enclosed == 1
    field, random = oracles.nonmonotone(**THREE_ATTRACTORS), np.random.default_rng(1)
    for index in range(3):
        for row, column in random.choice(np.argwhere(basins == index), 4):
            times = np.linspace(900, 1000, 400)
            highest = oracles.solve(field, (S[column], u[row]), 1000, t_eval=times, rtol=1e-8).y[1].max()
            assert index == (0 if highest < -20 else 1 if highest < ring.u.max() else 2)


def test_a_branch_its_hopf_point_and_its_cycles():
    def equilibrium(b):
        """On the curve S' = 0, with the trace of the Jacobian there."""
        field = oracles.saturated(b=b)

        def state(u):
            return np.array([brentq(lambda S: field(0, (S, u))[0], 0, 200, xtol=1e-13), u])

        at = state(brentq(lambda u: field(0, state(u))[1], -8, 2, xtol=1e-13))
        steps = 1e-5 * np.eye(2)
        return at[1], sum(field(0, at + h)[k] - field(0, at - h)[k] for k, h in enumerate(steps)) / 2e-5

    diagram = bifurcation_diagram(ParameterLine(built_in("saturated"), {}, "b", np.linspace(0.55, 0.7, 7)))
    (hopf,) = diagram.bifurcations
    assert hopf.kind == "hopf"
    assert hopf.value == pytest.approx(brentq(lambda b: equilibrium(b)[1], 0.55, 0.7), abs=1e-7)
    unstable, stable = (on for on in diagram.branches if not on.is_cycle and np.isfinite(on.rows[0][1]))
    assert (unstable.is_stable, stable.is_stable) == (False, True)
    assert stable.rows[0] == unstable.rows[-1] and stable.rows[0][0] == pytest.approx(hopf.value, abs=1e-6)
    for b, u, *_ in unstable.rows + stable.rows:
        assert u == pytest.approx(equilibrium(b)[0], abs=1e-8)
    (cycles,) = (on for on in diagram.branches if on.is_cycle)
    b, high, *_ = cycles.rows[0]
    peaks = oracles.peaks(oracles.saturated(b=b), (188, -2), 600, lambda rate: rate[1])[1]
    assert cycles.is_stable and high == pytest.approx(peaks[-1, 1], abs=1e-4)


def test_a_branch_outlives_a_failure_of_theory(monkeypatch, caplog):
    monkeypatch.setattr("scanner.analysis.branches.diagram.OneParameter", lambda *_: 1 / 0)
    diagram = bifurcation_diagram(ParameterLine(built_in("saturated"), {}, "b", np.array([0.7, 0.8])))
    assert diagram.branches and not diagram.bifurcations and "points are left out" in caplog.text


def test_an_orbit_says_how_it_ended(caplog):
    space, start = space_at("saturated"), np.array([188, -2.0])
    assert space.orbit(start, 10).outcome == Outcome.finished
    assert space.orbit(start, 10, np.array([[0, -3], [200, 0]])).outcome == Outcome.stopped
    assert space.orbit(np.array([np.nan, -2]), 10).outcome == Outcome.diverged
    ((orbit, _),) = phase_portrait(space, [start], duration=1e7).trajectories
    assert orbit.outcome == Outcome.out_of_steps
    assert f"cut short after a time of {orbit.times[-1]:.4g}, because it needs too many steps" in caplog.text


@pytest.mark.parametrize(
    "level",
    [
        lambda *given, **values: scanner.point("saturated", *given, **values).level,
        lambda *given, **values: scanner.simulate("saturated", (190, 1), [0, 1], *given, **values).I[-1],
    ],
    ids=["point", "simulate"],
)
def test_a_keyword_overrules_parameters_with_a_notice(level, caplog):
    expected = level({"mu1": 36}, b=0.8)
    assert not caplog.messages
    assert level({"b": 0.7}, b=0.8) == expected
    assert caplog.messages == ["b is given twice; using the keyword's 0.8, not 0.7 from parameters"]


def test_analysis_does_not_draw():
    sources = (ROOT / "scanner/analysis").rglob("*.py")
    assert [path for path in sources if "matplotlib" in path.read_text(encoding="utf-8")] == []
