"""Sparse elimination and spectral radii, against LAPACK."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scanner.numerics import sparse
from scanner.numerics.matrices import cayley_growth, log_spectral_radius

pytestmark = pytest.mark.usefixtures("in_double")


@pytest.mark.parametrize("pivots", [True, False])
@pytest.mark.parametrize(("size", "share"), [(1, 1), (3, 1), (6, 0.3), (9, 0.15), (16, 1)])
def test_elimination_gives_the_solutions_and_the_sign(size, share, pivots):
    random = np.random.default_rng(size)
    is_entry = (random.random((size, size)) < share) | np.eye(size, dtype=bool)
    matrices, right = random.normal(size=(50, size, size)) * is_entry, random.normal(size=size)
    if pivots:  # rows of very different sizes
        matrices *= 10 ** random.uniform(-20, 20, (50, size, 1))
    else:
        matrices += 2 * size * np.eye(size)

    def solved(matrix):
        factors = sparse.ScalarMatrix(
            {(i, j): matrix[i, j] for i, j in np.argwhere(is_entry).tolist()}
        ).factorised(pivots)
        solutions = factors.solve(matrix @ right), factors.solve_transposed(jnp.asarray(right))
        return *solutions, factors.sign

    solution, transposed, sign = jax.vmap(solved)(matrices)
    scales = np.abs(matrices).max(axis=2)
    expected = np.linalg.inv(matrices / scales[..., None]).swapaxes(1, 2) @ right
    np.testing.assert_allclose(solution, np.tile(right, (50, 1)), rtol=1e-6)
    np.testing.assert_allclose(transposed * scales, expected, rtol=1e-6)
    assert not pivots or (sign == np.linalg.slogdet(matrices).sign).all()


def test_a_zero_on_the_diagonal_is_no_pivot():
    entries = {(0, 0): 0.0, (0, 1): 2.0, (1, 0): 4.0, (1, 1): 0.0}
    factors = sparse.ScalarMatrix(jax.tree.map(jnp.float64, entries)).factorised()
    assert (factors.solve(jnp.array([2.0, 2.0])).tolist(), factors.sign) == ([0.5, 1], -1)


def test_the_pattern_has_the_diagonal_and_what_a_rate_depends_on():
    def rates(y, scale):
        return scale * y[1], jnp.minimum(y[0], y[2]), 0 * scale

    assert sparse.pattern_of(rates, 3, 1.0) == [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (2, 2)]


def test_spectral_radii_and_the_side_of_the_imaginary_axis():
    random = np.random.default_rng(0)
    special = [np.roll(np.diag([1, 2, 3, 0.5]), 1, 0), np.diag([1e-20] * 4) + np.eye(4, k=3), 3 * np.eye(4)]
    matrices = np.concatenate([random.normal(size=(100, 4, 4)), random.random((100, 4, 4)), special])
    values = np.linalg.eigvals(matrices)
    radii = jax.vmap(lambda matrix: log_spectral_radius(matrix, 56))(matrices)
    np.testing.assert_allclose(radii, np.log(np.abs(values).max(axis=1)), atol=1e-12)
    margins = random.choice([-1, 1], 200) * 10 ** random.uniform(-11, 0, 200)
    shifted = matrices[:200] - (values[:200].real.max(axis=1) - margins)[:, None, None] * np.eye(4)
    assert (np.sign(jax.vmap(cayley_growth, (0, None))(shifted, 1.1)) == np.sign(margins)).all()
