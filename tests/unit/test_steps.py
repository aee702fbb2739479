"""The one adaptive step and its sections, on flows that are solved in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

from scanner.coordinates.seasons import TimedField
from scanner.engine.cycles.lyapunov import follow_long
from scanner.engine.cycles.shooting import close_orbit
from scanner.engine.integrate.chart import Chart
from scanner.engine.integrate.sections import Peak, Period

pytestmark = pytest.mark.usefixtures("in_double")
SPIRAL = np.array([[-0.1, -2.0], [2.0, -0.1]])


def chart_of(rates, section):
    return Chart(TimedField(rates), section, jnp.ones_like, lambda z: z)


def after_laps(chart, z, count, method="Tsit5", steps=1e4, **options):
    def follow(z):
        return chart.flow(method, 1e-9).laps(
            chart.begin(z, **options), jnp.asarray(float(count)), jnp.asarray(steps)
        )

    return jax.jit(follow)(jnp.asarray(z, float))


@pytest.mark.parametrize("method", ["Tsit5", "Rodas4"])
def test_tangents_give_the_monodromy_matrix_of_a_driven_flow(method):
    chart = chart_of(lambda z, t: SPIRAL @ z + jnp.array([jnp.cos(2 * np.pi * t), 0]), Period(1.0, 0.125))
    at, _ = after_laps(chart, [1, 0], 3, method, tangents=np.eye(2))
    cycle = np.linalg.solve(2j * np.pi * np.eye(2) - SPIRAL, [1, 0]).real
    assert (at.clock, at.is_waiting) == (1, True)
    np.testing.assert_allclose(at.state.z, cycle + expm(3 * SPIRAL) @ ([1, 0] - cycle), atol=1e-7)
    np.testing.assert_allclose(at.state.tangents.T, expm(3 * SPIRAL), atol=1e-6)


def test_steps_land_on_the_jumps_of_a_rate_however_close():
    breaks = jnp.array([0.3, 0.3001, 1.0])
    chart = chart_of(lambda z, t: 1e4 * ((t > 0.3) & (t < 0.3001)) + 0 * z, Period(1.0, 0.5, breaks))
    assert after_laps(chart, [0], 2)[0].state.z == pytest.approx(2)


def test_a_lap_goes_from_peak_to_peak_and_knows_its_extremes():
    at, _ = after_laps(chart_of(lambda z, _: -SPIRAL.T @ z, Peak(0.0)), [1, 0], 2, has_level=True)
    first = (np.pi - np.arctan(20)) / 2  # where exp(t/10) sin(2t) peaks
    trough, peak = (np.exp(t / 10) * np.sin(2 * t) for t in (first + np.pi / 2, first + np.pi))
    assert at.clock == pytest.approx(np.pi, abs=1e-3)
    assert (at.level.low, at.level.high) == pytest.approx((trough, peak), abs=1e-6)


def test_steps_that_run_out_leave_the_orbit_short_of_its_section():
    at, left = after_laps(chart_of(lambda z, _: SPIRAL @ z, Period(1e3, 1e3)), [1, 0], 1, steps=20.0)
    assert (left, at.is_waiting) == (0, False) and 0 < at.clock < 1e3


@pytest.mark.parametrize(("damping", "is_stable"), [(-0.1, True), (0.1, False)])
def test_shooting_closes_a_driven_cycle_and_gives_its_multiplier(damping, is_stable):
    matrix = np.array([[damping, -2.0], [2.0, damping]])
    chart = chart_of(lambda z, t: matrix @ z + jnp.array([jnp.cos(2 * np.pi * t), 0]), Period(1.0, 0.125))
    exact = np.linalg.solve(2j * np.pi * np.eye(2) - matrix, [1, 0]).real
    # From afar the iteration goes the way of the orbit, and so finds only a cycle that attracts.
    start = jnp.asarray(exact + (1 if is_stable else 0.2))
    orbit = close_orbit(chart, "Tsit5", 1e-10, start, jnp.ones(()), jnp.zeros(2, bool), jnp.int32(40))
    assert orbit.has_closed and (orbit.growth < 0) == is_stable
    assert orbit.growth == pytest.approx(damping, abs=1e-6)
    np.testing.assert_allclose(orbit.z, exact, atol=1e-7)


@pytest.mark.parametrize(("turns", "laps"), [(3 / 7, 7), (np.sqrt(2) - 1, 0)])
def test_a_rotation_is_a_cycle_or_a_torus_as_its_angle_is_rational_or_not(turns, laps):
    def rates(z, _):
        return 2 * np.pi * turns * jnp.array([-z[1], z[0]]) + z * (1 - z @ z)

    chart, no = chart_of(rates, Period(1.0, 0.125)), jnp.zeros((), bool)
    orbit = follow_long(chart, chart.flow("Tsit5", 1e-9), jnp.array([0.5, 0]), 1e5, ~no, no)
    assert (orbit.laps, orbit.is_irregular, orbit.is_chaotic) == (laps, laps == 0, False)
    assert orbit.span.time == pytest.approx(laps or 1)
