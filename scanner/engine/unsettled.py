"""The runs of an autonomous model that kept oscillating: long transients, or on an irregular attractor."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scanner.engine.integrate.flow import Flow
from scanner.engine.integrate.solvers import Unrolled
from scanner.engine.irregular import Observables, Wandering, may_leak, wander
from scanner.engine.means import LONG_MEAN
from scanner.engine.passes import RunLimits
from scanner.engine.runs.run import CYCLE, ENDEMIC, FREE, IRREGULAR, Ending
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Flag, Row
from scanner.regimes import Reason

UNSETTLED = Reason.neither_equilibrium_nor_cycle
STRICTEST = 1e-7  # a repeat shows clearly at this tolerance
SAME_EXTREME, SAME_PLACE, FADED = 1e-3, 0.1, 14.0  # in logarithms
PUSH, LEAST_SWING = 3e-3, 1e-2


def follow_unsettled(
    rates: Callable[[Row], Row],
    scale: Callable[[Row], Row],
    observables: Observables,
    limits: RunLimits,
    endings: Ending,
    ends: Float[Array, "starts n"],
    ending_at: Callable[[Ending, Row], Ending],
) -> tuple[Ending, Wandering]:
    """Each is followed on from its end. If one proves irregular, the rest count as on that attractor.

    A slow spiral repeats itself too. So an orbit that settles must do so where another run has arrived,
    or else come back to the same cycle after a push.
    """
    flow = Flow(lambda z, _: rates(z), scale, Unrolled(), jnp.maximum(limits.tolerance, STRICTEST))
    places, is_placed = jax.vmap(observables.place)(ends), endings.code < 0
    Carry = tuple[Ending, Wandering, Flag, Flag]

    def follow(carry: Carry) -> Carry:
        endings, last, is_pushed, _ = carry
        run = jnp.argmax(endings.code == UNSETTLED)
        z = jnp.where(is_pushed, last.z - PUSH * jax.grad(observables.level)(last.z), picked(ends, run))
        is_suspect = may_leak(endings.code < 0, endings.steps, limits.max_steps)
        found = wander(flow, observables, z, limits.max_steps, jnp.ones((), bool), is_suspect)
        swing, own = found.high - found.low, picked(endings, run)
        is_near = is_placed & (jnp.abs(places - observables.place(found.z)).max(axis=1) < SAME_PLACE)
        is_same = jnp.select(
            [endings.code == CYCLE, endings.code == ENDEMIC, endings.code == FREE],
            [
                _gap(endings, found) < SAME_EXTREME * (1 + swing),
                is_near & (swing < SAME_EXTREME),
                found.high < observables.level(z) - FADED,
            ],
            False,
        )
        is_cycle = (found.lag > 0) & (swing > LEAST_SWING)
        is_back = is_pushed & is_cycle & (found.lag == last.lag) & (_gap(last, found) < PUSH / 100)
        cycle = ending_at(own, found.z)._replace(
            code=jnp.int32(CYCLE), period=found.lag * found.lap_time, high=found.high, low=found.low
        )
        ending = choose(is_same.any(), picked(endings, jnp.argmax(is_same))._replace(steps=own.steps), cycle)
        has_arrived = (is_same.any() & (found.lag > 0)) | is_back
        endings = placed(endings, jnp.where(has_arrived, run, -1), ending)
        pushes = is_cycle & ~has_arrived & ~is_pushed
        return endings, found, pushes, pushes | (has_arrived & (endings.code == UNSETTLED).any())

    first = endings, Wandering.none(ends[0]), jnp.zeros((), bool), endings.code.max() == UNSETTLED
    endings, found, *_ = jax.lax.while_loop(lambda carry: carry[3], follow, first)
    is_named = (endings.code == UNSETTLED) & found.is_irregular
    period = jnp.where(is_named, LONG_MEAN * found.lap_time, endings.period)
    return endings._replace(code=jnp.where(is_named, IRREGULAR, endings.code), period=period), found


def _gap(one: Ending | Wandering, other: Wandering) -> Row:
    return jnp.maximum(jnp.abs(one.high - other.high), jnp.abs(one.low - other.low))
