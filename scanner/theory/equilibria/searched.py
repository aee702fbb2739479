"""Equilibria and their stability for a model of any shape: from many starts, and eigenvalues.

It shares only the vector field and its structure with the scan.
"""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Complex, Floats, Integers, Mask
from scanner.coordinates.building import system_of
from scanner.models.contract import Model
from scanner.theory.columns import Parameters, record_rows, rows, stacked, with_defaults
from scanner.theory.equilibria.contract import Equilibria, by_slot
from scanner.theory.equilibria.multistart import NEGLIGIBLE, Multistart
from scanner.theory.equilibria.reproduction import Solved, in_the_limit, logs_of, solved

THOROUGH_DRAWS = 4
MOST_ENTRIES, LEAST_ROWS = 2**19, 8  # of one Jacobian for each point of a batch; points
SAME_ROOT = 1e-5  # in the logarithm of each amount
ROUNDING = 1e-11  # of the largest eigenvalue


class RestPoints(NamedTuple):
    """The distinct equilibria of all points, ordered by their point and then by their level."""

    point: Integers
    y: Floats
    level: Floats
    matrix: Floats
    eigenvalues: Complex

    @property
    def leading(self) -> Complex:
        """The eigenvalue with the largest real part, as a share of the largest in size."""
        first = np.take_along_axis(self.eigenvalues, self.eigenvalues.real.argmax(axis=1)[:, None], axis=1)
        return first[:, 0] / (np.abs(self.eigenvalues).max(axis=1) + 1e-300)

    @property
    def is_stable(self) -> Mask:
        return self.leading.real < -ROUNDING

    @property
    def is_saddle(self) -> Mask:
        return np.asarray((self.eigenvalues.real > 0).sum(axis=1) % 2 == 1)


class SearchedTheory:
    """The `EquilibriumTheory` of a model that does not reduce to its level. Curves use it for others too."""

    is_closed_form = is_exhaustive = False
    accuracy = 1e-8

    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.logs = logs_of(self.system)
        self.may_be_free = not self.logs.structure.has_one_free_state

    def solved(self, values: Parameters) -> Solved:
        return solved(self.system, values)

    def parameters(self, values: Parameters) -> dict[str, Floats]:
        """The first of `solved`, which is quick where R0 is not given."""
        if "R0" in values and self.model.derives_r0:
            return self.solved(values)[0]
        return with_defaults(self.model, values)

    def rest_points(
        self, own: dict[str, Floats], is_valid: Mask, draws: int = 1, guesses: Floats | None = None
    ) -> RestPoints:
        """`guesses` has some further starts for each point."""
        size, parts = max(MOST_ENTRIES // (max(draws, 1) * len(self.logs.names) ** 2), LEAST_ROWS), []
        for start in range(0, max(len(is_valid), 1), size):
            some = np.arange(start, min(start + size, len(is_valid)))
            near = None if guesses is None else guesses[some]
            found = self._rest_points(rows(own, some), is_valid[some], draws, near)
            parts.append(found._replace(point=found.point + start))
        return stacked(parts)

    def _rest_points(
        self, own: dict[str, Floats], is_valid: Mask, draws: int, guesses: Floats | None
    ) -> RestPoints:
        search = Multistart(self.logs, self.system.identity, own)
        found = [search.hosts()] if draws else []
        found += [search.scattered(found[0], draw) for draw in range(draws)]
        found += [] if guesses is None else [search.near(guesses)]
        y, matrix, is_found = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        is_found, z = is_found & is_valid[:, None], np.log(np.maximum(y, NEGLIGIBLE))
        for start in range(is_found.shape[1]):
            is_same = np.abs(z[:, start + 1 :] - z[:, start, None]).max(axis=2) < SAME_ROOT
            is_found[:, start + 1 :] &= ~(is_same & is_found[:, start, None])
        point, y = np.nonzero(is_found)[0], np.where(y > NEGLIGIBLE, y, 0)[is_found]
        level = y @ self.logs.level_weights
        order = np.lexsort((level, point))
        matrix = matrix[is_found][order]
        return RestPoints(point[order], y[order], level[order], matrix, np.linalg.eigvals(matrix) + 0j)

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria:
        own, r0, is_valid = self.solved(values)
        found = self.rest_points(own, is_valid, THOROUGH_DRAWS if is_thorough else 1)
        endemic = record_rows(found, found.level > 0)
        sizes = np.abs(endemic.eigenvalues)
        slack = 1e-7 + 1e-13 * sizes.max(axis=1) / (sizes.min(axis=1) + 1e-300)

        def has(is_chosen: Mask) -> Mask:
            return np.isin(np.arange(len(r0)), found.point[is_chosen])

        equilibria = Equilibria(
            is_valid,
            r0,
            own[self.model.scaled],
            has(found.is_stable & (found.level == 0)),
            *by_slot(len(r0), endemic.point, endemic.level, endemic.is_saddle, endemic.is_stable, slack),
            is_marginal=has(np.abs(found.leading.real) <= ROUNDING),
            may_be_free=self.may_be_free,
            may_be_invalid=bool(self.logs.structure.drainable),
        )
        return in_the_limit(self.system, equilibria)

    def excludes_cycles(self, values: Parameters, equilibria: Equilibria) -> Mask:
        """Nothing is known."""
        return np.zeros_like(equilibria.is_valid)
