"""The distributions of [uncertain], and draws from them."""

import math
from collections.abc import Mapping

import numpy as np

from scanner.arrays import Floats
from scanner.errors import suggestion
from scanner.inputs.numbers import shown, vector
from scanner.inputs.place import Place
from scanner.numerics.sobol import sobol_points

Distribution = dict[str, list[float]]  # one entry: its kind, and its numbers
NUMBERS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
}
LEAST_SHARE = 2.0**-31  # half the spacing of Sobol points, of which one can be zero


def read_distribution(given: object, place: Place) -> Distribution:
    if not isinstance(given, Mapping) or len(given) != 1:
        hint = "; a known value belongs in parameters" * isinstance(given, int | float)
        raise place.error(
            f"expected one distribution, as in {{ uniform = [1, 2] }}, got {shown(given)}{hint}"
        )
    ((kind, stated),) = given.items()
    place /= kind
    if kind not in NUMBERS:
        raise place.error(f"unknown distribution; {suggestion(str(kind), NUMBERS)}")
    names, is_list = NUMBERS[kind], isinstance(stated, list | tuple | np.ndarray)
    if not is_list or len(numbers := vector(stated, place).tolist()) != len(names):
        raise place.error(f"expected [{', '.join(names)}], got {shown(stated)}")
    first, last = numbers[0], numbers[-1]
    if names[-1] == "sd" and last <= 0:
        raise place.error(f"the sd must be positive, got {last:g}")
    if names[-1] == "high" and not (numbers == sorted(numbers) and first < last):
        raise place.error(f"need {' ≤ '.join(names)}, and low < high; got {shown(numbers)}")
    if kind.startswith("log") and first <= 0:
        itself = ": it is that of the parameter itself, not of its logarithm" * (kind == "lognormal")
        raise place.error(f"the {names[0]} must be positive, got {first:g}{itself}")
    return {kind: numbers}


def at_shares(distributions: Mapping[str, Distribution], shares: Floats) -> dict[str, Floats]:
    """The quantiles of each distribution, at its row of the shares."""
    with np.errstate(all="ignore"):
        return {
            name: _quantiles(distributions[name], row)
            for name, row in zip(distributions, shares, strict=True)
        }


def sobol_shares(dimension: int, count: int, seed: int) -> Floats:
    """Scrambled Sobol points, with a row for each dimension."""
    return np.maximum(sobol_points(dimension, count, seed).T, LEAST_SHARE)


def _quantiles(distribution: Distribution, shares: Floats) -> Floats:
    from scipy import stats

    ((kind, numbers),) = distribution.items()
    first, last = numbers[0], numbers[-1]
    match kind:
        case "uniform":
            law = stats.uniform(first, last - first)
        case "loguniform":
            law = stats.loguniform(first, last)
        case "triangular":
            law = stats.triang((numbers[1] - first) / (last - first), first, last - first)
        case "normal":
            law = stats.norm(first, last)
        case _:
            ratio = math.hypot(1, last / first)  # of the mean to the median
            law = stats.lognorm(np.sqrt(np.log1p(np.square(last / first))), scale=first / ratio)
    return np.asarray(law.ppf(shares))
