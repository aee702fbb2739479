"""A model as the general method sees it: the compartments that bear on the infection, as one vector."""

from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np

from scanner.arrays import Mask
from scanner.models.contract import Model, Values
from scanner.models.reproduction import evaluate, reproduction_number
from scanner.models.structure import Structure
from scanner.numerics.types import Row, Scalar


class Orthant:
    """Masks are over `names`, and the attributes are as in `Structure`.

    Attributes:
        siphons, families: A row for each siphon.
        is_strain: For each siphon, whether it is infected.
        weights: A row for each conserved total.
    """

    def __init__(self, model: Model, structure: Structure) -> None:
        self.model, self.structure = model, structure
        self.names = (*structure.uninfected, *model.infected)
        self.infected, self.carriers = self._mask(model.infected), self._mask(structure.carriers)
        self.siphons, self.families = (
            np.array([self._mask(names) for names in column])
            for column in zip(*structure.siphons, strict=True)
        )
        self.is_strain = (self.siphons & self.infected).any(axis=1)
        self.shares = self._mask(structure.shares)
        weights = [[total.weights.get(name, 0.0) for name in self.names] for total in structure.totals]
        self.weights = np.reshape(weights, (-1, len(self.names)))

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
