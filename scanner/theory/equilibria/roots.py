"""Every root of many scalar functions at once, by Rolle's theorem: one at most between two turns."""

from collections.abc import Callable, Sequence

import numpy as np

from scanner.arrays import Floats, Integers, Mask

# (which functions, where) gives their values and derivatives.
Function = Callable[[Integers, Floats], tuple[Floats, Floats]]

LOWEST = 1e-100  # stands in for a level of zero, where a function may vanish and so have no sign
MOST_STEPS = 200
NEWTON_STEPS = 40  # after these only bisection goes on, since Newton's method can cycle across a kink


def roots_between(function: Function, low: Floats, turns: Floats, high: Floats) -> Floats:
    """The roots in (low, high), in ascending columns. `turns` ascend too; NaN stands for none."""
    edges = np.fmax.accumulate(np.column_stack([low, turns, high]), axis=1)
    is_new = np.diff(edges, axis=1, prepend=-np.inf) > 0
    is_positive = np.zeros(edges.shape, bool)
    for column in range(edges.shape[1]):
        (which,) = np.nonzero(is_new[:, column])
        is_positive[:, column] = is_positive[:, column - 1]
        is_positive[which, column] = function(which, edges[which, column])[0] > 0
    which, piece = np.nonzero(is_positive[:, 1:] != is_positive[:, :-1])
    roots = np.full((len(edges), edges.shape[1] - 1), np.nan)
    roots[which, piece] = bracketed_root(
        function, which, edges[which, piece], edges[which, piece + 1], is_positive[which, piece + 1]
    )
    return roots


def bracketed_root(function: Function, which: Integers, low: Floats, high: Floats, is_rising: Mask) -> Floats:
    """Newton's method, guarded by bisection of the logarithm. SciPy's `find_root` is too slow for maps."""
    roots, left = np.empty(len(which)), np.arange(len(which))
    at = np.maximum(np.sqrt(low * high), high / 16)
    for step in range(MOST_STEPS):
        if not len(left):
            break
        value, slope = function(which, at)
        is_below = (value < 0) == is_rising
        low, high = np.where(is_below, at, low), np.where(is_below, high, at)
        newton = at - value / slope
        is_inside = (newton >= low) & (newton <= high) & (step < NEWTON_STEPS)
        is_done = (is_inside & (np.abs(newton - at) <= 1e-11 * at)) | (high - low <= 1e-13 * high)
        at = np.where(is_inside, newton, np.maximum(np.sqrt(low * high), high * 0.25 ** (step + 2)))
        if is_done.any() or step == MOST_STEPS - 1:
            roots[left] = at
            (going,) = np.nonzero(~is_done)
            left, which, is_rising = left[going], which[going], is_rising[going]
            low, high, at = low[going], high[going], at[going]
    return roots


def polynomial_roots(coefficients: Sequence[Floats], low: Floats, high: Floats) -> Floats:
    """Like `roots_between`, for polynomials whose coefficients begin with the constant."""
    if len(coefficients) > 3 and not coefficients[-1].any():
        return polynomial_roots(coefficients[:-1], low, high)
    if len(coefficients) == 3:
        c, b, a = coefficients
        half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        pair = np.column_stack([np.fmin(half / a, c / half), np.fmax(half / a, c / half)])
        return np.where((pair > low[:, None]) & (pair < high[:, None]), pair, np.nan)

    def horner(which: Integers, at: Floats) -> tuple[Floats, Floats]:
        value, slope = coefficients[-1][which], np.zeros(len(at))
        for coefficient in coefficients[-2::-1]:
            value, slope = value * at + coefficient[which], slope * at + value
        return value, slope

    derivative = [power * coefficient for power, coefficient in enumerate(coefficients)][1:]
    return roots_between(horner, low, polynomial_roots(derivative, low, high), high)


def halved(
    label: Callable[[Floats], Integers | Mask], low: Floats, high: Floats, first: Integers | Mask, count: int
) -> tuple[Floats, Floats]:
    """Both sides of where a label ceases to be `first`, between each `low` and `high`: numbers or points."""
    for _ in range(count if len(low) else 0):
        middle = (low + high) / 2
        is_before = (label(middle) == first).reshape(-1, *[1] * (low.ndim - 1))
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low, high
