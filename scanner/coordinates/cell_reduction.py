"""The `Reduction` of a model with groups or stages, in which x is one array."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from scanner.coordinates.cells import CellSystem
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.reduction import Reduction
from scanner.coordinates.system import System
from scanner.models.file_model import CellModel
from scanner.models.values import Amount, Values
from scanner.numerics.tables import taken, weighted
from scanner.numerics.types import Row, Scalar, Vector


class CellReduction(Reduction):
    def __init__(self, model: CellModel) -> None:
        super().__init__(model)
        self.logs = logs = CellSystem(model, self.structure, self.place)
        position = {name: at for at, name in enumerate(self.names)}
        self._counts, self._dropped = (
            np.array([position[n] for n in own], int) for own in (self.counts, self.remainders)
        )
        self._laws = np.array([self.structure.totals.index(law) for law in self.remainders.values()], int)
        self._hosts, self._weights = len(self.structure.uninfected), logs.level_weights[logs.infected]

    def system(self, digest: str | None, whole: System | None = None) -> System:
        return replace(super().system(digest, whole), is_long=True, is_arrow=False)

    def in_logarithms(self, reduces: bool) -> LogSystem:
        return self.logs

    def compartments(self, x: Vector, level: Scalar, p: Values) -> Row:
        counts, fractions = jnp.split(jnp.hstack(x), [len(self._counts)])
        infected = jnp.append(fractions, 1 - fractions.sum()) * level / self._weights
        order = np.argsort(np.r_[self._counts, self._hosts : len(self.names), self._dropped])
        dropped = jnp.zeros(len(self._dropped))
        if len(self._dropped):
            weights, others = (
                self.logs.weights[self._laws],
                taken(jnp.concatenate([counts, infected, dropped]), order),
            )
            rest = taken(self.logs.totals(p), self._laws) - weighted(weights, others)
            dropped = rest / self.logs.weights[self._laws, self._dropped]
        return taken(jnp.concatenate([counts, infected, dropped]), order)

    def rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        rates, fractions = (
            self.logs.rates(self.compartments(x, level, p), p),
            jnp.hstack(x)[len(self._counts) :],
        )
        relative = rates[self._hosts :] * self._weights / level
        growth = relative.sum()
        return (jnp.concatenate([taken(rates, self._counts), relative[:-1] - fractions * growth]),), growth

    def guess(self, p: Values) -> Vector:
        is_in_total, count = np.asarray(self.logs.weights.any(axis=0)), len(self._weights)
        return (jnp.asarray(np.r_[~is_in_total[self._counts], np.full(count - 1, 1 / count)]),)

    def population(self, free: Vector, p: Values) -> Scalar:
        return self.compartments(free, jnp.zeros(()), p).sum() if self._hosts else jnp.ones(())

    def place(self, weights: Amount, population: Scalar) -> tuple[Vector, Scalar]:
        amounts = jnp.asarray(weights)[: len(self.names)] * population
        infected = amounts[self._hosts :] * self._weights
        return (
            jnp.concatenate([taken(amounts, self._counts), infected[:-1] / infected.sum()]),
        ), infected.sum()

    def r0(self, free: Vector, p: Values) -> Scalar:
        return self.logs.r0(self.compartments(free, jnp.zeros(()), p), p)
