"""From the equilibria and the endings of a point's runs to its attractors."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scanner.engine.general.catalogue import Catalogue, enter_settled
from scanner.engine.general.field import EMPTY, PRESENT, LogField
from scanner.engine.general.runner import AT_REST, OUTSIDE
from scanner.engine.general.survey import GeneralSurvey, visible
from scanner.engine.irregular import Observables, Wandering
from scanner.engine.means import Cycles, Dynamics, long_run_means
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.engine.runs.run import ENDEMIC, FREE, IRREGULAR, Ending
from scanner.engine.unsettled import follow_unsettled
from scanner.engine.verdict import (
    Attractors,
    averaged_runs,
    basins,
    distinct_cycles,
    if_decided,
    layers_of,
)
from scanner.models.outputs import Outputs
from scanner.models.system import System
from scanner.numerics.trees import choose, picked, placed
from scanner.numerics.types import Row, Scalar
from scanner.regimes import Reason

SAME_AMOUNT = 0.2  # in z: cycles of different strains may well have the same level


def judge(system: System, scheme: Scheme, shared: Shared, survey: GeneralSurvey, endings: Ending) -> Verdict:
    """`endings` has one entry for each of the survey's starts, with the code 0 for those not started."""
    orthant = system.general
    field, known = LogField(orthant, survey.site.values, survey.site.rate), survey.known
    if scheme.is_thorough:
        known, endings = _polish(field, known, endings)
    wandering = Wandering.none(known.z[0]) if system.may_be_irregular else None
    if wandering and scheme.is_thorough:
        endings, wandering = _follow(field, survey, shared, endings)
    code = jnp.where(known.is_neutral & (endings.code == AT_REST), ENDEMIC, endings.code)
    endings = endings._replace(code=code)
    peaks = jax.vmap(visible, (0, None))(endings.x[1], survey.site.scales)
    is_cycle = distinct_cycles(
        endings, lambda run: (jnp.abs(peaks - picked(peaks, run)) < SAME_AMOUNT).all(axis=1)
    )

    is_infected = known.is_infected(orthant)
    is_free = (known.is_stable & ~is_infected).any() | (code == FREE).any()
    found = Attractors(
        is_free, known.is_stable & is_infected, jax.vmap(field.level)(known.z), is_cycle, wandering
    )
    has_any = is_free | known.is_stable.any() | is_cycle.any() | (code == IRREGULAR).any()
    is_unsure = (
        known.is_real
        & (known.within.is_marginal | known.within.is_stable)
        & ~(known.lacks & (known.invasion > 0)).any(axis=1)
    )
    has_left = ((code == FREE) & (endings.section < 0)).any()  # the indices add up only in a bounded region
    is_short = (known.index_sum < 1 if scheme.is_thorough else known.index_sum != 1) & ~has_left
    reason = jnp.select(
        [
            survey.reason != 0,
            known.entered > scheme.slots,
            code.max() > 0,
            (is_unsure & known.within.is_marginal).any(),
            ~has_any & (code == OUTSIDE).any() & ~(code == AT_REST).any(),
            (is_unsure & ~known.is_saturated).any() | is_short | (code == AT_REST).any() | ~has_any,
        ],
        [
            survey.reason,
            Reason.too_many_equilibria,
            code.max(),
            Reason.on_bifurcation,
            Reason.outside_domain,
            Reason.no_rest_state,
        ],
    )
    means = (
        _means(system, scheme.outputs, field, known, endings, averaged_runs(endings, is_cycle))
        if scheme.outputs
        else {}
    )
    layers = layers_of(found, endings, reason, survey.r0) | if_decided(
        reason, basins(scheme, endings) | means
    )
    layers[system.transmission] = survey.site.values[system.transmission]
    details = _details(field, survey, known, endings, is_cycle) if scheme.is_thorough else {}
    details |= wandering.details(field.logarithms) if wandering and scheme.is_thorough else {}
    return Verdict(layers, details, endings.steps.sum())


