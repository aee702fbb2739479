"""The equilibria of a point, arranged as runs meet them."""

from typing import NamedTuple

import jax.numpy as jnp

from scanner.coordinates.level import LevelField
from scanner.engine.equilibria.bracketing import Roots
from scanner.engine.equilibria.disease_free import DiseaseFree
from scanner.engine.equilibria.trapping import Endemic, FreeTrap
from scanner.numerics.trees import choose, row
from scanner.numerics.types import Flag, Scalar


class Saddle(NamedTuple):
    """A missing one lies infinitely far below the first focus, or above any other."""

    u: Scalar
    frequency: Scalar
    radius: Scalar


class Arrangement(NamedTuple):
    """`foci` are the endemic foci and nodes, each with its saddle below."""

    free_trap: FreeTrap
    foci: tuple[Endemic, ...]
    saddles: tuple[Saddle, ...]
    has_focus: Flag
    rate: Scalar

    def focus_under(self, peak: Scalar) -> Endemic:
        """A planar cycle surrounds the highest focus below its peak, so that one's level is the section."""
        focus = self.foci[0]
        for saddle, higher in zip(self.saddles[1:], self.foci[1:], strict=True):
            focus = choose(peak > saddle.u, higher, focus)
        return focus

    def focus_at(self, section: Scalar) -> Endemic:
        focus = self.foci[0]
        for other in self.foci[1:]:
            focus = choose(other.u == section, other, focus)
        return focus

    def saddle_nearest(self, u: Scalar) -> Saddle:
        nearest = self.saddles[0]
        for saddle in self.saddles[1:]:
            nearest = choose(jnp.abs(saddle.u - u) < jnp.abs(nearest.u - u), saddle, nearest)
        return nearest


def arrange(
    field: LevelField, free: DiseaseFree, roots: Roots, trap: FreeTrap, endemic: Endemic
) -> Arrangement:
    def shifted(index: int) -> Endemic:
        """A stable free state has a saddle above it, which shifts all the others by one slot."""
        return choose(roots.free_is_stable, row(endemic, index + 1), row(endemic, max(index, 0)))

    def exists(index: int) -> Flag:
        return index + roots.free_is_stable < roots.found

    def saddle_below(index: int) -> Saddle:
        saddle, is_there = shifted(index - 1), exists(index) & (roots.free_is_stable | (index > 0))
        missing = Saddle(one * (jnp.inf if index else -jnp.inf), one, one)
        return choose(is_there, Saddle(saddle.u, saddle.frequency, saddle.radius), missing)

    # Where there is no focus, the free state stands in for one to give errors a scale.
    one, no = jnp.ones_like(free.rate), jnp.zeros((), bool)
    stand_in = Endemic(free.x, jnp.log(field.population), free.rate, one, one, no, no)
    indices = range(0, len(endemic.u), 2)
    foci = tuple(choose(exists(index), shifted(index), stand_in) for index in indices)
    return Arrangement(trap, foci, tuple(map(saddle_below, indices)), exists(0), free.rate)
