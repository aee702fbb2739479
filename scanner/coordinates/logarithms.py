"""A model in the logarithms z of the compartments that bear on the infection, whose rates are per capita."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.models.contract import Model
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.kinks import switches_of
from scanner.numerics.matrices import diagonal, times, unpivoted_inverse
from scanner.numerics.sparse import Entries, Place, dense, jacobian_of, pattern_of, with_diagonal
from scanner.numerics.types import Flag, Matrix, Row, Scalar, Vector
from scanner.structure.forcing import averaged
from scanner.structure.probing import Structure
from scanner.structure.remainders import sums_in
from scanner.structure.reproduction import evaluate, reproduction_number

Compartments = Bool[Array, " n"]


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
        self.bounded, self.drainable = self._mask(structure.bounded), self._mask(structure.drainable)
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
        return jnp.stack(self.each_rate(y, p))

    def each_rate(self, y: Sequence[Scalar], p: Values) -> Vector:
        rates = evaluate(self.model, self.model.field, dict(zip(self.names, y, strict=True)), p)
        return tuple(rates[name] for name in self.names)

    @cached_property
    def pattern(self) -> list[Place]:
        """Which rates depend on which compartments."""
        values = dict.fromkeys([*self.model.parameters, self.model.clock], np.float64(1))
        return pattern_of(lambda y, values: self.each_rate(y, Values(values)), len(self.names), values)

    def used_shares(self, y: Row, p: Values) -> list[tuple[Mask, Scalar]]:
        """For each total that no orbit exceeds: its members, and how much of it these amounts take."""
        if not self.structure.remainders:
            return []
        state = dict(zip(self.names, y, strict=True))
        amounts = jnp.stack([state.get(name, 0.0) for name in self.model.compartments])
        left, whole = (sums_in(self.model, tuple(each), p) for each in (amounts, 0 * amounts))
        return [(self._mask(names), 1 - left[at] / whole[at]) for names, at in self.structure.remainders]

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


@jax.custom_jvp
def per_capita(rates: Row, amounts: Row) -> Row:
    """JAX's own derivatives of a quotient have powers of the divisor, which underflow in a deep trough."""
    return rates / amounts


@per_capita.defjvp
def _change_per_capita(at: tuple[Row, Row], change: tuple[Row, Row]) -> tuple[Row, Row]:
    quotient = per_capita(*at)
    return quotient, per_capita(change[0] - quotient * change[1], at[1])


class Linearised(NamedTuple):
    """The Jacobian of the per-capita rates by z, as an implicit solver needs it."""

    matrix: Matrix

    def solve(self, shift: Scalar, vector: Row) -> Row:
        return times(unpivoted_inverse(shift * jnp.eye(len(vector)) - self.matrix), vector)


