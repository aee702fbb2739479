"""Equilibria and their stability for a model with no closed form: from samples of G, and eigenvalues.

The vector field and the disease-free state are the scan's. The roots and the stability test are not.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.engine.equilibria.disease_free import FLOOR, find_disease_free
from scanner.engine.field import State, VectorField
from scanner.engine.kinks import switches
from scanner.models.contract import Model, Values
from scanner.models.system import System, system_of
from scanner.numerics.settings import jax_settings
from scanner.theory.contract import Array, Columns, Equilibria, Linearisation, Motion
from scanner.theory.kernels import apply
from scanner.theory.roots import bracketed_root

ROUNDING = 1e-13  # of the model's rates: below it G has no sign
FIRST_SAMPLE = 1e-13  # of the population
LEAST_LEVEL = 1e-9  # of the population: below it rounding swamps the slope of G
SAMPLE_RATIO, THOROUGH_RATIO = 1.6, 1.03  # two turns of G between neighbouring samples go unseen
KINK_STEP = 1e-5  # of the level: more than the error with which a kink is located
RUNG = 2.0  # the ratio of levels by which a rest state is carried up from the disease-free state


class Free(NamedTuple):
    """The disease-free state, and the parameters with the transmission rate solved."""

    values: dict[str, Any]
    x: Any
    population: Any
    r0: Any
    growth: Any
    rate: Any
    is_valid: Any

    def at(self, index: Array) -> "Free":
        return jax.tree.map(lambda leaf: leaf[index], self)


class Rest(NamedTuple):
    """`slope` is against the logarithm of the level. G is NaN where no rest state was found."""

    x: Any
    growth: Any
    slope: Any
    matrix: Any
    is_feasible: Any


class Eigenvalues:
    """The `Theory` of a model file or a Python model."""

    is_closed_form = False
    accuracy = 1e-8

    def __init__(self, model: Model) -> None:
        self.model = model
        with jax_settings():
            self.system = system_of(model)

    def _free(self, values: Columns) -> Free:
        zero = np.zeros(len(next(iter(values.values()))))
        own = {name: zero + values.get(name, default) for name, default in self.model.defaults.items()}
        return apply(_free_state, self.system, self.system.identity, own, zero + values.get("R0", np.nan))

    def _rest(self, free: Free, level: Array, guess: Array | None = None) -> Rest:
        """From a guess nearby, or else by climbing from a level so low that the free state is one."""
        rungs = np.zeros(len(level))
        if guess is None and not self.system.is_affine:
            rungs = np.nan_to_num(np.log(1e6 * level / free.population) / np.log(RUNG)).clip(0, 60).round()
        start = free.x if guess is None else guess
        arguments = free.values, free.population, start, level, rungs
        return apply(_rest_state, self.system, self.system.identity, *arguments)

    def invasion(self, values: Columns) -> Array:
        free = self._free(values)
        return np.where(np.abs(free.growth) > ROUNDING * free.rate / 10, free.growth, 0)

    def initial_slope(self, values: Columns) -> Array:
        free = self._free(values)
        level = 10 * LEAST_LEVEL * free.population
        near, far = (self._rest(free, at).slope / at for at in (level, 2 * level))
        return 2 * near - far  # Richardson's extrapolation to a level of zero

    def switches(self, values: Columns, level: Array) -> Array:
        free = self._free(values)
        arguments = free.values, free.population, self._rest(free, level).x, level
        return apply(_switches, self.system, self.system.identity, *arguments)

    def is_kinked(self, values: Columns, level: Array) -> Array:
        """A smooth slope changes in proportion to a step; across a kink it jumps, however short the step."""
        free = self._free(values)
        near, far = (
            np.abs(self._rest(free, level * (1 + step)).slope - self._rest(free, level * (1 - step)).slope)
            for step in (KINK_STEP, 20 * KINK_STEP)
        )
        return near > far / 2 + 10 * ROUNDING * free.rate

    def covers(self, values: Columns, level: Array | None) -> Array:
        free = self._free(values)
        if level is None:
            return free.is_valid
        return free.is_valid & (level > LEAST_LEVEL * free.population) & self._rest(free, level).is_feasible

    def linearise(self, values: Columns, level: Array) -> Linearisation:
        rest = self._rest(self._free(values), level)
        eigenvalues = _eigenvalues(rest)
        first, second = (eigenvalues[:, index] for index in np.triu_indices(eigenvalues.shape[1], 1))
        sums = first + second
        # The product of the sums changes sign smoothly, and the smallest of them gives it a useful size.
        pair = np.arange(len(level)), np.abs(sums).argmin(axis=1)
        sign = np.sign(np.prod(np.sign(sums + 0j), axis=1).real)
        return Linearisation(
            rest.growth, rest.slope / level, sign * np.abs(sums[pair]), (first * second)[pair].real
        )

    def equilibria(self, values: Columns, is_thorough: bool = False) -> Equilibria:
        free = self._free(values)
        point, low, high, guess, is_rising, first_sign = self._brackets(free, is_thorough)
        there = free.at(point)

        def growth(which: Array, at: Array) -> tuple[Array, Array]:
            rest = self._rest(there.at(which), at, guess[which])
            return rest.growth, rest.slope / at

        at = bracketed_root(growth, np.arange(len(point)), low, high, is_rising)
        rest = self._rest(there, at, guess)
        is_stable = ~is_rising & (_eigenvalues(rest).real.max(axis=1) < 0)
        slack = self.accuracy + 10 * ROUNDING * there.rate / np.abs(rest.slope)
        kept = np.lexsort((at, point))
        kept = kept[rest.is_feasible[kept]]
        slot = np.arange(len(kept)) - np.searchsorted(point[kept], point[kept])

        def table(entries: Array, fill: Any) -> Array:
            whole = np.full((len(free.r0), slot.max(initial=2) + 1), fill)
            whole[point[kept], slot] = entries[kept]
            return whole

        return Equilibria(
            free.is_valid,
            free.r0,
            free.values[self.model.transmission],
            first_sign < 0,
            table(at, np.nan),
            table(is_rising, False),
            table(is_stable, False),
            table(slack, np.nan),
        )

    def _brackets(self, free: Free, is_thorough: bool) -> tuple[Array, ...]:
        """For each root its point, bounds, a rest state nearby and whether G rises; then G's first signs."""
        ratio = THOROUGH_RATIO if is_thorough else SAMPLE_RATIO
        # With several infected compartments one may count pathogens, and so exceed the population by far.
        reach = (1e6 if self.system.shares else 10) / FIRST_SAMPLE
        count = int(np.log(reach) / np.log(ratio)) + 2
        level = free.population[:, None] * FIRST_SAMPLE * ratio ** np.arange(count)
        x, growth, slope = apply(
            _samples, self.system, self.system.identity, free.values, free.population, free.x, level
        )
        noise = ROUNDING * free.rate[:, None]
        is_turn = (slope[:, 1:] * slope[:, :-1] < 0) & (np.abs(np.diff(slope)) > 10 * noise)
        point, before = np.nonzero(is_turn & free.is_valid[:, None])
        bounds = level[point, before], level[point, before + 1]
        there = free.at(point)
        arguments = there.values, there.population, x[point, before], *bounds, slope[point, before]
        turn, at_turn = apply(_turn, self.system, self.system.identity, *arguments)

        # Columns: a level of zero, and then each sample followed by the turn above it, if there is one.
        levels, growths = np.full((2, len(level), 2 * count), np.nan)
        levels[:, 0], levels[:, 1::2], levels[point, 2 * before + 2] = FLOOR, level, turn
        growths[:, 0], growths[:, 1::2], growths[point, 2 * before + 2] = free.growth, growth, at_turn
        has_sign = (np.abs(growths) > noise) & free.is_valid[:, None]
        point, column = np.nonzero(has_sign)
        is_positive = growths[point, column] > 0
        (change,) = np.nonzero((point[1:] == point[:-1]) & (is_positive[1:] != is_positive[:-1]))
        point, below, above = point[change], column[change], column[change + 1]
        guess = x[point, np.maximum(below - 1, 0) // 2]
        first = growths[np.arange(len(level)), has_sign.argmax(axis=1)]
        return point, levels[point, below], levels[point, above], guess, ~is_positive[change], np.sign(first)

    def excludes_cycles(self, values: Columns, equilibria: Equilibria) -> Array:
        """In the plane a cycle surrounds an equilibrium. In more dimensions nothing is known."""
        return (equilibria.found == 0) & (self.system.dimension == 1)

    def motion(self, values: Columns, level: Array) -> Motion:
        free = self._free(values)
        state = np.column_stack([self._rest(free, level).x, np.log(level)])
        scale = np.ones(state.shape)
        scale[:, : self.system.dimension - self.system.shares] = free.population[:, None]
        return Motion(_Velocity(self.system), self.system.identity, state, free.values, scale)


@dataclass(frozen=True)
class _Velocity:
    system: System

    def __call__(self, state: Any, values: dict[str, Any]) -> Any:
        change = VectorField(self.system, values, 1.0).velocity(State(tuple(state[:-1]), state[-1]))
        return jnp.stack([*change.x, change.u])


def _eigenvalues(rest: Rest) -> Array:
    is_finite = np.isfinite(rest.matrix).all(axis=(1, 2))
    found = np.linalg.eigvals(np.where(is_finite[:, None, None], rest.matrix, 0))
    return np.where(is_finite[:, None], found, np.nan)


def _free_state(system: System, values: dict[str, Any], r0: Any) -> Free:
    field, free = find_disease_free(system, values, r0)
    return Free(
        field.values, jnp.stack(free.x), field.population, free.r0, free.growth, free.rate, free.reason == 0
    )


def _rest_state(system: System, values: Any, population: Any, guess: Any, level: Any, rungs: Any) -> Rest:
    field = VectorField(system, values, population)

    def climb(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        x, _, left = carry
        return *field.rest(x, level / RUNG**left), left - 1

    x, found, _ = jax.lax.while_loop(
        lambda carry: carry[2] >= 0, climb, (tuple(guess), jnp.asarray(False), rungs)
    )
    matrix = jax.jacfwd(_Velocity(system))(jnp.stack([*x, jnp.log(level)]), values)
    least = jnp.stack(list(system.compartments(x, level, Values(values)).values())).min()
    growth = jnp.where(found, field.rates(x, level)[1], jnp.nan)
    return Rest(
        jnp.stack(x), growth, field.jacobian(x, level).slope, matrix, found & (least > -1e-9 * population)
    )


def _switches(system: System, values: Any, population: Any, x: Any, level: Any) -> Any:
    return jnp.array(switches(VectorField(system, values, population), tuple(x), level), float)


def _samples(system: System, values: Any, population: Any, free: Any, levels: Any) -> tuple[Any, Any, Any]:
    field = VectorField(system, values, population)

    def sample(guess: Any, level: Any) -> tuple[Any, Any]:
        x, found = field.rest(guess, level)
        growth, slope = jnp.where(
            found, jnp.stack([field.rates(x, level)[1], field.jacobian(x, level).slope]), jnp.nan
        )
        return x, (jnp.stack(x), growth, slope)

    return jax.lax.scan(sample, tuple(free), levels)[1]


def _turn(
    system: System, values: Any, population: Any, guess: Any, low: Any, high: Any, slope: Any
) -> tuple[Any, Any]:
    """The level at which G loses the sign of `slope`, and G there. By bisection, since it may be a kink."""
    field = VectorField(system, values, population)

    def halve(step: int, carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        low, high, _ = carry
        middle = jnp.sqrt(low * high)
        x = field.rest(tuple(guess), middle)[0]
        is_below = field.jacobian(x, middle).slope * slope > 0
        return jnp.where(is_below, middle, low), jnp.where(is_below, high, middle), field.rates(x, middle)[1]

    low, _, growth = jax.lax.fori_loop(0, 36, halve, (low, high, slope))
    return low, growth
