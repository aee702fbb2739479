"""A curve on which one equation fewer holds than there are unknowns, corrected by Newton's method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scanner.arrays import Complex, Floats
from scanner.theory.curves.follower import Pace, Vertices, length

ITERATIONS, FAR_ITERATIONS = 7, 16  # from a guess within reach of the curve, and from any other
SOLVED, NOISY = 2e-8, 1e-6  # the last change; and if rounding keeps it from shrinking
Numbers = TypeVar("Numbers", Floats, Complex)
LONGEST_CHANGE = 0.1
# Bounds that curves share. Past the last, an amount has all but vanished and the curve has ceased to move.
DOMAIN, TAKENS, COLLISION, FADED = "domain-edge", "bogdanov-takens", "border-collision", "faded"


class DefiningSystem(ABC):
    """The unknowns are the first coordinates of a point."""

    weights: Floats
    ends: tuple[str, ...]
    pace = Pace()

    @abstractmethod
    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """The equations, and their gradients with the unknowns along the last axis."""

    @abstractmethod
    def watched(self, points: Floats, tangents: Floats) -> Floats:
        """The `bounds` of these vertices. It may set the labels of the points."""

    def corrected(self, guesses: Floats, normals: Floats | None, reach: Floats) -> Vertices:
        """Without normals, each step leads to the nearest point of the linearised curve."""
        points, tangents = guesses.copy(), np.full(guesses.shape, np.nan)
        left, last, count = np.arange(len(points)), np.full(len(points), np.inf), len(self.weights)
        for _ in range(ITERATIONS if np.isfinite(reach).all() else FAR_ITERATIONS):
            if not len(left):
                break
            residual, gradient = self.linearised(points[left])
            sizes = np.abs(gradient).max(axis=2)
            residual, gradient = residual / sizes, gradient / sizes[..., None]
            across = np.zeros((len(left), 1, gradient.shape[2]))
            if normals is None:
                across[:, 0] = np.linalg.svd(np.nan_to_num(gradient))[2][:, -1]
            else:
                across[:, 0, :count] = normals[left, :count] * self.weights**2
            sides = np.zeros((len(left), gradient.shape[2], 2))
            sides[:, :-1, 0], sides[:, -1, 1] = -residual, 1
            change, tangent = np.moveaxis(solutions(np.concatenate([gradient, across], axis=1), sides), 2, 0)
            size = length(self, change)
            points[left, : change.shape[1]] += change * np.minimum(1, LONGEST_CHANGE / size)[:, None]
            is_noise = (size < NOISY) & (size > last[left] / 2) & (np.abs(change[:, :2]).max(axis=1) < SOLVED)
            is_done = (size < SOLVED) | is_noise
            tangents[left[is_done]] = 0
            tangents[left[is_done], : change.shape[1]] = (tangent / length(self, tangent)[:, None])[is_done]
            last[left], left = size, left[~is_done & (size < np.maximum(reach[left], 100 * NOISY))]
        is_found, bounds = np.isfinite(tangents[:, 0]), np.full((len(points), len(self.ends)), np.nan)
        if is_found.any():
            bounds[is_found] = self.watched(found := points[is_found], tangents[is_found])
            points[is_found] = found
        return Vertices(np.where(is_found[:, None], points, np.nan), tangents, bounds)

    def reached(self, guesses: Floats, normals: Floats | None = None) -> Vertices:
        """From guesses that may be far off."""
        return self.corrected(guesses, normals, np.full(len(guesses), np.inf))


@dataclass
class ImplicitCurve(DefiningSystem):
    """Two `conditions` in the place and one more coordinate. Complex points give their exact derivatives."""

    conditions: Callable[[Floats], tuple[Floats, ...]]
    bounds: Mapping[str, Callable[[Floats], Floats]]
    weights = np.ones(3)

    def __post_init__(self) -> None:
        self.ends = tuple(self.bounds)

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        shifted = (points[:, None] + 1e-60j * np.eye(3)).reshape(-1, 3)
        found = np.column_stack(self.conditions(shifted)).reshape(-1, 3, 2)
        return found[:, 0].real, found.imag.swapaxes(1, 2) * 1e60

    def watched(self, points: Floats, tangents: Floats) -> Floats:
        return np.column_stack([bound(points) for bound in self.bounds.values()])


def solutions(matrices: Numbers, sides: Numbers) -> Numbers:
    """NaN where a matrix is singular, so that one does not spoil a whole table."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:
        is_regular = np.abs(np.linalg.slogdet(matrices)[0]) > 0
        found = np.full(sides.shape, np.nan, np.result_type(matrices, sides))
        found[is_regular] = np.linalg.solve(matrices[is_regular], sides[is_regular])
        return found
