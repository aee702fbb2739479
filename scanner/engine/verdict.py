"""From what was found at a point to its table of invariant sets, and from that table to the layers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from scanner import thresholds as th
from scanner.coordinates.system import System
from scanner.engine.contract import Analysis, Findings, Problem
from scanner.engine.means import long_run_outputs
from scanner.engine.results import Details, End, InvariantSets, Verdict, first_that_holds
from scanner.numerics.trees import joined, only_first, picked
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.regimes import INVALID_REASONS, Reason, Regime


def verdict_of(system: System, problem: Problem, analysis: Analysis, found: Findings) -> Verdict:
    scheme, codes, sets = problem.scheme, found.endings.code, _table(problem, found)
    assert found.known is not None
    failure = jnp.where((codes == End.outside_domain).any(), End.outside_domain, codes.max())
    doubt = found.known.doubt(problem, codes)
    # Right beside R0 = 1, a run can crawl so slowly that it seems to rest short of its equilibrium.
    is_crawling = (doubt == Reason.no_rest_state) & (jnp.abs(analysis.r0 - 1) < th.CONVERGED)
    doubt = jnp.where(is_crawling, Reason.on_bifurcation, doubt)
    # Beside a bifurcation runs are slow, so that is the cause if they use up their steps.
    failure = jnp.where((failure == End.step_budget) & (doubt == Reason.on_bifurcation), doubt, failure)
    reason = first_that_holds(*((code > 0, code) for code in (analysis.reason, failure, doubt)))
    if analysis.free_row is not None and system.transmission != "R0":
        sets = _in_the_limit(sets, analysis.free_row, analysis.r0)
    layers = layers_of(sets, reason)
    layers["R0"] = jnp.where(layers["regime"] == Regime.invalid, jnp.nan, analysis.r0)
    layers[system.transmission] = problem.data.values[system.transmission]
    measures = _basins(codes[len(codes) - scheme.basin_starts :])
    if scheme.outputs:
        period = problem.data.period if system.is_forced else None
        measures |= long_run_outputs(problem.field, system.names, scheme.outputs, sets, period)
    if system.may_be_irregular:
        is_irregular = sets.attractors(End.irregular).any()
        layers["stable_irregular"] = (is_irregular & (reason == 0)).astype(jnp.uint8)
        layers["lyapunov"] = jnp.where(is_irregular & (reason == 0), found.lyapunov, jnp.nan)
    layers |= {name: jnp.where(reason == 0, value, jnp.nan) for name, value in measures.items()}
    details = _details(problem, analysis, sets) if scheme.has_details else None
    assert found.endings.steps is not None
    return Verdict(layers, details, found.endings.steps.sum())


def _table(problem: Problem, found: Findings) -> InvariantSets:
    """All runs in which the infection faded count as one attractor, and so do all irregular ones."""
    code, cycle, _, state, _ = found.endings
    is_listed = found.is_distinct | only_first(code == End.faded) | only_first(code == End.irregular)
    runs = InvariantSets(code, is_listed, is_listed, jnp.zeros_like(is_listed), state, *cycle[:3])
    assert found.known is not None
    known = found.known.listed(problem)
    return joined(known._replace(state=None) if state is None else known, runs)


def _in_the_limit(sets: InvariantSets, row: Count, r0: Scalar) -> InvariantSets:
    """Under an incidence such as I^1.001, an equilibrium can lie below any level that a double can hold.

    R0 shows that. Below 1 it is a saddle, and the free state attracts. Above 1 it attracts instead.
    """
    is_free = jnp.arange(len(sets.kind)) == row
    kind = jnp.where(is_free & sets.is_stable & (r0 > 1 + th.CONVERGED), End.endemic, sets.kind)
    return sets._replace(kind=kind, is_stable=sets.is_stable | (is_free & (r0 < 1 - th.CONVERGED)))


def layers_of(sets: InvariantSets, reason: Count) -> dict[str, Array]:
    is_beyond_count = sets.attractors().sum() > jnp.iinfo(jnp.uint8).max
    reason = jnp.where(is_beyond_count & (reason == 0), Reason.too_many_equilibria, reason)
    sets = sets._replace(is_listed=sets.is_listed & (reason == 0))
    is_endemic, is_cycle = sets.attractors(End.endemic), sets.attractors(End.cycle)
    free, endemic, cycles = sets.attractors(End.free, End.faded).any(), is_endemic.sum(), is_cycle.sum()
    regime = _regime(free, endemic, cycles, sets.attractors(End.irregular).any(), reason)
    codes = {"regime": regime, "reason": reason, "stable_free": free}
    codes |= {"stable_endemic": endemic, "stable_cycles": cycles}
    highest = picked((sets.period, sets.high, sets.low), jnp.argmax(jnp.where(is_cycle, sets.high, -jnp.inf)))
    period, high, low = (jnp.where(cycles > 0, measure, jnp.nan) for measure in highest)
    return {name: code.astype(jnp.uint8) for name, code in codes.items()} | {
        "level": jnp.where(endemic > 0, jnp.exp(jnp.where(is_endemic, sets.high, -jnp.inf).max()), jnp.nan),
        "period": period,
        "peak": jnp.exp(high),
        "log10_trough": low / jnp.log(10),
    }


def _regime(free: Count, endemic: Count, cycles: Count, irregular: Flag, reason: Count) -> Count:
    """From the number of attractors of each kind."""
    return first_that_holds(
        (jnp.isin(reason, jnp.asarray(INVALID_REASONS)), Regime.invalid),
        (reason != 0, Regime.undecided),
        (free + endemic + cycles + irregular > 1, Regime.bistable),
        (irregular, Regime.irregular),
        (free > 0, Regime.extinction),
        (endemic > 0, Regime.endemic),
        (jnp.ones((), bool), Regime.periodic),
    )


def _basins(codes: Int[Array, " basin_starts"]) -> dict[str, Array]:
    is_free = (codes == End.free) | (codes == End.faded)
    ends = {"basin_free": is_free, "basin_endemic": codes == End.endemic, "basin_cycle": codes == End.cycle}
    return {name: is_there.sum() / len(codes) for name, is_there in ends.items() if len(codes)}


def _details(problem: Problem, analysis: Analysis, sets: InvariantSets) -> Details:
    field = problem.field
    assert sets.state is not None

    def described(row: Row) -> tuple[Row, Row]:
        return field.reduced(state := field.from_row(row)), field.compartments(state)[0]

    starts = jax.vmap(field.reduced)(analysis.starts.state)
    return Details(problem.data.population, sets, *jax.vmap(described)(sets.state), starts)
