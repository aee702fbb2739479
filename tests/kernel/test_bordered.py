"""Elimination in blocks with a border, and the compiler's own loops, against LAPACK on both back ends."""

import jax
import numpy as np
import pytest

from scanner.backends.fused.program import fused_rows
from scanner.numerics.bordered import BorderedMatrix, Pattern
from scanner.numerics.matrices import inverse, product

POINTS = 11


@pytest.fixture(params=["fused", "xla"])
def each_row(request, in_double):
    if request.param == "xla":
        return lambda function, table: jax.jit(jax.vmap(function))(table)
    return lambda function, table: fused_rows(function, function, False, table)


def chain_with_sums(size, sums, random):
    """Cells that pass on to the next, and sums of any cells that act on a few."""
    is_filled = np.zeros((size + sums, size + sums), bool)
    is_filled[np.arange(1, size), np.arange(size - 1)] = True
    is_filled[size:, :size] = random.random((sums, size)) < 0.5
    is_filled[:size, size:] = random.random((size, sums)) < 0.2
    is_filled[size:, size:] = np.tri(sums, k=-1) * (random.random((sums, sums)) < 0.3)
    rows, columns = (np.r_[: size + sums, each] for each in np.nonzero(is_filled))
    entries = random.normal(size=(POINTS, len(rows)))
    entries[:, :size], entries[:, size : size + sums] = -3 - random.random((POINTS, size)), -1
    whole = np.zeros((POINTS, size + sums, size + sums))
    whole[:, rows, columns] = entries
    through = whole[:, :size, size:] @ np.linalg.solve(whole[:, size:, size:], whole[:, size:, :size])
    pattern = Pattern.tried(size, rows, columns, entries.T, np.arange(size + sums) >= size + sums // 2)
    return pattern, entries, whole[:, :size, :size] - through


@pytest.mark.parametrize(("size", "sums"), [(3, 1), (9, 0), (40, 2), (45, 26)])
def test_solves_and_products_agree_with_the_dense_matrix(size, sums, each_row):
    random = np.random.default_rng(size)
    pattern, entries, dense = chain_with_sums(size, sums, random)
    right, column, row = random.normal(size=(3, POINTS, size + 1))

    def work(given):
        matrix, right = BorderedMatrix(pattern, given[0]), given[1]
        plain, wider = matrix.factorised(), matrix.bordered(given[2][:-1], None, given[3][:-1])
        solves = plain.solve(right[:-1]), wider.solve(right), wider.solve_transposed(right)
        return *solves, plain.sign, wider.sign, matrix.dense()

    wider = np.block([[dense, column[:, :-1, None]], [np.c_[row[:, :-1], np.zeros(POINTS)][:, None]]])
    systems = (dense, right[:, :-1]), (wider, right), (wider.swapaxes(1, 2), right)
    expected = [np.linalg.solve(matrix, own[..., None])[..., 0] for matrix, own in systems]
    expected += [np.linalg.slogdet(dense).sign, np.linalg.slogdet(wider).sign, dense]
    assert len(pattern.order) >= size // 3
    for found, true in zip(each_row(work, (entries, right, column, row)), expected, strict=True):
        np.testing.assert_allclose(found, true, rtol=1e-7, atol=1e-10)


def test_a_pivot_that_can_vanish_is_left_to_the_border():
    rows, columns = np.r_[:30, 1:30], np.r_[:30, :29]
    trials = -np.ones((len(rows), 2))
    trials[7, 1] = 0.5
    assert 7 not in (order := Pattern.tried(30, rows, columns, trials, np.zeros(30, bool)).order)
    assert len(order) > 25


@pytest.mark.parametrize("size", [12, 23])
def test_large_inverses_and_products(size, each_row):
    random = np.random.default_rng(size)
    matrices, others = random.normal(size=(POINTS, size, size)), random.normal(size=(POINTS, size, size + 2))
    matrices[::2] *= 1 - np.eye(size)
    (found, sign), products = each_row(lambda pair: (inverse(pair[0]), product(*pair)), (matrices, others))
    np.testing.assert_allclose(found, np.linalg.inv(matrices), rtol=1e-8, atol=1e-10)
    np.testing.assert_array_equal(sign, np.linalg.slogdet(matrices).sign)
    np.testing.assert_allclose(products, matrices @ others, atol=1e-12)
