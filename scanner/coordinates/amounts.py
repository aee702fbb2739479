"""A model in its own amounts, for scouts: a step then needs no exponential, and the Jacobian stays sparse.

Single precision holds no deep trough. But a strain that is so rare is linear, so its members may be kept at
any small size while their common depth is counted apart.
"""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.coordinates.log_system import LogSystem
from scanner.models.values import Amount, Values
from scanner.numerics.sparse import Resolvent
from scanner.numerics.types import Row, Scalar, Vector


@dataclass(frozen=True)
class AmountField:
    """A state is the system's `split` of the amounts. The `strains` die at the extra rates `deaths`."""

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
        rates = _rates(self.system, state, self.values)
        for members, death in zip(self.strains, self.deaths, strict=False):
            rates = self.system.among(
                members, [r - death * y for r, y in zip(rates, state, strict=True)], rates
            )
        return rates

    def in_logarithms(self, z: Row) -> Row:
        """The velocity of z."""
        y = self.from_z(z)
        return jnp.asarray(jax.jvp(self.to_z, (y,), (self.velocity(y),))[1])

    def linearised(self, state: Vector) -> Resolvent:
        matrix = self.system.jacobian(state, Values(self.values))
        for members, death in zip(self.strains, self.deaths, strict=False):
            matrix = matrix.with_diagonal(
                self.system.among(members, *((each,) * len(state) for each in (-death, 0 * death)))
            )
        return Resolvent(matrix)

    def growth(self, state: Vector, velocity: Vector) -> tuple[Scalar, Scalar]:
        level, change = (self.system.sum_over(self.system.level_weights, each) for each in (state, velocity))
        return jnp.log(level), change / level

    def switches(self, state: Vector, u: Scalar | None = None) -> tuple[Scalar, ...]:
        """A scout does not land on kinks."""
        return ()

    def from_z(self, z: Row) -> Vector:
        least = z.dtype.type(th.LEAST_SINGLE_AMOUNT)
        y = self.system.split(jnp.exp(jax.lax.clamp(least, z, -least)))
        return self.system.among(self.system.bounded, (each / (1 + each) for each in y), y)

    def to_z(self, state: Vector) -> Row:
        odds = self.system.among(self.system.bounded, (each / (1 - each) for each in state), state)
        return jnp.log(jnp.hstack(odds))

    def sizes(self, state: Vector, floors: Vector) -> Vector:
        """Against which errors count. Those of hosts that cannot die out have `floors`."""
        system = self.system
        is_lasting = ~system.diseased & ~system.siphons.any(axis=0)
        sizes = system.among(is_lasting, map(jnp.add, state, floors), state)
        return system.among(system.bounded, (each * (1 - th.LEAST_ROOM - each) for each in state), sizes)


@partial(jax.jit, static_argnums=0)  # so that it is traced once for all stages
def _rates(system: LogSystem, state: Vector, values: dict[str, Amount]) -> Vector:
    return system.each_rate(state, Values(values))
