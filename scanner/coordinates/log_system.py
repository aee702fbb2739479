"""A model as one vector of the compartments that bear on the infection, to be followed in logarithms."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Mask
from scanner.models.contract import Model
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.types import Row, Scalar, Vector
from scanner.structure.forcing import averaged
from scanner.structure.probing import Structure
from scanner.structure.reproduction import evaluate, reproduction_number

Placing = Callable[[Amounts, Amount], tuple[Vector, Scalar]]


class LogSystem:
    """Masks are over `names`, and the attributes are as in `Structure`.

    Attributes:
        siphons, families: A row for each siphon.
        is_strain: For each siphon, whether it is infected.
        weights: A row for each conserved total.
        place: As in `System`.
    """

    def __init__(self, model: Model, structure: Structure, place: Placing) -> None:
        self.model, self.structure, self.place = model, structure, place
        self.names = (*structure.uninfected, *model.infected)
        self.infected, self.diseased = self._mask(model.infected), self._mask(structure.diseased)
        self.siphons, self.families = (
            np.array([self._mask(names) for names in column])
            for column in zip(*structure.siphons, strict=True)
        )
        self.is_strain = (self.siphons & self.infected).any(axis=1)
        self.bounded = self._mask(structure.bounded)
        weights = [[total.weights.get(name, 0.0) for name in self.names] for total in structure.totals]
        self.weights = np.reshape(weights, (-1, len(self.names)))

    @cached_property
    def averaged(self) -> "LogSystem":
        """Of a forced model: with the rates averaged over a period."""
        return LogSystem(averaged(self.model, self.structure.diseased), self.structure, self.place)

    def level(self, logarithms: Row) -> Scalar:
        """The logarithm of the infected level, from those of the amounts."""
        return log_sum(logarithms[np.flatnonzero(self.infected)])

    def _mask(self, names: Iterable[str]) -> Mask:
        return np.isin(self.names, list(names))

    def rates(self, y: Sequence[Scalar], p: Values) -> Row:
        rates = evaluate(self.model, self.model.field, dict(zip(self.names, y, strict=True)), p)
        return jnp.stack([rates[name] for name in self.names])

    def totals(self, p: Values) -> Row:
        return jnp.array([total.size(p) for total in self.structure.totals], float)

    def r0(self, free: Row, p: Values) -> Scalar:
        state = dict(zip(self.names, free, strict=True))
        return reproduction_number(self.model, self.structure, state, p)


def log_sum(logarithms: Row) -> Scalar:
    if len(logarithms) == 1:
        return logarithms[0]
    top = jax.lax.stop_gradient(logarithms.max())
    return top + jnp.log(jnp.exp(logarithms - top).sum())