@partial(jax.tree_util.register_dataclass, data_fields=["values", "rate", "pull"], meta_fields=["system"])
@dataclass(frozen=True)
class LogField:
    """
    Attributes:
        rate: A fast rate of the model.
        pull: A slow rate of the infection. Each conserved total is pulled to its size at this rate, which
            changes no true orbit, but isolates equilibria and undoes the drift of a solver. A faster pull
            would magnify the total's rounding error beyond the growth of a weak infection.
    """

    system: LogSystem
    values: dict[str, Amount]
    rate: Scalar
    pull: Scalar

    @jax.jit
    def flow(self, y: Row) -> Row:
        """The derivative of the amounts."""
        return self.system.rates(tuple(y), Values(self.values)) - y * self._pull(y)

    @jax.jit
    def _own_response(self, y: Row) -> Entries:
        rates, entries = partial(self.system.each_rate, p=Values(self.values)), tuple(y)
        return jacobian_of(rates, entries, entries, self.system.pattern)

    def response(self, y: Row) -> Entries:
        """Of the flow to a relative change of each amount."""
        matrix = dict(self._own_response(y))
        for weights, size in zip(self.system.weights, self.system.totals(Values(self.values)), strict=True):
            pulled, parts, members = tuple(self.pull / size * y), tuple(weights * y), np.flatnonzero(weights)
            for i, j in product(members.tolist(), repeat=2):
                matrix[i, j] = matrix.get((i, j), 0) - pulled[i] * parts[j]
        return with_diagonal(matrix, -y * self._pull(y)) if len(self.system.weights) else matrix

    def term_sizes(self, y: Row) -> Row:
        """About the size of the terms of each flow, which may cancel: its response to all that is in it."""
        uneven = {name: value * (1 + math.sqrt(k)) for k, (name, value) in enumerate(self.values.items())}

        def rates(values: dict[str, Amount]) -> Row:
            return self.system.rates(tuple(y), Values(values))

        sizes = list(jnp.abs(jax.jvp(rates, (self.values,), (uneven,))[1]))
        for (i, _), entry in self._own_response(y).items():
            sizes[i] += jnp.abs(entry)
        return jnp.stack(sizes)

    def is_beyond_ceiling(self, y: Row) -> Flag:
        """Past a total from which the flow leads back, so that no orbit from within gets there."""
        is_beyond, p = jnp.zeros((), bool), Values(self.values)
        for index, (members, share) in enumerate(self.system.used_shares(y, p)):
            face = jnp.where(members, y / share, y)
            rise = jax.jvp(
                lambda y, k=index: self.system.used_shares(y, p)[k][1], (face,), (self.flow(face),)
            )
            is_beyond |= (share > 1 + th.SAME_STATE) & (rise[1] < th.CANCELLED * self.rate)
        return is_beyond

    def _pull(self, y: Row) -> Row | float:
        laws = zip(self.system.weights, self.system.totals(Values(self.values)), strict=True)
        return sum(
            (self.pull * ((weights * y).sum() / size - 1) * (weights > 0) for weights, size in laws), 0.0
        )

    # What follows is for runs. There the z of a compartment that is bounded by 1 is the logarithm of its
    # odds, since it can come as near to 1 as to 0.

    def _lifted(self, z: Row) -> tuple[Row, list[tuple[Mask, Compartments]]]:
        """z with each siphon raised, as a whole, out of any trough in which its amounts would underflow.

        Per-capita rates have reached their limits long before, so that changes none of them. Also gives the
        members of each siphon, and its highest member if it was raised.
        """
        system, lifts = self.system, []
        hosts = [(family, th.FEW_HOSTS) for family in system.families[~system.is_strain]]
        for members, floor in (*hosts, *((members, th.EMPTY) for members in system.siphons)):
            top = z[np.flatnonzero(members)].max()
            lifts.append((members, (z == top) & members & (top < floor)))
            z += jax.lax.clamp(0.0, floor - top, jnp.inf) * members
        return z, lifts

    @jax.jit
    def amounts(self, z: Row) -> Row:
        system, z = self.system, self._lifted(z)[0]
        y = jnp.exp(jax.lax.clamp(th.LEAST_AMOUNT, z, np.where(system.bounded, th.FULL_ODDS, 700.0)))
        return jnp.where(system.bounded, y / (1 + y), y) if system.bounded.any() else y

    def _room(self, y: Row) -> Row | float:
        return 1 - y * self.system.bounded if self.system.bounded.any() else 1.0

    @jax.jit
    def velocity(self, z: Row) -> Row:
        y = self.amounts(z)
        return per_capita(self.flow(y), y * self._room(y))

    @jax.jit
    def linearised(self, z: Row) -> Linearised:
        y = self.amounts(z)
        room = self._room(y)
        per_amount = 1 / (y * room)
        own = self.flow(y) * per_amount * (2 * room - 1)
        matrix = dense(self.response(y)) * room * per_amount[:, None] - diagonal(own)
        for members, is_top in reversed(self._lifted(z)[1]):  # nothing feels how deep a lifted siphon is
            matrix -= jnp.where(is_top, matrix[:, np.flatnonzero(members)].sum(axis=1)[:, None], 0)
        return Linearised(matrix)

    def growth(self, z: Row, velocity: Row) -> tuple[Scalar, Scalar]:
        return jax.jvp(self.level, (z,), (velocity,))

    def switches(self, z: Row, u: Scalar | None = None) -> tuple[Scalar, ...]:
        shifted = z if u is None else z + (u - self.level(z)) * self.system.infected
        return switches_of(LogField.flow, self, self.amounts(shifted))

    def at(self, t: Scalar) -> "LogField":
        model = self.system.model
        return replace(self, values=self.values | {model.clock: t}) if model.forcing_period else self

    def as_row(self, z: Row) -> Row:
        return z

    from_row = as_row

    def compartments(self, z: Row) -> tuple[Mapping[str, Scalar], Scalar]:
        y = jnp.where(z > th.PRESENT, jnp.exp(self.logarithms(z)), 0)
        return dict(zip(self.system.names, y, strict=True)), (y * self.system.infected).sum()

    def reduced(self, z: Row) -> Row:
        u = self.level(z)
        relative = jnp.exp(self.logarithms(z) - u * self.system.infected)  # which no trough makes underflow
        return jnp.stack([*self.system.place(tuple(relative), 1.0)[0], u])

    def logarithms(self, z: Row) -> Row:
        """Of the amounts, however small."""
        bounded = self.system.bounded
        return jnp.where(bounded, -jnp.logaddexp(0, -z), z) if bounded.any() else z

    def coordinates(self, logarithms: Row) -> Row:
        if not (bounded := self.system.bounded).any():
            return logarithms
        return jnp.where(
            bounded, logarithms - jnp.log(jnp.maximum(-jnp.expm1(logarithms), 1e-12)), logarithms
        )

    def level(self, z: Row) -> Scalar:
        """The logarithm of the infected level."""
        return self.system.level(self.logarithms(z))
