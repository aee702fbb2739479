"""A model in its own amounts, for scouts: a step then needs no exponential, and the Jacobian stays sparse.

Single precision holds no deep trough. But a strain that is so rare is linear, so its members may be kept at
any small size while their common depth is counted apart.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.coordinates.logarithms import LogSystem
from scanner.models.values import Amount, Values
from scanner.numerics.sparse import Entries, Factors, factorised, jacobian_of, with_diagonal
from scanner.numerics.types import Row, Scalar, Vector


class SparseJacobian:
    """It keeps its factors, so that the stages of a step trace them only once."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self._last: tuple[Scalar, Factors] | None = None

    def solve(self, shift: Scalar, vector: Vector) -> Vector:
        if self._last is None or self._last[0] is not shift:
            negated = {place: -entry for place, entry in self.entries.items()}
            self._last = shift, factorised(with_diagonal(negated, (shift,) * len(vector)), pivots=False)
        return self._last[1].solve(vector)


@dataclass(frozen=True)
class AmountField:
    """A state is a tuple of amounts. Each of the `strains` dies at its extra rate among the `deaths`."""

    system: LogSystem
    values: dict[str, Amount]
    deaths: Vector = ()

    @property
    def strains(self) -> Mask:
        """A row for each that may be held above its true depth. With imports none gets so deep for long."""
        return self.system.siphons[self.system.is_strain & (not self.system.structure.has_imports)]

    def at(self, t: Scalar) -> "AmountField":
        return replace(self, values=self.values | {self.system.model.clock: t})

    def velocity(self, state: Vector) -> Vector:
        rates = list(_rates(self.system, state, self.values))
        for members, death in zip(self.strains, self.deaths, strict=False):
            for i in np.flatnonzero(members):
                rates[i] -= death * state[i]
        return tuple(rates)

    def in_logarithms(self, z: Row) -> Row:
        """The velocity of z."""
        y = self.from_z(z)
        return jnp.asarray(jax.jvp(self.to_z, (y,), (self.velocity(y),))[1])

    def linearised(self, state: Vector) -> SparseJacobian:
        ones = (jnp.ones_like(state[0]),) * len(state)
        entries = jacobian_of(
            lambda y: self.system.each_rate(y, Values(self.values)), state, ones, self.system.pattern
        )
        for members, death in zip(self.strains, self.deaths, strict=False):
            entries |= {(i, i): entries[i, i] - death for i in np.flatnonzero(members).tolist()}
        return SparseJacobian(entries)

    def growth(self, state: Vector, velocity: Vector) -> tuple[Scalar, Scalar]:
        level, change = (sum_over(self.system.infected, each) for each in (state, velocity))
        return jnp.log(level), change / level

    def switches(self, state: Vector, u: Scalar | None = None) -> tuple[Scalar, ...]:
        """A scout does not land on kinks."""
        return ()

    def from_z(self, z: Row) -> Vector:
        y = jnp.exp(
            jax.lax.clamp(z.dtype.type(th.LEAST_SINGLE_AMOUNT), z, z.dtype.type(-th.LEAST_SINGLE_AMOUNT))
        )
        return tuple(
            each / (1 + each) if is_share else each
            for each, is_share in zip(y, self.system.bounded, strict=True)
        )

    def to_z(self, state: Vector) -> Row:
        odds = [
            each / (1 - each) if is_share else each
            for each, is_share in zip(state, self.system.bounded, strict=True)
        ]
        return jnp.log(jnp.stack(odds))

    def sizes(self, state: Vector, floors: Vector) -> Vector:
        """Against which errors count. Those of hosts that cannot die out have `floors`."""
        system, sizes = self.system, list(state)
        for i in np.flatnonzero(~system.diseased & ~system.siphons.any(axis=0) & ~system.bounded):
            sizes[i] += floors[i]
        for i in np.flatnonzero(system.bounded):
            sizes[i] *= 1 - th.LEAST_ROOM - state[i]
        return tuple(sizes)


@partial(jax.jit, static_argnums=0)  # so that it is traced once for all stages
def _rates(system: LogSystem, state: Vector, values: dict[str, Amount]) -> Vector:
    return system.each_rate(state, Values(values))


def sum_over(members: Mask, entries: Vector | Row) -> Scalar:
    return reduce(jnp.add, (entries[i] for i in np.flatnonzero(members)))
