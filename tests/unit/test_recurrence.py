"""The detector of recurrence and the extrapolation of laps, on made-up maps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.engine.cycles.recurrence import Lap, close_in_several_laps, first_checkpoint
from scanner.engine.cycles.trend import LapShift, of_one_mode, of_two_modes
from scanner.engine.results import End, Span
from scanner.numerics.trees import row

pytestmark = pytest.mark.usefixtures("in_double")


def closing(mapping, x, count=600):
    """The first cycle that the map's iterates close, with each lap lasting 1; or None."""

    def lap(carry, _):
        recurrence, x = carry[0], mapping(carry[1])
        new = Lap(x, Span(jnp.ones(()), x, x), jnp.asarray(1e-7))
        recurrence, ending = close_in_several_laps(recurrence, new, jnp.abs(x - recurrence.checkpoint))
        return (recurrence, x), ending

    x = jnp.asarray(x, float)
    endings = jax.lax.scan(lap, (first_checkpoint(x, Span(x, x, x)), x), length=count)[1]
    closed = np.flatnonzero(endings.code == End.cycle)
    return row(endings.cycle, closed[0]) if len(closed) else None


@pytest.mark.parametrize(("rate", "period"), [(3.2, 2), (3.5, 4), (3.83, 3), (3.55, 8)])
def test_the_logistic_maps_cycles_close_with_their_least_period(rate, period):
    assert closing(lambda x: rate * x * (1 - x), 0.3).time == period


def test_a_cycle_has_the_extremes_of_all_its_laps():
    cycle, root = closing(lambda x: 3.2 * x * (1 - x), 0.3), np.sqrt(0.2 * 4.2)
    assert (cycle.low, cycle.high) == pytest.approx(((4.2 - root) / 6.4, (4.2 + root) / 6.4))


@pytest.mark.parametrize("rate", [2.9, 3.9])
def test_neither_an_alternating_approach_nor_chaos_closes(rate):
    assert closing(lambda x: rate * x * (1 - x), 0.3, 5000) is None


def three_laps(multipliers):
    """Of a linear map with its fixed point at 0, the latest first."""
    basis = np.array([[1.0, 0.3], [0.2, 1.0], [0.5, -1.0]])
    points = [basis @ (np.array(multipliers) ** k * [1.0, 0.02]) for k in range(4)]
    return [LapShift(points[k], points[k + 1] - points[k]) for k in (2, 1, 0)], points[-1]


def test_one_slow_mode_is_extrapolated_to_its_fixed_point():
    points = [np.array([1.0, 2.0]) * 0.95**k for k in range(3)]
    trend = of_one_mode(*(LapShift(points[k], points[k + 1] - points[k]) for k in (1, 0)), np.ones(2))
    np.testing.assert_allclose(points[-1] + trend.laps * trend.shift, 0, atol=1e-12)


def test_two_modes_are_extrapolated_apart_where_one_would_miss():
    laps, end = three_laps([0.96, 0.5])
    (two, fits), one = of_two_modes(*laps, np.ones(3)), of_one_mode(*laps[:2], np.ones(3))
    assert fits
    np.testing.assert_allclose(end + two.laps * two.shift + two.rest, 0, atol=1e-9)
    assert np.abs(end + one.laps * one.shift).max() > 0.05


def test_modes_of_like_speed_are_not_told_apart():
    assert not of_two_modes(*three_laps([0.96, 0.9])[0], np.ones(3))[1]