def _follow(
    field: LogField, survey: GeneralSurvey, shared: Shared, endings: Ending
) -> tuple[Ending, Wandering]:
    scales, ends = survey.site.scales, jax.vmap(field.coordinates)(endings.x[0])
    observables = Observables(
        lambda z: field.level(field.logarithms(z)), lambda z: visible(field.logarithms(z), scales)
    )

    def ending_at(ending: Ending, z: Row) -> Ending:
        return ending._replace(x=(field.logarithms(z), ending.x[1]))

    return follow_unsettled(
        field.velocity, scales.errors, observables, shared.limits, endings, ends, ending_at
    )


def _means(
    system: System, outputs: Outputs, field: LogField, known: Catalogue, endings: Ending, is_cycle: Array
) -> dict[str, Scalar]:
    """Where the infection fades on hosts that never rest, only what is the same for any hosts has a mean."""
    orthant = field.orthant

    def observe(z: Row) -> tuple[Mapping[str, Scalar], Scalar]:
        y = jnp.where(z > PRESENT, jnp.exp(field.logarithms(z)), 0)
        return dict(zip(orthant.names, y, strict=True)), (y * orthant.infected).sum()

    def means_at(z: Row, is_cycle: Array) -> dict[str, Scalar]:
        cycles = Cycles(jax.vmap(field.coordinates)(endings.x[0]), endings.period, is_cycle)
        dynamics = Dynamics(field.velocity, observe, field.values)
        return long_run_means(system, outputs, dynamics, field.coordinates(z), jnp.ones((), bool), cycles)

    height = jnp.maximum(jax.vmap(field.level)(known.z), PRESENT) + 1e-9 * known.z.sum(axis=1)
    rest = picked(known.z, jnp.argmax(jnp.where(known.is_stable, height, -jnp.inf)))
    faded = picked(endings.x[0], jnp.argmax(endings.code == FREE))
    faded = jnp.where(orthant.carriers | (faded < known.z.max() - 40), EMPTY, faded)
    means = means_at(jnp.where(known.is_stable.any(), rest, faded), is_cycle)
    others = means_at(faded - 1, jnp.zeros_like(is_cycle))
    is_sure = known.is_stable.any() | is_cycle.any()
    return {name: jnp.where(is_sure | (mean == others[name]), mean, jnp.nan) for name, mean in means.items()}


def _polish(field: LogField, known: Catalogue, endings: Ending) -> tuple[Catalogue, Ending]:
    """A run that came to rest somewhere unknown has found an attractor, if Newton's method agrees.

    Long implicit steps can also settle on an unstable focus. The orbit ends like the run from beside that.
    """
    none = jnp.zeros(len(field.orthant.siphons), bool)

    def polish(carry: tuple[Catalogue, Ending, Array]) -> tuple[Catalogue, Ending, Array]:
        known, endings, left = carry
        ending = picked(endings, run := jnp.argmax(left))
        z = jnp.maximum(ending.x[0], PRESENT - 30)
        known = enter_settled(field, known, z, none, left.any())
        is_near = jnp.abs(jnp.maximum(known.z, PRESENT) - jnp.maximum(z, PRESENT)).max(axis=1) < 1e-2
        is_there, sequel = known.is_stable & is_near, picked(endings, jnp.argmax(known.is_real & is_near))
        kind = jnp.where((is_there & known.is_infected(field.orthant)).any(), ENDEMIC, FREE)
        ending = choose((known.is_real & is_near).any() & (sequel.code != 0), sequel, ending)
        ending = ending._replace(code=jnp.where(is_there.any(), kind, ending.code).astype(jnp.int32))
        return known, placed(endings, run, ending), left & (jnp.arange(len(left)) != run)

    start = known, endings, endings.code == AT_REST
    return jax.lax.while_loop(lambda carry: carry[2].any(), polish, start)[:2]


def _details(
    field: LogField, survey: GeneralSurvey, known: Catalogue, endings: Ending, is_cycle: Array
) -> dict[str, Array]:
    return {
        "population": jnp.exp(survey.site.scales.population),
        "equilibrium_z": known.z,
        "is_real": known.is_real,
        "is_stable": known.is_stable,
        "is_saddle": known.within.is_saddle | ~known.is_saturated,
        "start_z": jax.vmap(field.logarithms)(survey.starts.z),
        "is_cycle": is_cycle,
        "ending": endings.code,
        "lap_time": endings.period,
        "high": endings.high,
        "low": endings.low,
        "trap": endings.section,
        "end_z": endings.x[0],
    }
