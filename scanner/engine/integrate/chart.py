"""A flow on one vector, with any number of tangent vectors: what shooting and Lyapunov exponents follow."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import LevelField
from scanner.coordinates.logarithms import LogField
from scanner.coordinates.seasons import Tangents, Timed, TimedField
from scanner.engine.integrate.sections import Peak, PeakNotes, Period
from scanner.engine.integrate.solvers import Variational, solver_named
from scanner.engine.integrate.step import Flow, Stepper, first_stepper
from scanner.engine.starts import Scales
from scanner.numerics.types import Row, Scalar


@dataclass(frozen=True)
class Chart:
    """
    Attributes:
        scale: Against which the errors of z are measured.
        place: Coordinates for distances, in which amounts that are too small to matter are all alike.
        units: By which z is multiplied to give the model's state as a row.
    """

    field: TimedField
    section: Period | Peak
    scale: Callable[[Row], Row]
    place: Callable[[Row], Row]
    units: Row | float = 1.0

    def flow(self, method: str, tolerance: float | Scalar) -> Flow:
        def norm(before: Stepper, after: Stepper, error: Timed) -> Scalar:
            excess = excess_of(error, before.state.tangents, tolerance, self.scale(before.state.z))
            return jnp.where(jnp.abs(after.state.z).max() < jnp.inf, excess, jnp.nan)

        return Flow(self.field, Variational(solver_named(method)), norm, self.section)

    def begin(self, z: Row, tangents: Tangents | None = None, has_level: bool = False) -> Stepper:
        state, is_peak = Timed(z, jnp.zeros(()), tangents), isinstance(self.section, Peak)
        h = 0.01 / (jnp.abs(self.field.velocity(state).z / self.scale(z)).max() + 1e-30)
        notes = PeakNotes(jnp.ones((), bool)) if is_peak else None
        return first_stepper(self.field, state, h, notes, has_level, overshoots=is_peak)


def excess_of(error: Timed, tangents: Tangents | None, tolerance: float | Scalar, scale: Row) -> Scalar:
    """As in an `Attempt`."""
    excess = jnp.abs(error.z / (tolerance * scale)).max()
    if tangents is not None and error.tangents is not None:  # at rest z has no error, but its tangents do
        allowed = th.TANGENT_ERROR * tolerance * (jnp.abs(tangents).max() + 1e-4)
        excess = jnp.maximum(excess, jnp.abs(error.tangents).max() / allowed)
    return excess**2


def log_chart(field: LogField, scales: Scales, section: Period | Peak) -> Chart:
    timed = TimedField(lambda z, t: field.at(t).velocity(z), field.level)
    return Chart(timed, section, scales.errors, lambda z: scales.visible(field.logarithms(z)))


def level_chart(field: LevelField, section: Peak) -> Chart:
    """Counts are in units of the population."""
    system = field.system
    units = jnp.where(
        jnp.arange(system.dimension + 1) < system.dimension - system.fractions, field.population, 1
    )
    timed = TimedField(lambda z, _: field.as_row(field.velocity(field.from_row(z * units))) / units)
    return Chart(timed, section, jnp.ones_like, lambda z: z, units)
