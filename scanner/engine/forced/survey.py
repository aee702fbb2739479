"""All that is known of a forced point before any run: the orbit without infection, R0, and the starts.

The equilibria of the model with averaged rates give the scales, and the first guesses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from scanner.engine.forced.invasion import TOLERANCE, find_threshold, invasion_growth
from scanner.engine.forced.orbits import close_orbit
from scanner.engine.forced.season import Season, Setting, find_breaks
from scanner.engine.general import starts
from scanner.engine.general.field import EMPTY, PRESENT
from scanner.engine.general.survey import free_slot, survey_point
from scanner.engine.passes import Scheme, Shared
from scanner.models.system import System
from scanner.numerics.trees import picked
from scanner.numerics.types import Count, Row, Scalar
from scanner.regimes import Reason


class ForcedSurvey(NamedTuple):
    """`starts` are an invasion, one beside each averaged equilibrium, the spread ones, and the basins'."""

    site: Setting
    r0: Scalar
    reason: Count
    starts: Float[Array, "starts n"]
    is_started: Bool[Array, " starts"]


def survey_forced(system: System, scheme: Scheme, shared: Shared, given: dict[str, Scalar]) -> ForcedSurvey:
    orthant, model = system.general, system.general.model
    mean = survey_point(system.averaged, scheme._replace(is_forced=False, is_thorough=False), shared, given)
    reason = jnp.where(mean.reason == Reason.too_many_equilibria, 0, mean.reason)
    known, (values, rate, scales, _) = mean.known, mean.site
    values = values | {model.transmission: jnp.nan_to_num(values[model.transmission])}
    breaks, has_room = find_breaks(model, values)
    slot, has_free = free_slot(orthant, known)
    z, is_stable = picked((known.z, known.is_stable), slot)
    season, is_empty = Season(orthant, Setting(values, rate, scales, breaks, z, is_stable)), z < PRESENT

    def hosts(z: Row, t: Scalar) -> Row:
        return jnp.where(is_empty, 0, season.frozen(t).velocity(z))

    z, is_sought = jnp.where(is_empty, EMPTY, season.field.coordinates(z)), has_free & (reason == 0)
    orbit = close_orbit(
        season.flow(scheme.method, TOLERANCE, hosts), z, jnp.ones(()), is_empty, 40 * is_sought
    )
    has_free = orbit.has_closed & (orbit.growth < 0)
    season = Season(orthant, season.site._replace(free=orbit.z))

    is_wanted, r0 = ~jnp.isnan(given["R0"]) & model.derives_r0, mean.r0
    if model.derives_r0:
        is_needed = has_free & (r0 > 0) & (r0 < jnp.inf)
        transmission, r0 = find_threshold(season, r0, is_wanted, is_needed)
        values, r0 = values | {model.transmission: transmission}, jnp.where(has_free, r0, jnp.nan)
        is_stable = jnp.where(r0 == 1, is_stable, r0 < 1)  # at 1 the direction of the bifurcation decides
    else:
        is_stable = invasion_growth(season, values[model.transmission], jnp.ones(()), has_free) < 0
    reason = jnp.select(
        [reason != 0, ~has_room, is_wanted & ~has_free, jnp.isnan(values[model.transmission])],
        [reason, Reason.too_many_jumps, Reason.no_free_state, Reason.unreachable_R0],
    ).astype(jnp.int32)

    site, field = Setting(values, rate, scales, breaks, orbit.z, is_stable & has_free), season.field
    invasion = jnp.where(is_empty, scales.least - jnp.where(is_stable, 30, 7), field.logarithms(orbit.z))
    beside = jnp.where(known.z > PRESENT, known.z + 0.01 * np.sin(1 + np.arange(len(z))), scales.least - 9)
    far = starts.seasonal(field, scales, scheme.spread), starts.for_basins(field, scales, shared.fractions)
    z = jax.vmap(field.coordinates)(jnp.concatenate([invasion[None], beside, *far]))
    is_beside = known.is_real & known.is_infected(orthant)
    is_started = jnp.concatenate([has_free[None], is_beside, np.ones(sum(map(len, far)), bool)])
    return ForcedSurvey(site, r0, reason, z, is_started & (reason == 0))
