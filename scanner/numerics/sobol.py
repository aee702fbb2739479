"""Points that cover a cube more evenly than random ones."""

import warnings

from scanner.arrays import Floats


def sobol_points(dimension: int, count: int, seed: int) -> Floats:
    """Scrambled, with a row for each point."""
    from scipy.stats import qmc  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about counts that are no power of two
        return qmc.Sobol(dimension, rng=seed).random(count)
