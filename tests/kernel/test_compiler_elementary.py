"""The fused compiler's elementary functions, against NumPy in extended precision."""

import numpy as np
import pytest
from jax import lax

from scanner.numerics.platforms import jax_settings
from tests.fusing import FLOATS, fused, operands


@pytest.fixture(autouse=True)
def in_double_precision():
    with jax_settings():
        yield


def whole_range(dtype, count=200_000):
    """Normal numbers of both signs, uniform in their bits."""
    bits = (
        np.random.default_rng(1).integers(0, 2**64, count, np.uint64).astype(f"u{np.dtype(dtype).itemsize}")
    )
    values = bits.view(dtype)
    return values[np.abs(values) >= np.finfo(dtype).tiny]


def assert_within_ulps(found, exact, ulps):
    limits = np.finfo(found.dtype)
    rounded = exact.astype(found.dtype)
    is_regular = (np.abs(rounded) > 2 * limits.tiny) & np.isfinite(rounded)
    assert is_regular.sum() > 1000
    assert np.max(np.abs(found - exact)[is_regular] / np.spacing(np.abs(rounded[is_regular]))) <= ulps
    np.testing.assert_allclose(found[~is_regular], rounded[~is_regular], atol=2 * limits.tiny)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize(("name", "ulps"), [("exp", 2), ("log", 2), ("expm1", 3), ("log1p", 3), ("tanh", 4)])
def test_exp_and_log_over_their_whole_range(name, ulps, dtype):
    limits = np.finfo(dtype)
    edge = 1.02 * np.log(limits.max)
    dense = [np.linspace(low, high, 100_001) for low, high in ((-edge, edge), (edge - 30, edge), (-2, 2))]
    x = np.concatenate([whole_range(dtype), *dense, [0, np.inf, -np.inf, np.nan, -1]]).astype(dtype)
    with np.errstate(all="ignore"):
        assert_within_ulps(fused(getattr(lax, name), x), getattr(np, name)(x.astype(np.longdouble)), ulps)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_are_exact_to_rounding(name, dtype):
    sizes = np.geomspace(1e-20, 1e8, 100_000)
    x = np.concatenate([sizes, -sizes, np.arange(-40, 40) * np.pi / 2, [np.inf, np.nan]]).astype(dtype)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.longdouble)).astype(dtype)
    eps = np.finfo(dtype).eps
    np.testing.assert_allclose(fused(getattr(lax, name), x), exact, rtol=4 * eps, atol=1e-6 * eps)


@pytest.mark.parametrize("dtype", FLOATS)
def test_powers_keep_their_digits_at_any_size(dtype):
    x = np.abs(whole_range(dtype))
    y = np.random.default_rng(2).uniform(-2, 2, len(x)).astype(dtype)
    with np.errstate(all="ignore"):
        assert_within_ulps(fused(lax.pow, x, y), x.astype(np.longdouble) ** y, 4)
        x, y = (np.where(np.abs(v) < np.finfo(dtype).tiny, v * 0, v) for v in operands(dtype, 2))
        expected = np.where(np.abs(x**y) < np.finfo(dtype).tiny, 0, x**y)
    np.testing.assert_allclose(fused(lax.pow, x, y), expected, rtol=20 * np.finfo(dtype).eps)


def test_the_callers_rounding_of_subnormal_numbers_is_restored():
    tiny = np.array([1e-300])
    assert fused(lambda x: x * 1e-20, tiny) == 0
    assert tiny * 1e-20 > 0
