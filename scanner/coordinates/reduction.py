"""From a model's vector field to the infected level, and coordinates for all the rest."""

from collections import Counter

import jax.numpy as jnp
import numpy as np

from scanner.coordinates.log_system import LogSystem, evaluate
from scanner.coordinates.system import System
from scanner.models.contract import Model
from scanner.models.expressions import digest_of
from scanner.models.values import Amount, Values
from scanner.numerics.cancelling import with_factor_cancelled
from scanner.numerics.trees import total
from scanner.numerics.types import Row, Scalar, Vector
from scanner.structure.probing import probe
from scanner.structure.reproduction import reproduction_number


class Reduction:
    def __init__(self, model: Model) -> None:
        self.model, self.structure = model, probe(model)
        uninfected, totals = self.structure.uninfected, self.structure.totals
        self.names = (*uninfected, *model.infected)
        # A conserved total determines one of its compartments, which is dropped unless it is the only one.
        self.remainders, memberships = {}, Counter(name for law in totals for name in law.weights)
        for law in totals if len(uninfected) > 1 else ():
            own = (name for name in uninfected if name in law.weights and memberships[name] == 1)
            if name := next(own, None):
                self.remainders[name] = law
        self.counts = tuple(name for name in uninfected if name not in self.remainders)

    def system(self, digest: str | None, whole: System | None = None) -> System:
        """`digest` is that of the model's code. A special case has the layers of the `whole` model."""
        structure, fractions = self.structure, len(self.model.infected) - 1
        dimension = len(self.counts) + fractions
        is_affine = structure.is_affine and not fractions
        # Then each level has one state of rest, and the plane has no room for what the starts would miss.
        is_planar = dimension == 1 and is_affine and structure.relaxes and structure.has_one_strain
        # An orbit that crosses zero has no logarithm.
        reduces = is_planar or (structure.is_signed and structure.is_affine and structure.has_one_strain)
        reduces &= structure.is_isolated and not self.model.forcing_period
        freedoms = len(structure.uninfected) + fractions + 1 - len(structure.totals)
        has_room = freedoms > 2 or bool(self.model.forcing_period)
        # The structure is tried near the defaults, so it is all that they can change in the code.
        totals = [(law.weights, law.given_by) for law in structure.totals]
        facts = structure._replace(totals=(), drained=())
        return System(
            rates=self.rates,
            admits=self.model.admits,
            guess=self.guess,
            population=self.population,
            r0=self.r0,
            names=self.names,
            compartments=self.compartments,
            place=self.place,
            corners=len(structure.uninfected) + fractions + (1 if self.is_closed else 2),
            dimension=dimension,
            fractions=fractions,
            is_affine=is_affine,
            is_arrow=dimension == 1,
            transmission=self.model.scaled,
            identity=digest and digest_of((digest, facts, totals, whole and whole.identity)),
            model=self.model,
            structure=structure,
            may_be_irregular=whole.may_be_irregular if whole else has_room,
            logarithmic=self.in_logarithms(reduces),
        )

    def in_logarithms(self, reduces: bool) -> LogSystem | None:
        return None if reduces else LogSystem(self.model, self.structure, self.place)

    @property
    def is_closed(self) -> bool:
        members = {name for law in self.structure.totals for name in law.weights}
        return members == set(self.names)

    def compartments(self, x: Vector, level: Scalar, p: Values) -> Row:
        return jnp.stack([*map(self._state(x, level, p).__getitem__, self.names)])

    def _state(self, x: Vector, level: Scalar, p: Values) -> dict[str, Scalar]:
        counts, fractions = x[: len(self.counts)], x[len(self.counts) :]
        infected = (
            [fraction * level for fraction in (*fractions, 1 - sum(fractions))] if fractions else [level]
        )
        state = dict(zip((*self.counts, *self.model.infected), (*counts, *infected), strict=True))
        for name, law in self.remainders.items():
            rest = law.size(p)
            for other, weight in law.weights.items():
                if other != name:
                    rest = rest - (state[other] if weight == 1 else weight * state[other])
            state[name] = rest if law.weights[name] == 1 else rest / law.weights[name]
        return state

    def rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        return with_factor_cancelled(lambda level: self._rates(x, level, p), level)

    def _rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        model, state = self.model, self._state(x, level, p)
        rate = evaluate(model, state, p)
        relative = [rate[name] / level for name in model.infected]
        growth = sum(relative[1:], relative[0])
        counts = [rate[name] for name in self.counts]
        if self.structure.totals and len(self.structure.uninfected) == 1:
            # As in SIS. A pull towards the total, zero on every real orbit, isolates the equilibria.
            law = self.structure.totals[0]
            emptied = evaluate(model, state | {self.counts[0]: 0 * level}, p)
            recovery = -sum(emptied[name] for name in model.infected) / level
            counts[0] += recovery * (
                law.size(p) - sum(weight * state[n] for n, weight in law.weights.items())
            )
        fractions = [
            own - fraction * growth for own, fraction in zip(relative, x[len(self.counts) :], strict=False)
        ]
        return (*counts, *fractions), growth

    def guess(self, p: Values) -> Vector:
        counts = dict.fromkeys(self.counts, 1.0)
        for law in self.structure.totals:
            is_dropped = any(law is other for other in self.remainders.values())
            counts |= {name: 0.0 if is_dropped else law.size(p) for name in law.weights if name in counts}
        infected = len(self.model.infected)
        return tuple(
            jnp.asarray(value, float) for value in (*counts.values(), *np.full(infected - 1, 1 / infected))
        )

    def population(self, free: Vector, p: Values) -> Scalar:
        sizes = [law.size(p) for law in self.structure.totals]
        if self.is_closed:
            return sum(sizes[1:], sizes[0])
        return total((*sizes, *free[: len(self.counts)])) if self.structure.uninfected else jnp.ones(())

    def place(self, weights: Amount, population: Scalar) -> tuple[Vector, Scalar]:
        part = dict(zip(self.names, weights, strict=False))
        infected = sum(part[name] for name in self.model.infected)
        fractions = [part[name] / infected for name in self.model.infected[:-1]]
        return (*(part[name] * population for name in self.counts), *fractions), infected * population

    def r0(self, free: Vector, p: Values) -> Scalar:
        state = self._state(free, zero := jnp.zeros(()), p)
        amounts = jnp.stack([state.get(name, zero) for name in self.model.compartments])
        return reproduction_number(self.model, self.structure, amounts, p)
