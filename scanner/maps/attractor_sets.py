"""The set of attractors at each point of a map, as one number."""

import numpy as np

from scanner.arrays import Columns, Integers
from scanner.regimes import UNANSWERED

COUNTS = ("stable_free", "stable_endemic", "stable_cycles", "stable_irregular")
UNKNOWN = -1


def attractor_codes(layers: Columns) -> Integers:
    """A byte for the regime, then one for each of `COUNTS`; UNKNOWN where there is no verdict."""
    regime = np.nan_to_num(layers["regime"]).astype(int)
    counts = (np.nan_to_num(layers.get(name, 0)).astype(int) << 8 * k for k, name in enumerate(COUNTS, 1))
    return np.where(np.isin(regime, UNANSWERED), UNKNOWN, regime + sum(counts))


def count_in(codes: Integers, name: str) -> Integers:
    """`name` is "regime", or one of `COUNTS`."""
    return codes >> 8 * ("regime", *COUNTS).index(name) & 255
