"""The equilibria of a point, arranged as runs meet them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from scanner.engine.equilibria.survey import Survey
from scanner.engine.equilibria.trapping import Endemic, FreeTrap
from scanner.numerics.trees import choose


class Saddle(NamedTuple):
    """A missing one lies infinitely far below the first centre, or above any other."""

    u: Any
    frequency: Any
    reach: Any


class Arrangement(NamedTuple):
    """`centres` are the endemic equilibria other than saddles, each with its saddle below."""

    free_trap: FreeTrap
    centres: tuple[Endemic, ...]
    saddles: tuple[Saddle, ...]
    has_centre: Any
    rate: Any

    def centre_under(self, peak: Any) -> Endemic:
        """A planar cycle surrounds the highest centre below its peak, so that one's level is the section."""
        centre = self.centres[0]
        for saddle, higher in zip(self.saddles[1:], self.centres[1:], strict=True):
            centre = choose(peak > saddle.u, higher, centre)
        return centre

    def centre_at(self, section: Any) -> Endemic:
        centre = self.centres[0]
        for other in self.centres[1:]:
            centre = choose(other.u == section, other, centre)
        return centre

    def saddle_nearest(self, u: Any) -> Saddle:
        nearest = self.saddles[0]
        for saddle in self.saddles[1:]:
            nearest = choose(jnp.abs(saddle.u - u) < jnp.abs(nearest.u - u), saddle, nearest)
        return nearest


@jax.vmap
def arranged(survey: Survey) -> Arrangement:
    def slot(index: int) -> Endemic:
        return jax.tree.map(lambda leaf: leaf[index], survey.equilibria)

    def shifted(index: int) -> Endemic:
        """A stable free state has a saddle above it, which shifts all the others by one slot."""
        return choose(survey.free_is_stable, slot(index + 1), slot(max(index, 0)))

    def exists(index: int) -> Any:
        return index + survey.free_is_stable < survey.found

    def saddle_below(index: int) -> Saddle:
        saddle, is_there = shifted(index - 1), exists(index) & (survey.free_is_stable | (index > 0))
        missing = Saddle(jnp.inf if index else -jnp.inf, one, one)
        return choose(is_there, Saddle(saddle.u, saddle.frequency, saddle.reach), missing)

    # Where there is no centre, the free state stands in for one to give errors a scale.
    one = jnp.ones_like(survey.rate)
    stand_in = Endemic(survey.free_trap.x, jnp.log(survey.population), survey.rate, one, one, one < 0)
    indices = range(0, len(survey.equilibria.u), 2)
    centres = tuple(choose(exists(index), shifted(index), stand_in) for index in indices)
    return Arrangement(survey.free_trap, centres, tuple(map(saddle_below, indices)), exists(0), survey.rate)
