"""The runs that the model drives below zero, as removal at a constant rate does."""

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.log_system import log_sum
from scanner.coordinates.logarithms import LogField
from scanner.engine.contract import Findings, Problem
from scanner.engine.results import End
from scanner.numerics.types import Flag, Row


def mark_crossings(problem: Problem, found: Findings) -> Findings:
    """Such a run leaves the point without a regime, unless it had more hosts than the model can sustain."""
    field: LogField = problem.field
    scales, endings = problem.data.scales, found.endings
    assert endings.state is not None

    def crosses(z: Row) -> Flag:
        z = field.logarithms(z)
        is_empty = jnp.arange(len(z)) == jnp.argmin(jnp.where(field.system.drainable, z - scales.least, 0))
        rates = field.flow(jnp.where(is_empty, 0, jnp.exp(z)))
        is_falling = (is_empty & (z < scales.least - th.GONE) & (rates < 0)).any()
        return is_falling & (log_sum(z) < scales.population)

    has_failed = jnp.isin(endings.code, jnp.asarray([End.negative, End.step_budget, End.not_finite]))
    code = jnp.where(has_failed & jax.vmap(crosses)(endings.state), End.outside_domain, endings.code)
    return found._replace(endings=endings._replace(code=code.astype(jnp.int32)))
