"""The starts with which basins are measured."""

import warnings

import numpy as np

from scanner.arrays import Floats
from scanner.experiment import Basins


def simplex_points(corners: int, basins: Basins | None) -> Floats:
    """Scrambled Sobol points, uniform on a simplex: one row of fractions that sum to 1 for each start."""
    if basins is None:
        return np.zeros((0, corners))
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about counts that are no power of two
        cube = qmc.Sobol(corners - 1, rng=basins.seed).random(basins.starts)
    return np.maximum(np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1), 1e-12)
