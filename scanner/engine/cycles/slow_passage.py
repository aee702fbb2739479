"""The slow way out of an unstable disease-free state at R0 = 1, or just above it.

There an orbit that has fallen to a level I grows back at the rate G(I) = G(0) + kI, and so takes a time of
about 1/(kI): a cycle with a deep trough has a finite period that no solver could step through. But G is
linear on that stretch, so the time is known in closed form, and the run is moved to the stretch's end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField, State
from scanner.engine.equilibria.bracketing import sample
from scanner.engine.equilibria.disease_free import DiseaseFree
from scanner.engine.equilibria.trapping import FreeTrap
from scanner.engine.integrate.step import Level, Stepper
from scanner.numerics.trees import choose, difference
from scanner.numerics.types import Flag, Scalar


class Passage(NamedTuple):
    """G = growth + gain·exp(u - exit), up to u = exit. That is minus infinity where there is no passage."""

    exit: Scalar
    growth: Scalar
    gain: Scalar


def find_passage(
    field: LevelField, free: DiseaseFree, trap: FreeTrap, lowest_level: Scalar, is_unstable: Flag
) -> Passage:
    noise = th.NO_SIGN * free.rate
    growth = jnp.where(free.growth > noise, free.growth, 0)

    def descend(carry: tuple[Scalar, Scalar, Flag]) -> tuple[Scalar, Scalar, Flag]:
        level = carry[0] / 3
        here, _ = sample(field, free.x, level)
        rise = here.growth - growth
        is_linear = jnp.abs(rise - here.slope) < th.PASSAGE_ERROR * jnp.abs(here.slope)
        is_slow = (
            jnp.maximum(here.growth, field.rates(free.x, level)[1] / 3) < th.EXIT_GROWTH * trap.relaxation
        )
        is_lost = ~(jnp.abs(here.slope) + jnp.abs(rise) > noise / th.PASSAGE_ERROR) | (
            level < th.LOWEST_PASSAGE * field.population
        )
        # Tangent and chord err by the same quadratic term, twice and once.
        return level, jnp.where(is_lost, 0, 2 * rise - here.slope), ~((is_linear & is_slow) | is_lost)

    start = (lowest_level, jnp.zeros(()), is_unstable & (growth < th.SLOW_GROWTH * trap.relaxation))
    level, gain, _ = jax.lax.while_loop(lambda carry: carry[2], descend, start)
    return Passage(jnp.where(gain > 0, jnp.log(level), -jnp.inf), growth, gain)


def pass_through(field: LevelField, trap: FreeTrap, passage: Passage, stepper: Stepper) -> Stepper:
    state = stepper.state
    at_rest = passage.growth + passage.gain * jnp.exp(jnp.minimum(state.u - passage.exit, 0))
    # What u will still lose while x finishes relaxing. That is exact only where x has a single rate.
    debt = (stepper.level.growth - at_rest) / trap.relaxation
    is_relaxed = jnp.abs(debt) < (th.RELAXED if field.system.is_arrow else th.FULLY_RELAXED)
    is_near = field.norm(difference(state.x, trap.x)) < th.PASSAGE_ERROR
    is_due = (
        is_relaxed & is_near & (state.u < passage.exit - 1) & (at_rest < th.SLOW_GROWTH * trap.relaxation)
    )

    depth = passage.exit - state.u - debt
    share = passage.growth / (passage.growth + passage.gain)
    logistic = jnp.logaddexp(0, depth + jnp.log(-share * jnp.expm1(-depth))) / passage.growth
    duration = jnp.where(passage.growth > 0, logistic, jnp.expm1(depth) / passage.gain)
    low = jnp.minimum(stepper.level.low, state.u + debt)
    level = Level(passage.exit, passage.growth + passage.gain, stepper.level.high, low)
    passed = stepper._replace(
        state=State(trap.x, passage.exit), clock=stepper.clock + duration, tracked=level
    )
    return choose(is_due, passed, stepper)
