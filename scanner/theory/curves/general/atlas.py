"""A model's own parameters over one or more unit squares.

Where R0 is given, solving for the transmission rate costs many times a step of a continuation. So it is
solved once, at Chebyshev nodes, and interpolated if that is exact to rounding. Nearly always it is a power of
R0 times a smooth function of the rest, which takes few nodes.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.theory.columns import with_defaults
from scanner.theory.equilibria.reproduction import in_domain
from scanner.theory.equilibria.searched import SearchedTheory

NODES = (4, 14, 40, 120)  # along an axis, in the order in which they are tried
MOST_NODES = 2000  # in a square
EXACT = 3e-4  # of the theory's accuracy: what the last coefficients may be


class Atlas:
    """`given` has the values, as a user gave them, at some places and in the squares with these numbers.

    With `is_line` the second axis has no effect.
    """

    def __init__(
        self,
        theory: SearchedTheory,
        given: Callable[[Floats, Integers], Columns],
        is_line: bool,
        count: int = 1,
    ) -> None:
        self.theory, self.given, self.count = theory, given, count
        self.model = theory.model
        self.needs_solving = self.model.derives_r0 and "R0" in given(np.full((1, 2), 0.5), np.zeros(1, int))
        self.series = self._fitted(is_line) if self.needs_solving else None

    def values(self, places: Floats, square: Integers | int = 0) -> Columns:
        square = np.broadcast_to(square, len(places))
        given = self.given(places, square)
        if self.series is None:
            return self.theory.parameters(given)
        power, coefficients = self.series
        across, up = (
            chebvander(2 * places[:, axis] - 1, coefficients.shape[1 + axis] - 1) for axis in (0, 1)
        )
        own = coefficients[square] if self.count > 1 else coefficients
        factor = np.exp((across[:, None] @ own @ up[:, :, None])[:, 0, 0])
        return with_defaults(self.model, given | {self.model.transmission: factor * given["R0"] ** power})

    def admits(self, values: Columns) -> Mask:
        return in_domain(self.theory.logs, values)[1]

    def _logarithms(self, places: Floats, square: Integers, factor: float = 1) -> tuple[Floats, Floats]:
        """Of the transmission rate and of R0, once that is multiplied by a factor."""
        given = self.given(places, square)
        given["R0"] = factor * given["R0"]
        return np.log(self.theory.parameters(given)[self.model.transmission]), np.log(given["R0"])

    def _fitted(self, is_line: bool) -> tuple[float, Floats] | None:
        middle = np.full((1, 2), 0.5), np.zeros(1, int)
        power = np.round((self._logarithms(*middle, 2)[0] - self._logarithms(*middle)[0])[0] / np.log(2), 2)
        power = power if power == round(2 * power, 0) / 2 else 1.0
        stages = np.zeros(2, int)
        while stages.max() < len(NODES) and np.prod(sizes := np.take(NODES, stages)) <= MOST_NODES:
            sizes[1] = 1 if is_line else sizes[1]
            nodes = [chebpts1(size) for size in sizes]
            places = (np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 2) + 1) / 2
            squares = np.arange(self.count).repeat(len(places))
            rate, r0 = self._logarithms(np.tile(places, (self.count, 1)), squares)
            across, up = (np.linalg.inv(chebvander(each, len(each) - 1)) for each in nodes)
            found = across @ (rate - power * r0).reshape(self.count, *sizes) @ up.T
            tails = np.array([np.abs(found[:, -2:]).max(), np.abs(found[:, :, 1:][:, :, -2:]).max(initial=0)])
            if not np.isfinite(tails).all():
                break
            if (tails < EXACT * self.theory.accuracy).all():
                return power, found
            stages += tails >= EXACT * self.theory.accuracy
        return None
