"""A model in the logarithms z of the compartments that bear on the infection, whose rates are per capita."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.coordinates.contract import Linearisation
from scanner.coordinates.log_system import LogSystem
from scanner.models.values import Amount, Values
from scanner.numerics.bordered import BorderedMatrix
from scanner.numerics.kinks import switches_of
from scanner.numerics.matrices import diagonal, times, unpivoted_inverse
from scanner.numerics.sparse import Resolvent, SparseMatrix
from scanner.numerics.tables import taken
from scanner.numerics.trees import only_first, picked
from scanner.numerics.types import Flag, Matrix, Row, Scalar

Compartments = Bool[Array, " n"]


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


class _Lifted:
    """A sparse Jacobian J, as J - J `members` `is_top`ᵀ, by the formula of Sherman and Morrison."""

    def __init__(self, plain: Linearisation, members: Row, is_top: Compartments) -> None:
        self.plain, self.members, self.is_top = plain, members, is_top
        self._last: tuple[Scalar, Row] | None = None

    def solve(self, shift: Scalar, vector: Row) -> Row:
        if self._last is None or self._last[0] is not shift:
            response = shift * self.plain.solve(shift, self.members) - self.members
            self._last = shift, response / (1 + jnp.where(self.is_top, response, 0).sum())
        solution: Row = self.plain.solve(shift, vector)
        return solution - self._last[1] * jnp.where(self.is_top, solution, 0).sum()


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
        return self.system.rates(y, Values(self.values)) - y * self._pull(y)

    @jax.jit
    def _own_response(self, y: Row) -> SparseMatrix:
        return self.system.jacobian(self.system.split(y), Values(self.values), is_relative=True)

    def response(self, y: Row) -> SparseMatrix:
        """Of the flow to a relative change of each amount."""
        if not len(self.system.weights):
            return self._own_response(y)
        pulled = self.system.pulled(self._own_response(y), y, Values(self.values), self.pull)
        return pulled.with_diagonal(-y * self._pull(y))

    def term_sizes(self, y: Row) -> Row:
        """About the size of the terms of each flow, which may cancel: its response to all that is in it."""
        uneven = {name: value * (1 + math.sqrt(k)) for k, (name, value) in enumerate(self.values.items())}
        change = jax.jvp(lambda values: self.system.rates(y, Values(values)), (self.values,), (uneven,))[1]
        # A whole power of a negative base has no derivative by its exponent, nor has a root at zero.
        return jnp.where(jnp.isfinite(change), jnp.abs(change), 0) + self._own_response(y).sizes()

    def is_beyond_ceiling(self, y: Row) -> Flag:
        """Past a total from which the flow leads back, so that no orbit from within gets there."""
        system, used = self.system, partial(self.system.used_shares, p=Values(self.values))
        if not len(system.ceilings):
            return jnp.zeros((), bool)

        def try_one(carry: tuple[Array, Flag]) -> tuple[Array, Flag]:
            at = jnp.argmax(carry[0])
            members, share = picked((jnp.asarray(system.ceilings), shares), at)
            face = jnp.where(members, y / share, y)
            rise = picked(jax.jvp(used, (face,), (self.flow(face),))[1], at)
            return carry[0] & ~only_first(carry[0]), carry[1] | (rise < th.CANCELLED * self.rate)

        shares = used(y)
        first = shares > 1 + th.SAME_STATE, jnp.zeros((), bool)
        return jax.lax.while_loop(lambda carry: carry[0].any(), try_one, first)[1]

    def _pull(self, y: Row) -> Row | float:
        if not len(self.system.weights):
            return 0.0
        return self.system.for_members(self.pull * (self.system.filling(y, Values(self.values)) - 1))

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
            top = taken(z, np.flatnonzero(members)).max()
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

    def linearised(self, z: Row) -> Linearisation:
        if not isinstance(matrix := self._jacobian(z), BorderedMatrix):
            return Linearised(matrix)
        resolvent: Linearisation = Resolvent(matrix)
        for members, is_top in reversed(self._lifted(z)[1]):
            resolvent = _Lifted(resolvent, jnp.asarray(1.0 * members), is_top)
        return resolvent

    @jax.jit
    def _jacobian(self, z: Row) -> Matrix | BorderedMatrix:
        y = self.amounts(z)
        room = self._room(y)
        per_amount = 1 / (y * room)
        own = self.flow(y) * per_amount * (2 * room - 1)
        if isinstance(response := self.response(y), BorderedMatrix):
            return response.scaled(per_amount, None if isinstance(room, float) else room).with_diagonal(-own)
        matrix = response.dense() * room * per_amount[:, None] - diagonal(own)
        for members, is_top in reversed(self._lifted(z)[1]):  # nothing feels how deep a lifted siphon is
            matrix -= jnp.where(is_top, matrix[:, np.flatnonzero(members)].sum(axis=1)[:, None], 0)
        return matrix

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

    def compartments(self, z: Row) -> tuple[Row, Scalar]:
        y = jnp.where(z > th.PRESENT, jnp.exp(self.logarithms(z)), 0)
        return y, (y * self.system.level_weights).sum()

    def reduced(self, z: Row) -> Row:
        u = self.level(z)
        relative = jnp.exp(self.logarithms(z) - u * self.system.infected)  # which no trough makes underflow
        return jnp.hstack([*self.system.place(relative, 1.0)[0], u])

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
