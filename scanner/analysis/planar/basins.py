"""The basins of a planar model. The engine follows each start to its attractor."""

import numpy as np
from scipy import ndimage

from scanner import thresholds as th
from scanner.analysis.limit_sets import UNKNOWN
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.arrays import Floats, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.experiment import Basins
from scanner.numerics.trees import row

BLOCK = 256  # starts in a call. Another number would need another kernel.
LEAST_SHARE = 1e-300  # of the population, since the engine takes the logarithms of a start
STRIDES = (16, 8, 4, 2, 1)  # in pixels
MOST_ROUNDS = 8  # at one stride. Each follows a thin strand of a basin a little further.
MOST_STEPS = 30_000_000  # of all runs, after which borders stay coarse: a tight spiral is all border


class OmegaLimits:
    """On which of a point's `attractors` orbits end."""

    def __init__(self, space: PhaseSpace) -> None:
        self.space = space
        self.classifier = Classifier(space.model, space.limit_sets.solver, Basins(BLOCK))

    def of(self, states: Floats) -> Integers:
        """An index for each state, or UNKNOWN."""
        x, level = states[:, 0] / self.space.population, np.exp(states[:, 1]) / self.space.population
        # The simplex has the corners S, I and what they leave, or S, x and I where the total is conserved.
        rest = 1 - x - level
        shares = np.column_stack([x, level, rest] if len(self.space.names) == 2 else [rest, x, level])
        padded = np.pad(np.maximum(shares, LEAST_SHARE), ((0, -len(shares) % BLOCK), (0, 0)), "edge")
        return np.concatenate([self._of_block(block) for block in padded.reshape(-1, BLOCK, 3)])[
            : len(shares)
        ]

    def on_grid(self, S: Floats, u: Floats) -> Integers:
        """For each pixel of the grid `u` by `S`: from a coarse grid, and from ever finer ones at borders."""
        states = self.space.lift(S[None], u[:, None])
        is_feasible = (states[..., 0] >= 0) & (S >= 0)
        limits, is_known = np.full(is_feasible.shape, UNKNOWN), np.zeros(is_feasible.shape, bool)
        for stride in STRIDES:
            on = np.s_[::stride, ::stride]
            for _ in range(MOST_ROUNDS):
                is_border = ndimage.morphological_gradient(limits[on], 3) > 0 if is_known.any() else True
                is_wanted = is_border & is_feasible[on] & ~is_known[on]
                if not is_wanted.any() or self.classifier.work["run_steps"] > MOST_STEPS:
                    break
                limits[on][is_wanted], is_known[on][is_wanted] = self.of(states[on][is_wanted]), True
                limits[on] = _spread(limits[on], is_known[on])
            limits = _spread(limits, is_known)
        return np.where(is_feasible, limits, UNKNOWN)

    def _of_block(self, shares: Floats) -> Integers:
        self.classifier.fractions = shares
        details = row(self.classifier.examine(self.space.limit_sets.given)[1], 0)
        has_run_away = details.amounts.max(axis=1) > np.exp(th.GROWING_HOSTS) * details.population
        return np.where(has_run_away, UNKNOWN, self.space.limit_sets.reached(details))[-BLOCK:]


def _spread(limits: Integers, is_known: Mask) -> Integers:
    """Each pixel takes the limit of the nearest that is known."""
    nearest = ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    return limits[tuple(nearest)]
