"""The compartments that bear on the infection, with their structure as masks, and their rates."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from itertools import product
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Mask
from scanner.models.contract import Model
from scanner.models.values import Amount, Values
from scanner.numerics.sparse import Place, ScalarMatrix, SparseMatrix, jacobian_of, pattern_of
from scanner.numerics.tables import taken, weighted
from scanner.numerics.types import Row, Scalar, Vector
from scanner.structure.forcing import averaged
from scanner.structure.group_sizes import Entry
from scanner.structure.probing import Structure
from scanner.structure.remainders import sums_in
from scanner.structure.reproduction import reproduction_number

Placing = Callable[[Amount, Amount], tuple[Vector, Scalar]]


class LogSystem:
    """Masks are over `names`, and the attributes are as in `Structure`.

    Attributes:
        siphons, families: A row for each siphon.
        is_strain: For each siphon, whether it is infected.
        weights: A row for each conserved total.
        ceilings: A row for each of the remainders.
        level_weights: With which the amounts add up to the infected level.
        cells: For each entry, how many its compartment has.
        place: As in `System`.
    """

    def __init__(self, model: Model, structure: Structure, place: Placing) -> None:
        self.model, self.structure, self.place = model, structure, place
        self.names = (*structure.uninfected, *model.infected)
        self.infected, self.diseased = self.mask(model.infected), self.mask(structure.diseased)
        self.siphons, self.families = (
            np.array([self.mask(names) for names in column])
            for column in zip(*structure.siphons, strict=True)
        )
        self.is_strain = (self.siphons & self.diseased).any(axis=1)
        self.bounded, self.drainable = self.mask(structure.bounded), self.mask(structure.drainable)
        weights = [[total.weights.get(name, 0.0) for name in self.names] for total in structure.totals]
        self.weights = np.reshape(weights, (-1, len(self.names)))
        self.ceilings = np.array([self.mask(each.members) for each in structure.remainders])
        self.level_weights, self.cells = model.level_weights(self.names), np.ones(len(self.names))
        position = {name: at for at, name in enumerate(self.names)}
        self.sources = np.array([position.get(name, len(position)) for name in model.compartments])

    @cached_property
    def averaged(self) -> Self:
        """Of a forced model: with the rates averaged over a period."""
        return type(self)(averaged(self.model, self.structure.diseased), self.structure, self.place)

    def mask(self, names: Iterable[str]) -> Mask:
        return np.isin(self.names, list(names))

    def split(self, row: Amount) -> Vector:
        """Into the parts that steps in amounts keep apart. Scalars stay in registers."""
        return tuple(row)

    def spread(self, y: Row) -> Row:
        """With all of the model's compartments, of which the others are empty."""
        return taken(jnp.append(y, jnp.zeros((), y.dtype)), self.sources)

    def level(self, logarithms: Row) -> Scalar:
        """The logarithm of the infected level, from those of the amounts."""
        own, weights = logarithms[len(self.structure.uninfected) :], self.level_weights[self.infected]
        return log_sum(own if (weights == 1).all() else own + np.log(weights).astype(own.dtype))

    def sum_over(self, weights: Mask | Floats, entries: Vector) -> Scalar:
        pairs = ((own, each) for own, each in zip(self.split(weights), entries, strict=True) if own.any())
        terms = (each if (own == 1).all() else each * own.astype(each.dtype) for own, each in pairs)
        return reduce(jnp.add, (term.sum() if term.ndim else term for term in terms))

    def among(self, members: Mask, new: Iterable[Scalar], old: Vector) -> Vector:
        """`new` for the members, and `old` for the rest."""
        return tuple(
            one if own.all() else jnp.where(own, one, other) if own.any() else other
            for own, one, other in zip(self.split(members), new, old, strict=True)
        )

    def rates(self, y: Row, p: Values) -> Row:
        return jnp.hstack(self.each_rate(self.split(y), p))

    def each_rate(self, y: Vector, p: Values) -> Vector:
        rates = evaluate(self.model, dict(zip(self.names, y, strict=True)), p)
        return tuple(rates[name] for name in self.names)

    @cached_property
    def _pattern(self) -> list[Place]:
        values = dict.fromkeys([*self.model.parameters, self.model.clock], np.float64(1))
        return pattern_of(lambda y, values: self.each_rate(y, Values(values)), len(self.names), values)

    def jacobian(self, y: Vector, p: Values, is_relative: bool = False) -> SparseMatrix:
        """By the amounts, or by relative changes of them."""
        changes = y if is_relative else (jnp.ones_like(y[0]),) * len(y)
        return ScalarMatrix(jacobian_of(lambda y: self.each_rate(y, p), y, changes, self._pattern))

    def pulled(self, relative: SparseMatrix, y: Row, p: Values, pull: Scalar) -> SparseMatrix:
        """With the response of a pull on each member of a total to that total."""
        assert isinstance(relative, ScalarMatrix)
        entries = dict(relative.entries)
        for weights, size in zip(self.weights, self.totals(p), strict=True):
            pulls, parts = tuple(pull / size * y), tuple(weights * y)
            for i, j in product(np.flatnonzero(weights).tolist(), repeat=2):
                entries[i, j] = entries.get((i, j), 0) - pulls[i] * parts[j]
        return ScalarMatrix(entries)

    def used_shares(self, y: Row, p: Values) -> Row:
        """For each of the `ceilings`, how much of it these amounts take."""
        amounts = self.spread(y)
        left, whole = (sums_in(self.model, each, p) for each in (amounts, 0 * amounts))
        shares = {
            at: 1 - left[at] / whole[at] for at in {each.index_of_sum for each in self.structure.remainders}
        }
        return jnp.stack([shares[at][place] for _, at, place in self.structure.remainders])

    def totals(self, p: Values) -> Row:
        sizes = [total.size for total in self.structure.totals]
        if entries := [size for size in sizes if isinstance(size, Entry)]:  # then all are
            return taken(entries[0].sizes(p), np.array([size.place for size in entries]))
        return jnp.array([size(p) for size in sizes], float)

    def filling(self, y: Row, p: Values) -> Row:
        """Each conserved total over its size."""
        return weighted(self.weights, y) / self.totals(p)

    def for_members(self, of_totals: Row) -> Row:
        """For each compartment, the sum of these over the totals that it belongs to."""
        return weighted(self.weights.T > 0, of_totals)

    def r0(self, free: Row, p: Values) -> Scalar:
        return reproduction_number(self.model, self.structure, self.spread(free), p)


def evaluate(model: Model, state: Mapping[str, Scalar], p: Values) -> dict[str, Scalar]:
    """The rates of a model without groups. Compartments that `state` leaves out are empty."""
    zero = jnp.zeros_like(state[model.infected[0]])
    rates = model.field(tuple(state.get(name, zero) for name in model.compartments), p)
    return {name: jnp.asarray(rate, zero.dtype) for name, rate in zip(model.compartments, rates, strict=True)}


def log_sum(logarithms: Row) -> Scalar:
    if len(logarithms) == 1:
        return logarithms[0]
    top = jax.lax.stop_gradient(logarithms.max())
    return top + jnp.log(jnp.exp(logarithms - top).sum())
