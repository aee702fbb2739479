"""Equilibria and their stability for a model with no closed form: from samples of G, and eigenvalues.

It shares only the vector field and its structure with the scan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.arrays import Floats, Integers, Mask
from scanner.backends.rows import map_rows
from scanner.coordinates.building import system_of
from scanner.models.contract import Model
from scanner.numerics.trees import row
from scanner.theory.columns import Parameters
from scanner.theory.equilibria.contract import Equilibria, FieldAtEquilibria, by_slot
from scanner.theory.equilibria.reproduction import in_the_limit, solved
from scanner.theory.equilibria.rest_states import (
    HOMOTOPY_RATIO,
    Setting,
    SystemVelocity,
    free_state,
    growth_samples,
    rest_state,
    turning_point,
)
from scanner.theory.equilibria.roots import bracketed_root

ROUNDING = 1e-13  # of the model's rates: below it G has no sign
FIRST_SAMPLE = 1e-13  # of the population
SAMPLE_RATIO, THOROUGH_RATIO = 1.6, 1.03  # two turns of G between neighbouring samples go unseen


class FreeState(NamedTuple):
    """The disease-free state. `growth` is that of an invasion, and `rate` the size of its terms."""

    setting: Setting
    x: Floats
    population: Floats
    growth: Floats
    rate: Floats
    r0: Floats
    is_valid: Mask


class RestState(NamedTuple):
    """`slope` is against the logarithm of the level. G is NaN where no rest state was found."""

    x: Floats
    growth: Floats
    slope: Floats
    matrix: Floats
    is_feasible: Mask


class SampledTheory:
    """The `LevelTheory` of a model file or a Python model that reduces to its level."""

    is_closed_form, is_exhaustive = False, True
    accuracy = 1e-8

    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)

    def _map(self, function: Callable[..., PyTree], *columns: PyTree) -> PyTree:
        return map_rows(function, self.system, self.system.identity, *columns)

    def _free(self, values: Parameters) -> FreeState:
        own, r0, is_valid = solved(self.system, values)
        return FreeState._make([*self._map(free_state, own), r0, is_valid])

    def _rest(self, free: FreeState, level: Floats, guess: Floats | None = None) -> RestState:
        """From a guess nearby, or else by climbing from a level so low that the free state is one."""
        stages = np.zeros(len(level))
        if guess is None and not self.system.is_affine:
            ratios = np.log(1e6 * level / free.population) / np.log(HOMOTOPY_RATIO)
            stages = np.nan_to_num(ratios).clip(0, 60).round()
        start = free.x if guess is None else guess
        return RestState(*self._map(rest_state, free.setting, start, level, stages))

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria:
        free = self._free(values)
        point, low, high, guess, is_rising, first_sign = self._brackets(free, is_thorough)
        there = row(free, point)

        def growth(which: Integers, at: Floats) -> tuple[Floats, Floats]:
            rest = self._rest(row(there, which), at, guess[which])
            return rest.growth, rest.slope / at

        at = bracketed_root(growth, np.arange(len(point)), low, high, is_rising)
        rest = self._rest(there, at, guess)
        is_stable = ~is_rising & (_eigenvalues(rest).real.max(axis=1) < 0)
        slack = self.accuracy + 10 * ROUNDING * there.rate / np.abs(rest.slope)
        kept = np.lexsort((at, point))
        kept = kept[rest.is_feasible[kept]]
        tables = by_slot(len(free.r0), point[kept], at[kept], is_rising[kept], is_stable[kept], slack[kept])
        transmission = np.asarray(free.setting.values[self.model.scaled])
        found = Equilibria(free.is_valid, free.r0, transmission, first_sign < 0, *tables)
        return in_the_limit(self.system, found)

    def _brackets(
        self, free: FreeState, is_thorough: bool
    ) -> tuple[Integers, Floats, Floats, Floats, Mask, Floats]:
        """For each root its point, bounds, a rest state nearby and whether G rises; then G's first signs."""
        ratio = THOROUGH_RATIO if is_thorough else SAMPLE_RATIO
        # With several infected compartments one may count pathogens, and so exceed the population by far.
        reach = (1e6 if self.system.fractions else 10) / FIRST_SAMPLE
        count = int(np.log(reach) / np.log(ratio)) + 2
        level = free.population[:, None] * FIRST_SAMPLE * ratio ** np.arange(count)
        x, growth, slope = self._map(growth_samples, free.setting, free.x, level)
        noise = ROUNDING * free.rate[:, None]
        is_turn = (slope[:, 1:] * slope[:, :-1] < 0) & (np.abs(np.diff(slope)) > 10 * noise)
        point, before = np.nonzero(is_turn & free.is_valid[:, None])
        bounds = level[point, before], level[point, before + 1]
        there = row(free, point)
        arguments = there.setting, x[point, before], *bounds, slope[point, before]
        turn, at_turn = self._map(turning_point, *arguments)

        # Columns: a level of zero, and then each sample followed by the turn above it, if there is one.
        levels, growths = np.full((2, len(level), 2 * count), np.nan)
        levels[:, 0], levels[:, 1::2], levels[point, 2 * before + 2] = th.LEVEL_FLOOR, level, turn
        growths[:, 0], growths[:, 1::2], growths[point, 2 * before + 2] = free.growth, growth, at_turn
        has_sign = (np.abs(growths) > noise) & free.is_valid[:, None]
        point, column = np.nonzero(has_sign)
        is_positive = growths[point, column] > 0
        (change,) = np.nonzero((point[1:] == point[:-1]) & (is_positive[1:] != is_positive[:-1]))
        point, below, above = point[change], column[change], column[change + 1]
        guess = x[point, np.maximum(below - 1, 0) // 2]
        first = growths[np.arange(len(level)), has_sign.argmax(axis=1)]
        return point, levels[point, below], levels[point, above], guess, ~is_positive[change], np.sign(first)

    def excludes_cycles(self, values: Parameters, equilibria: Equilibria) -> Mask:
        """In the plane a cycle surrounds an equilibrium. In more dimensions nothing is known."""
        return (equilibria.found == 0) & (self.system.dimension == 1)

    def field_at(self, values: Parameters, level: Floats) -> FieldAtEquilibria:
        free = self._free(values)
        state = np.column_stack([self._rest(free, level).x, np.log(level)])
        scale = np.column_stack([free.setting.scale, np.ones(len(level))])
        velocity, own = SystemVelocity(self.system), free.setting.values
        return FieldAtEquilibria(velocity, self.system.identity, state, own, scale)


def _eigenvalues(rest: RestState) -> Floats:
    is_finite = np.asarray(np.isfinite(rest.matrix).all(axis=(1, 2), keepdims=True))
    found = np.linalg.eigvals(np.where(is_finite, rest.matrix, 0))
    return np.where(is_finite[:, 0], found, np.nan)
