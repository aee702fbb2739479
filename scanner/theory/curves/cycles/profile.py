"""One period of an orbit, as a polynomial on each interval of a mesh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from scanner.arrays import Floats

DEGREE = 4
_roots, _weights = leggauss(DEGREE)
STAGES, QUADRATURE = (_roots + 1) / 2, _weights / 2  # Gauss's points in an interval, and their weights
NODES = np.r_[0, STAGES]
POWERS = np.linalg.inv(np.vander(NODES, increasing=True))  # from the values at the nodes to the coefficients
# From the slopes at the stages to the changes there: the tableau of Gauss's Runge-Kutta method.
TABLEAU = (STAGES[:, None] ** np.arange(1, DEGREE + 1) / np.arange(1, DEGREE + 1)) @ np.linalg.inv(
    np.vander(STAGES, increasing=True)
)
SLOPES = np.vander(NODES, DEGREE, increasing=True) * np.arange(1, DEGREE + 1) @ POWERS[1:]
TO_END = POWERS.sum(axis=0)  # from the values at the nodes to that at the end
EVEN = 0.15  # the share of the intervals that is spread evenly, whatever the errors
RIGIDITY = 3.0  # the squared change of the table that costs as much as doubling a width
SMOOTHINGS, GRADING = 4, 3.0
PARTS, BESIDE = 128, 2e-9  # into which the bracket of a kink is cut; and how narrow it gets


class Profile(NamedTuple):
    """`widths` are shares of the period. `table` has each interval's first state and its stages."""

    widths: Floats
    table: Floats

    @property
    def starts(self) -> Floats:
        return self.widths.cumsum() - self.widths

    @property
    def times(self) -> Floats:
        """Of the table."""
        return self.starts[:, None] + self.widths[:, None] * NODES

    @property
    def weights(self) -> Floats:
        """Of the stages, in a mean over time."""
        return self.widths[:, None] * QUADRATURE

    def at(self, times: Floats) -> Floats:
        times, starts = times % 1, self.starts
        interval = np.searchsorted(starts, times, "right") - 1
        share = (times - starts[interval]) / self.widths[interval]
        basis = share[..., None] ** np.arange(DEGREE + 1) @ POWERS
        return (basis[..., None, :] @ self.table[interval])[..., 0, :]

    def on(self, starts: Floats) -> "Profile":
        mesh = Profile(np.diff(starts, append=1), self.table)
        return mesh._replace(table=self.at(mesh.times))

    def errors(self) -> Floats:
        """On each interval, about the next term of its polynomial. A small swing is its own measure."""
        size = np.ptp(self.table, axis=(0, 1)).clip(1e-4, 1)
        top = POWERS[-1] @ self.table / size / self.widths[:, None] ** DEGREE
        jumps = np.abs(top - np.roll(top, 1, axis=0)).max(axis=1) / (self.widths + np.roll(self.widths, 1))
        least = np.minimum(jumps, np.roll(jumps, -1))  # one end may lie on a kink
        return 2 * least * self.widths ** (DEGREE + 1) / (DEGREE + 1)

    def even_starts(self) -> Floats:
        """Of intervals with about equal errors."""
        density = (self.errors() ** (1 / (DEGREE + 1)) + 1e-30) / self.widths
        for _ in range(SMOOTHINGS):  # neighbours then differ little in width
            density = np.maximum(density, np.maximum(np.roll(density, 1), np.roll(density, -1)) / GRADING)
        shares = density * self.widths
        shares = (np.roll(shares, 1) + 2 * shares + np.roll(shares, -1)) / 4
        total = np.r_[0, ((1 - EVEN) * shares / shares.sum() + EVEN * self.widths).cumsum()]
        return np.interp(np.arange(len(shares)) / len(shares), total, np.r_[self.starts, 1])

    def sizes(self) -> Floats:
        """Against which a change of the table counts. Deep in a trough, much may change to no effect."""
        top, span = self.table.max(axis=(0, 1)), np.ptp(self.table, axis=(0, 1))
        return span.clip(1e-3, 1) + (top - self.table) / 3

    def with_moving_mesh(self, changes: Floats) -> tuple[Floats, Floats]:
        """The same changes, to first order: of the widths' logarithms, and what is left for the table.

        A sharp outbreak that comes a little later changes the table greatly, unless its intervals move too.
        """
        count, slopes = len(self.widths), SLOPES @ self.table / self.widths[:, None, None]
        along = slopes[:, 0] / self.sizes()[:, 0] ** 2
        stretch = (np.roll(np.eye(count), 1, axis=1) - np.eye(count)) / self.widths[:, None]
        matrix = np.diag((along * slopes[:, 0]).sum(axis=1)) + RIGIDITY * stretch.T @ stretch
        matrix[0, 0] += 1e30  # the first interval starts at zero
        delays = -np.linalg.solve(matrix, (along[:, None] @ changes[:, 0])[:, 0])
        inside = delays[:, None] + NODES[:, None] * (np.roll(delays, -1, axis=0) - delays)[:, None]
        return stretch @ delays, changes + slopes[..., None] * inside[:, :, None]

    def kinks(self, sides: Callable[[Floats, Floats], Floats]) -> Floats:
        """The times at which one of the `sides`, a function of times and states, changes."""
        starts, ends = self.starts[:, None], (self.starts + self.widths)[:, None]
        times = np.r_[np.hstack([starts + BESIDE, self.times[:, 1:], ends - BESIDE]).ravel(), 1 + BESIDE]
        before, switch = np.nonzero(np.diff(sides(times % 1, self.at(times)), axis=0))
        low, high = times[before], times[before + 1]
        while len(left := np.flatnonzero(high - low > 3 * BESIDE)):
            cuts, index = np.linspace(low[left], high[left], PARTS + 1, axis=1), np.arange(len(left))
            found = sides(cuts.ravel() % 1, self.at(cuts.ravel())).reshape(*cuts.shape, -1)[
                index, :, switch[left]
            ]
            first = np.diff(found, axis=1).argmax(axis=1)
            low[left], high[left] = cuts[index, first], cuts[index, first + 1]
        return np.unique((low + high) / 2 % 1)


def through(starts: Floats, kinks: Floats) -> Floats:
    """With the nearest start moved onto each kink, so that the field is smooth on every interval."""
    starts, is_taken = starts.copy(), np.arange(len(starts)) == 0
    for kink in kinks[: len(starts) // 2]:
        if np.abs((starts[is_taken] - kink + 0.5) % 1 - 0.5).min() > 10 * BESIDE:
            nearest = np.where(is_taken, np.inf, np.abs(starts - kink)).argmin()
            starts[nearest], is_taken[nearest] = kink, True
    return np.sort(starts)
