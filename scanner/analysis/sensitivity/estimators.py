"""Indices from values that were scanned. With a 95% interval, a result has three rows: index, low, high."""

import numpy as np
from scipy import stats

from scanner.arrays import Floats

RESAMPLES = 300
NORMAL_END = 1.959964  # of a 95% interval
EXPLAINED = 1e-9  # of the spread of the ranks: a residual that is rounding


def elasticities(steps: Floats, up: Floats, down: Floats, centre: float) -> Floats:
    """From the values at relative `steps`, each a quarter of the last, with a row for each parameter.

    Long steps err by the curvature, and short ones by the error of the scan. The two that agree best are
    extrapolated, as by Richardson. A value is NaN beyond a bifurcation.
    """
    slopes = (up - down) / (2 * steps * centre)
    gaps = np.nan_to_num(np.abs(np.diff(slopes)), nan=np.inf)
    rows, best = np.arange(len(slopes)), gaps.argmin(axis=1)
    return np.asarray((16 * slopes[rows, best + 1] - slopes[rows, best]) / 15)


def partial_rank_correlations(parameters: Floats, values: Floats, weights: Floats) -> Floats:
    """`parameters` has a row for each. The interval is Fisher's."""
    weights = weights / weights.sum()
    freedom, found = effective_count(weights) - len(parameters) - 2, np.full(len(parameters), np.nan)
    *ranks, own = (np.sqrt(weights) * (_ranks(each, weights) - 0.5) for each in (*parameters, values))
    for index, rank in enumerate(ranks if freedom >= 1 else ()):
        others, pair = np.delete(ranks, index, axis=0).T, np.column_stack([rank, own])
        left = pair - others @ np.linalg.lstsq(others, pair)[0]
        if (has_spread := np.linalg.norm(left, axis=0) > EXPLAINED)[0]:
            found[index] = stats.pearsonr(*(np.r_[each, -each] for each in left.T))[0] if has_spread[1] else 0
    spread = np.outer([0, -NORMAL_END, NORMAL_END], np.ones(len(found))) / np.sqrt(max(freedom, 1))
    with np.errstate(divide="ignore"):
        return np.asarray(np.tanh(np.arctanh(found) + spread))


def effective_count(weights: Floats) -> float:
    """Kish's."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _ranks(values: Floats, weights: Floats) -> Floats:
    """The share of the weight that lies below each value, with half of that of its equals."""
    _, place = np.unique(values, return_inverse=True)
    own = np.bincount(place, weights)
    return np.asarray((np.cumsum(own) - own / 2)[place])


def sobol_design(first: Floats, second: Floats) -> Floats:
    """Saltelli's, with a row for each parameter: both samples, and the first with each row of the second."""
    mixed = np.where(np.eye(len(first), dtype=bool)[..., None], second[:, None], first[:, None])
    return np.concatenate([first[:, None], second[:, None], mixed], axis=1).reshape(len(first), -1)


def sobol_indices(values: Floats, seed: int) -> tuple[Floats, Floats]:
    """First-order and total, from a row of values for each part of the design.

    The bootstrap treats the points as random, so for Sobol points its intervals are too wide.
    """

    def estimate(rows: Floats) -> Floats:
        twice = np.stack([rows, rows], axis=1)  # with one parameter and one output, SciPy trips over a scalar
        with np.errstate(invalid="ignore"):
            found = stats.sobol_indices(
                func={"f_A": twice[0], "f_B": twice[1], "f_AB": twice[2:]}, n=rows.shape[1]
            )
        return np.reshape([found.first_order, found.total_order], (2, 2, -1))[:, 0]

    random, count = np.random.default_rng(seed), values.shape[1]
    again = [estimate(values[:, random.integers(count, size=count)]) for _ in range(RESAMPLES)]
    first, total = np.stack([estimate(values), *np.quantile(again, [0.025, 0.975], axis=0)], axis=1)
    return first, total
