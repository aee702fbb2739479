"""The endings of an autonomous model's runs: placing those that came to rest, and telling cycles apart."""

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Findings, Problem
from scanner.engine.equilibria.by_invasion import LogData
from scanner.engine.equilibria.steady_states import SteadyStates, enter_from
from scanner.engine.results import Box, End, Ending, Marks, Span
from scanner.numerics.trees import choose, only_first, picked, placed
from scanner.numerics.types import Count


def on_same_cycle(problem: Problem, cycle: Span, run: Count) -> Marks:
    """Two runs found the same cycle if their extremes agree. Strains may differ where levels do not."""
    own = picked(cycle._replace(peaks=None), run)
    width = th.SAME_CYCLE * (own.high - own.low)
    has_same_peak = jnp.abs(cycle.high - own.high) <= jnp.minimum(width, th.SAME_CYCLE)
    is_same = has_same_peak & (jnp.abs(cycle.low - own.low) <= width)
    if cycle.peaks is not None:
        peaks = problem.data.scales.visible(jax.vmap(problem.field.logarithms)(cycle.peaks))
        is_same &= (jnp.abs(peaks - picked(peaks, run)) < th.SAME_AMOUNT).all(axis=1)
    return is_same


def has_no_infection(problem: Problem[LogField, LogData], endings: Ending) -> Marks:
    """On a cycle of the hosts alone."""
    assert endings.cycle.peaks is not None
    is_gone = endings.cycle.peaks < problem.data.scales.least - th.GONE
    return (endings.code == End.cycle) & (is_gone | ~problem.field.system.diseased).all(axis=1)


def mark_cycles(problem: Problem, found: Findings) -> Findings:
    def mark(carry: tuple[Marks, Marks]) -> tuple[Marks, Marks]:
        marks, left = carry
        first, is_same = only_first(left), on_same_cycle(problem, found.endings.cycle, jnp.argmax(left))
        return marks | first, left & ~is_same & ~first

    first = found.is_distinct, found.endings.code == End.cycle
    return found._replace(is_distinct=jax.lax.while_loop(lambda carry: carry[1].any(), mark, first)[0])


def place_at_rest(problem: Problem[LogField, LogData], found: Findings) -> Findings:
    """In logarithms: the runs that stopped at no known equilibrium, and those whose infection faded."""
    known, endings, field = found.known, found.endings, problem.field
    assert isinstance(known, SteadyStates) and endings.state is not None
    states = endings.state
    # An infection can plunge so fast that it has faded before the run has stayed long in a trap.
    traps = jax.vmap(lambda z: problem.data.trap_around(field, Box(z, z)))
    trap = jax.lax.cond((endings.code == End.faded).any(), traps, lambda _: 0 * endings.code, states)
    endings = endings._replace(
        code=jnp.where((endings.code == End.faded) & (trap == End.free), trap, endings.code)
    )
    is_faded = (endings.code == End.faded) | has_no_infection(problem, endings)
    cycle = endings.cycle._replace(time=jnp.where(is_faded, 0, endings.cycle.time))
    endings = endings._replace(code=jnp.where(is_faded, End.faded, endings.code), cycle=cycle)
    is_empty = field.system.diseased | (states < known.z.max() - th.EXTINCT)
    is_deep = (states < problem.data.scales.least - th.VANISHED) | ~field.system.diseased
    is_gone = is_faded | ((endings.code == End.at_rest) & is_deep.all(axis=1))
    endings = endings._replace(state=jnp.where(is_gone[:, None] & is_empty, th.EMPTY, states))
    known, endings = _polish(field, known, endings, problem.scheme.is_thorough)
    code = jnp.where(known.is_neutral & (endings.code == End.at_rest), End.endemic, endings.code)
    return found._replace(known=known, endings=endings._replace(code=code))


def _polish(
    field: LogField, known: SteadyStates, endings: Ending, is_thorough: bool
) -> tuple[SteadyStates, Ending]:
    """A run that came to rest somewhere unknown has found an attractor, if Newton's method agrees.

    A run can also settle on an unstable focus: by long implicit steps, or where a slow amount carries it
    there while it is still stable. The orbit ends like the run from beside that focus.
    """
    none = jnp.zeros(len(field.system.siphons), bool)

    def polish(carry: tuple[SteadyStates, Ending, Marks]) -> tuple[SteadyStates, Ending, Marks]:
        known, endings, left = carry
        ending = picked(endings, run := jnp.argmax(left))
        assert ending.state is not None
        z = jnp.maximum(field.logarithms(ending.state), th.PRESENT - 30)
        known = enter_from(field, known, z, none, left.any()) if is_thorough else known
        distances = jnp.where(known.is_real, known.distances(z), jnp.inf)
        is_near = (distances < th.SAME_REST) | ((ending.code == End.shrunk) & (distances == distances.min()))
        is_near &= known.is_real
        is_there, sequel = known.is_stable & is_near, picked(endings, jnp.argmax(is_near))
        kind = jnp.where((is_there & known.is_infected(field.system)).any(), End.endemic, End.free)
        ending = choose(
            is_near.any() & (sequel.code != End.running), sequel._replace(steps=ending.steps), ending
        )
        code = jnp.where(ending.code == End.shrunk, End.on_bifurcation, ending.code)
        ending = ending._replace(code=jnp.where(is_there.any(), kind, code).astype(jnp.int32))
        return known, placed(endings, run, ending), left & ~only_first(left)

    start = known, endings, (endings.code == End.at_rest) | (endings.code == End.shrunk)
    return jax.lax.while_loop(lambda carry: carry[2].any(), polish, start)[:2]
