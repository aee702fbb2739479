"""The runs that kept oscillating, where a model with signed variables reduces to its level.

Without logarithms there is no shooting, so a cycle must prove itself by coming back from a perturbation.
"""

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField
from scanner.engine.contract import Findings, Problem
from scanner.engine.cycles.lyapunov import LongOrbit, follow_long, may_leak, on_irregular
from scanner.engine.equilibria.by_level import LevelData
from scanner.engine.integrate.chart import level_chart
from scanner.engine.integrate.sections import PeakOrRest
from scanner.engine.results import End, Ending, Span
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Flag, Row


def follow_unsettled(problem: Problem[LevelField, LevelData], found: Findings) -> Findings:
    """Each is followed on from its end. If one proves irregular, the rest count as on that attractor.

    A slow spiral repeats itself too. So an orbit that settles must do so where another run has arrived,
    or else come back to the same cycle after a perturbation.
    """
    chart, limits = level_chart(problem.field, PeakOrRest()), problem.limits
    flow = chart.flow("Tsit5", jnp.maximum(limits.tolerance, th.REPEAT_TOLERANCE))
    assert found.endings.state is not None
    ends, level = found.endings.state / chart.units, chart.field.level
    places, is_placed = jax.vmap(chart.place)(ends), found.endings.code < 0
    Carry = tuple[Ending, LongOrbit, Flag, Flag]

    def follow(carry: Carry) -> Carry:
        endings, last, is_perturbed, _ = carry
        code, run = endings.code, jnp.argmax(endings.code == End.unsettled)
        z = jnp.where(
            is_perturbed, last.z - th.LONG_PERTURBATION * jax.grad(level)(last.z), picked(ends, run)
        )
        is_suspect = may_leak(code < 0, endings, limits.max_steps)
        orbit = follow_long(chart, flow, z, limits.max_steps, jnp.ones((), bool), is_suspect)
        amplitude, own = orbit.span.high - orbit.span.low, picked(endings, run)
        is_near = is_placed & (jnp.abs(places - chart.place(orbit.z)).max(axis=1) < th.SAME_PLACE)
        is_same = (
            ((code == End.cycle) & (_gap(endings.cycle, orbit.span) < th.SAME_EXTREME * (1 + amplitude)))
            | ((code == End.endemic) & is_near & (amplitude < th.SAME_EXTREME))
            | ((code == End.free) & (orbit.span.high < level(z) - th.GONE))
        )
        is_cycle = (orbit.laps > 0) & (amplitude > th.LEAST_LONG_AMPLITUDE)
        is_back = is_cycle & (orbit.laps == last.laps) & (_gap(last.span, orbit.span) < th.REPEAT)
        cycle = own._replace(code=jnp.int32(End.cycle), cycle=orbit.span, state=orbit.z * chart.units)
        ending = choose(is_same.any(), picked(endings, jnp.argmax(is_same))._replace(steps=own.steps), cycle)
        has_arrived = (is_same.any() & (orbit.laps > 0)) | (is_perturbed & is_back)
        endings = placed(endings, jnp.where(has_arrived, run, -1), ending)
        perturbs = is_cycle & ~has_arrived & ~is_perturbed
        return endings, orbit, perturbs, perturbs | (has_arrived & (endings.code == End.unsettled).any())

    is_needed = found.endings.code.max() == End.unsettled
    first = found.endings, LongOrbit.none(ends[0]), jnp.zeros((), bool), is_needed
    endings, orbit, *_ = jax.lax.while_loop(lambda carry: carry[3], follow, first)
    is_named = (endings.code == End.unsettled) & orbit.is_irregular
    endings = on_irregular(endings, is_named, orbit._replace(z=orbit.z * chart.units))
    return found._replace(endings=endings, lyapunov=orbit.lyapunov)


def _gap(one: Span, other: Span) -> Row:
    return jnp.maximum(jnp.abs(one.high - other.high), jnp.abs(one.low - other.low))
