"""The endings of an autonomous model's runs: placing those that came to rest, and telling cycles apart."""

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Findings, Problem
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.equilibria.steady_states import SteadyStates, enter_from
from scanner.engine.results import End, Ending, Marks
from scanner.numerics.trees import choose, only_first, picked, placed


def mark_cycles(problem: Problem, found: Findings) -> Findings:
    """Two runs found the same cycle if their extremes agree. Strains may differ where levels do not."""
    cycle = found.endings.cycle
    if cycle.peaks is not None:
        cycle = cycle._replace(
            peaks=problem.data.scales.visible(jax.vmap(problem.field.logarithms)(cycle.peaks))
        )

    def mark(carry: tuple[Marks, Marks]) -> tuple[Marks, Marks]:
        marks, left = carry
        first, own = only_first(left), picked(cycle, jnp.argmax(left))
        width = th.SAME_CYCLE * (own.high - own.low)
        has_same_peak = jnp.abs(cycle.high - own.high) <= jnp.minimum(width, th.SAME_CYCLE)
        is_same = has_same_peak & (jnp.abs(cycle.low - own.low) <= width)
        if cycle.peaks is not None and own.peaks is not None:
            is_same &= (jnp.abs(cycle.peaks - own.peaks) < th.SAME_AMOUNT).all(axis=1)
        return marks | first, left & ~is_same & ~first

    first = found.is_distinct, found.endings.code == End.cycle
    return found._replace(is_distinct=jax.lax.while_loop(lambda carry: carry[1].any(), mark, first)[0])


def place_at_rest(problem: Problem[LogField, LogData], found: Findings) -> Findings:
    """In logarithms: the runs that stopped at no known equilibrium, and those whose infection faded."""
    known, endings, field = found.known, found.endings, problem.field
    assert isinstance(known, SteadyStates) and endings.cycle.peaks is not None
    is_gone = (endings.cycle.peaks < problem.data.scales.least - th.GONE) | ~field.system.diseased
    is_faded = (endings.code == End.faded) | ((endings.code == End.cycle) & is_gone.all(axis=1))
    cycle = endings.cycle._replace(time=jnp.where(is_faded, 0, endings.cycle.time))
    endings = endings._replace(code=jnp.where(is_faded, End.faded, endings.code), cycle=cycle)
    if endings.state is not None:
        is_empty = field.system.diseased | (endings.state < known.z.max() - th.EXTINCT)
        endings = endings._replace(state=jnp.where(is_faded[:, None] & is_empty, th.EMPTY, endings.state))
    if problem.scheme.is_thorough:
        known, endings = _polish(field, known, endings)
    code = jnp.where(known.is_neutral & (endings.code == End.at_rest), End.endemic, endings.code)
    return found._replace(known=known, endings=endings._replace(code=code))


def _polish(field: LogField, known: SteadyStates, endings: Ending) -> tuple[SteadyStates, Ending]:
    """A run that came to rest somewhere unknown has found an attractor, if Newton's method agrees.

    Long implicit steps can also settle on an unstable focus. The orbit ends like the run from beside that.
    """
    none = jnp.zeros(len(field.system.siphons), bool)

    def polish(carry: tuple[SteadyStates, Ending, Marks]) -> tuple[SteadyStates, Ending, Marks]:
        known, endings, left = carry
        ending = picked(endings, run := jnp.argmax(left))
        assert ending.state is not None
        z = jnp.maximum(field.logarithms(ending.state), th.PRESENT - 30)
        known = enter_from(field, known, z, none, left.any())
        is_near = known.is_real & (known.distances(z) < th.SAME_REST)
        is_there, sequel = known.is_stable & is_near, picked(endings, jnp.argmax(is_near))
        kind = jnp.where((is_there & known.is_infected(field.system)).any(), End.endemic, End.free)
        ending = choose(
            is_near.any() & (sequel.code != End.running), sequel._replace(steps=ending.steps), ending
        )
        ending = ending._replace(code=jnp.where(is_there.any(), kind, ending.code).astype(jnp.int32))
        return known, placed(endings, run, ending), left & ~only_first(left)

    start = known, endings, endings.code == End.at_rest
    return jax.lax.while_loop(lambda carry: carry[2].any(), polish, start)[:2]
