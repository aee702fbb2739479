"""Quantiles of weighted draws."""

from collections.abc import Sequence

import numpy as np

from scanner.arrays import Floats

INTERVAL = 0.025, 0.5, 0.975  # the median, within a 95% interval
ROUNDING = 1e-12  # of a sum of shares


def quantiles(values: Floats, weights: Floats, shares: Sequence[float] = INTERVAL) -> Floats:
    """Along the last axis, of the values that are not NaN, with a first axis for the shares.

    Where a share falls between two values it is their mean, as for the usual median.
    """
    ordered = np.take_along_axis(values, order := np.argsort(values, axis=-1), axis=-1)
    below = np.cumsum(np.where(np.isnan(ordered), 0, weights[order]), axis=-1)
    found = []
    for share in shares:
        goal, total = share * below[..., -1:], below[..., -1:]
        first, last = (
            np.take_along_axis(ordered, (below < goal + side * total).sum(-1, keepdims=True), -1)
            for side in (-ROUNDING, ROUNDING)
        )
        with np.errstate(invalid="ignore"):
            found.append(np.where(total > 0, (first + last) / 2, np.nan)[..., 0])
    return np.array(found)
