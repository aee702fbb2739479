"""The equilibria of a point, arranged as runs meet them."""

from typing import NamedTuple

import jax.numpy as jnp

from scanner.engine.equilibria.bracketing import Roots
from scanner.engine.equilibria.disease_free import DiseaseFree
from scanner.engine.equilibria.trapping import Endemic, FreeTrap
from scanner.engine.field import VectorField
from scanner.numerics.trees import choose, row
from scanner.numerics.types import Flag, Scalar


class Saddle(NamedTuple):
    """A missing one lies infinitely far below the first centre, or above any other."""

    u: Scalar
    frequency: Scalar
    reach: Scalar


class Arrangement(NamedTuple):
    """`centres` are the endemic equilibria other than saddles, each with its saddle below."""

    free_trap: FreeTrap
    centres: tuple[Endemic, ...]
    saddles: tuple[Saddle, ...]
    has_centre: Flag
    rate: Scalar

    def centre_under(self, peak: Scalar) -> Endemic:
        """A planar cycle surrounds the highest centre below its peak, so that one's level is the section."""
        centre = self.centres[0]
        for saddle, higher in zip(self.saddles[1:], self.centres[1:], strict=True):
            centre = choose(peak > saddle.u, higher, centre)
        return centre

    def centre_at(self, section: Scalar) -> Endemic:
        centre = self.centres[0]
        for other in self.centres[1:]:
            centre = choose(other.u == section, other, centre)
        return centre

    def saddle_nearest(self, u: Scalar) -> Saddle:
        nearest = self.saddles[0]
        for saddle in self.saddles[1:]:
            nearest = choose(jnp.abs(saddle.u - u) < jnp.abs(nearest.u - u), saddle, nearest)
        return nearest


def arrange(
    field: VectorField, free: DiseaseFree, roots: Roots, trap: FreeTrap, endemic: Endemic
) -> Arrangement:
    def shifted(index: int) -> Endemic:
        """A stable free state has a saddle above it, which shifts all the others by one slot."""
        return choose(roots.free_is_stable, row(endemic, index + 1), row(endemic, max(index, 0)))

    def exists(index: int) -> Flag:
        return index + roots.free_is_stable < roots.found

    def saddle_below(index: int) -> Saddle:
        saddle, is_there = shifted(index - 1), exists(index) & (roots.free_is_stable | (index > 0))
        missing = Saddle(one * (jnp.inf if index else -jnp.inf), one, one)
        return choose(is_there, Saddle(saddle.u, saddle.frequency, saddle.reach), missing)

    # Where there is no centre, the free state stands in for one to give errors a scale.
    one, no = jnp.ones_like(free.rate), jnp.zeros((), bool)
    stand_in = Endemic(free.x, jnp.log(field.population), free.rate, one, one, no, no)
    indices = range(0, len(endemic.u), 2)
    centres = tuple(choose(exists(index), shifted(index), stand_in) for index in indices)
    return Arrangement(trap, centres, tuple(map(saddle_below, indices)), exists(0), free.rate)
