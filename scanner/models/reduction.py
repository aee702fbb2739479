"""From a model's vector field to the engine's coordinates and to R0."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from scanner.models.contract import Field, Model, Values
from scanner.models.structure import population_of, probe
from scanner.models.system import System, level_floor
from scanner.numerics.cancelling import with_factor_cancelled
from scanner.numerics.matrices import inverse, log_spectral_radius, product
from scanner.numerics.trees import total
from scanner.numerics.types import Scalar, Vector


def reduce(model: Model) -> System:
    return _Reduction(model).system()


class _Reduction:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.structure = probe(model)
        uninfected = self.structure.uninfected
        # A conserved population determines its first compartment, which is dropped unless it is the only one.
        self.remainder = uninfected[0] if self.structure.is_conserved and len(uninfected) > 1 else None
        self.counts = tuple(name for name in uninfected if name != self.remainder)

    def system(self) -> System:
        shares = len(self.model.infected) - 1
        dimension = len(self.counts) + shares
        return System(
            rates=self.rates,
            admits=self.model.admits,
            guess=self.guess,
            population=self.population,
            r0=self.r0,
            compartments=self.compartments,
            place=self.place,
            corners=len(self.structure.uninfected) + shares + (1 if self.structure.is_conserved else 2),
            dimension=dimension,
            shares=shares,
            is_affine=self.structure.is_affine and not shares,
            is_arrow=dimension == 1,
            transmission=self.model.transmission,
            identity=self.model.identity,
        )

    def compartments(self, x: Vector, level: Scalar, p: Values) -> dict[str, Scalar]:
        counts, shares = x[: len(self.counts)], x[len(self.counts) :]
        state = dict(zip(self.counts, counts, strict=True))
        if self.remainder:
            state[self.remainder] = population_of(self.model, p) - sum(counts) - level
        infected = [share * level for share in (*shares, 1 - sum(shares))] if shares else [level]
        return state | dict(zip(self.model.infected, infected, strict=True))

    def evaluate(self, field: Field, state: dict[str, Scalar], p: Values) -> dict[str, Scalar]:
        zero = jnp.zeros_like(state[self.model.infected[0]])
        rates = field(tuple(state.get(name, zero) for name in self.model.compartments), p)
        return {
            name: jnp.asarray(rate, zero.dtype)
            for name, rate in zip(self.model.compartments, rates, strict=True)
        }

    def rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        return with_factor_cancelled(lambda level: self._rates(x, level, p), level)

    def _rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        state = self.compartments(x, level, p)
        rate = self.evaluate(self.model.field, state, p)
        relative = [rate[name] / level for name in self.model.infected]
        growth = sum(relative[1:], relative[0])
        counts = [rate[name] for name in self.counts]
        if self.structure.is_conserved and not self.remainder:
            # As in SIS. A pull towards the population, zero on every real orbit, isolates the equilibria.
            emptied = self.evaluate(self.model.field, state | {self.counts[0]: 0 * level}, p)
            recovery = -sum(emptied[name] for name in self.model.infected) / level
            counts[0] += recovery * (population_of(self.model, p) - sum(state.values()))
        shares = [own - share * growth for own, share in zip(relative, x[len(self.counts) :], strict=False)]
        return (*counts, *shares), growth

    def guess(self, p: Values) -> Vector:
        count = 1.0
        if self.structure.is_conserved:
            count = 0.0 if self.remainder else population_of(self.model, p)
        infected = len(self.model.infected)
        guess = [count] * len(self.counts) + [1 / infected] * (infected - 1)
        return tuple(jnp.asarray(value, float) for value in guess)

    def population(self, free: Vector, p: Values) -> Scalar:
        return (
            population_of(self.model, p) if self.structure.is_conserved else total(free[: len(self.counts)])
        )

    def place(self, fractions: Sequence[Scalar], population: Scalar) -> tuple[Vector, Scalar]:
        part = dict(zip((*self.structure.uninfected, *self.model.infected), fractions, strict=False))
        infected = sum(part[name] for name in self.model.infected)
        shares = [part[name] / infected for name in self.model.infected[:-1]]
        return (*(part[name] * population for name in self.counts), *shares), infected * population

    def r0(self, free: Vector, p: Values) -> Scalar:
        """The spectral radius of the next-generation matrix (van den Driessche and Watmough 2002)."""
        model, floor = self.model, level_floor("float64")
        # The limit of few infected comes before that of few beds, so R0 keeps its formula at b = 0.
        p = Values({name: jnp.where(p[name] == 0, floor**0.5, p[name]) for name in model.parameters})
        without = Values(vars(p) | {model.transmission: 0 * p[model.transmission]})
        state = self.compartments(free, jnp.asarray(0.0), p)

        def column(source: str) -> tuple[Scalar, Scalar]:
            seeded = state | {source: jnp.asarray(floor)}

            def response(field: Field, values: Values) -> Scalar:
                rate = self.evaluate(field, seeded, values)
                return jnp.stack([rate[name] for name in model.infected]) / floor

            whole = response(model.field, p)
            if model.new_infections:
                infections = response(model.new_infections, p)
                return infections, infections - whole
            transitions = response(model.field, without)
            return whole - transitions, -transitions

        infections, transitions = jax.tree.map(lambda *c: jnp.stack(c, axis=1), *map(column, model.infected))
        if len(model.infected) == 1:
            return infections[0, 0] / transitions[0, 0]
        generation = product(infections, inverse(transitions)[0])
        return jnp.exp(log_spectral_radius(generation, squarings=56))
