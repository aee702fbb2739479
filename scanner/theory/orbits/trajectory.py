"""One orbit, from a state to a later peak of the level or, under forcing, to the end of a later period."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner.arrays import Floats
from scanner.backends.rows import Velocity
from scanner.coordinates.log_system import LogSystem
from scanner.coordinates.logarithms import LogField
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar
from scanner.theory.integration import Progress, integrate, turning_value

SECANTS = 6  # steps onto a peak
LEAST_STEPS = 64  # in a forcing period
LOOSER = 300  # tolerances, for a tangent
STILL, STILL_STEPS = 300, 40  # an orbit rests once it has stayed within so many tolerances for so many steps
Numbers = TypeVar("Numbers", jax.Array, Floats)


class Status(IntEnum):
    returned = 1
    at_rest = 2
    exhausted = 3


@dataclass(frozen=True)
class Dynamics:
    """Without `logs` a state ends in the logarithm of the level; with one, all of it is logarithms."""

    velocity: Velocity
    logs: LogSystem | None = None

    @property
    def is_forced(self) -> bool:
        return bool(self.logs and self.logs.model.forcing_period)

    def level(self, z: Row) -> Scalar:
        return LogField(self.logs, {}, *jnp.zeros(2)).level(z) if self.logs else z[-1]


class InitialValue(NamedTuple):
    """
    Attributes:
        scale: Against which errors are measured.
        floor: A coordinate that falls below this has no more say in whether the orbit rests.
        tangent: Empty, or a perturbation to carry along.
        laps, until: It ends with that many peaks or periods, but not before this time.
        since, duration: Its first time and, unless that is 0, how long it lasts instead. Under forcing both
            are in periods.
        is_rising: Whether the first peak counts even if no trough comes before it.
    """

    values: PyTree
    z: Row
    scale: Row
    floor: Row
    tangent: Row
    laps: Scalar
    until: Scalar
    since: Scalar
    duration: Scalar
    is_rising: Scalar
    tolerance: Scalar
    most_steps: Scalar


class Trajectory(NamedTuple, Generic[Numbers]):
    """The end of one, or a table of them. `high` and `low` are the extremes of u.

    `tangent` lies in the section, or else square to the flow.
    """

    z: Numbers
    tangent: Numbers
    time: Numbers
    laps: Numbers
    high: Numbers
    low: Numbers
    status: Numbers


class _Notes(NamedTuple):
    """Beside a state of z, the tangent and the time. The orbit has stayed by `anchor` since `anchored`."""

    level: Scalar
    growth: Scalar
    high: Scalar
    low: Scalar
    laps: Scalar
    has_fallen: Flag
    secants: Scalar
    anchor: Row
    anchored: Scalar
    still: Scalar


def follow(dynamics: Dynamics, start: InitialValue) -> Trajectory[jax.Array]:
    n, values, tolerance = len(start.z), start.values, start.tolerance
    period = dynamics.logs.model.period_of(values) if dynamics.logs and dynamics.is_forced else None
    duration = (
        start.duration
        if period is None
        else jnp.where(start.duration > 0, start.duration, start.laps) * period
    )
    is_timed = duration > 0

    def velocity(z: Row, t: Scalar) -> Row:
        if period is None or dynamics.logs is None:
            return dynamics.velocity(z, values)
        t += start.since * period
        return dynamics.velocity(z, values | {dynamics.logs.model.clock: t - period * jnp.floor(t / period)})

    @jax.jit  # so that it is traced once
    def field(state: Row) -> Row:
        z, tangent, t = state[:n], state[n:-1], state[-1]
        parts = jax.jvp(lambda z: velocity(z, t), (z,), (tangent,)) if len(tangent) else [velocity(z, t)]
        return jnp.concatenate([*parts, jnp.ones(1)])

    def allowed(step: Scalar, t: Scalar) -> Scalar:
        step = jnp.where(is_timed, jnp.minimum(step, duration - t), step)
        return step if period is None else jnp.minimum(step, period / LEAST_STEPS)

    def excess(at: Progress, state: Row, error: Row) -> Scalar:
        size = jnp.abs(error[:n] / start.scale).max()
        if len(start.tangent):
            length = jnp.abs(at.state[n:-1] / start.scale).max() + 1e-3
            size = jnp.maximum(size, jnp.abs(error[n:-1] / start.scale).max() / (LOOSER * length))
        size = jnp.where(jnp.abs(state[:n]).max() < jnp.inf, size / tolerance, jnp.nan)
        return jnp.where(at.notes.secants > 0, 0, size)  # those are shorter than a step that passed

    def note(before: Progress, at: Progress) -> Progress:
        old, step, z, t = before.notes, before.step, at.state[:n], at.state[-1]
        is_landing = old.secants > 0
        level, growth = jax.jvp(dynamics.level, (z,), (at.change[:n],))
        extreme = jnp.where(is_landing, level, turning_value(old.level, old.growth, step, level, growth))
        is_peak = old.has_fallen & (old.growth > 0) & (growth <= 0) & ~is_landing & ~is_timed
        lands = is_landing | (is_peak & (old.laps + 1 >= start.laps) & (t >= start.until))
        secant = jnp.clip(jnp.nan_to_num(step * growth / (old.growth - growth)), -abs(step), abs(step))
        is_faded = (z < start.floor) & (z < old.anchor)
        has_moved = (~is_faded & (jnp.abs(z - old.anchor) > STILL * tolerance * start.scale)).any()
        notes = _Notes(
            level,
            growth,
            jnp.maximum(old.high, extreme),
            jnp.minimum(old.low, extreme),
            old.laps + is_peak,
            old.has_fallen | ((growth < 0) & (old.growth < 0)),
            old.secants + lands,
            *choose(has_moved, (z, t, 0 * t), (old.anchor, old.anchored, old.still + 1)),
        )
        return at._replace(step=jnp.where(lands, secant, allowed(at.step, t)), notes=notes)

    def status(at: Progress) -> Scalar:
        t, notes = at.state[-1], at.notes
        has_returned = jnp.where(is_timed, t >= duration * (1 - 1e-15), notes.secants > SECANTS)
        rests = (notes.still > STILL_STEPS) & (notes.anchored < 0.8 * t) & ~is_timed
        is_over = ~(at.attempts < start.most_steps) | ((notes.secants == 0) & ~(at.step > 1e-14 * t))
        return jnp.where(
            has_returned, 1.0 * Status.returned, jnp.where(rests, Status.at_rest, Status.exhausted * is_over)
        )

    first = _beginning(dynamics, start, field)
    last = integrate(
        field,
        first._replace(step=allowed(first.step, 0 * duration)),
        lambda at: status(at) == 0,
        excess,
        note,
    )
    z, tangent, t, notes = last.state[:n], last.state[n:-1], last.state[-1], last.notes
    if len(tangent) and period is None:

        def growth(z: Row) -> Scalar:
            return jax.jvp(dynamics.level, (z,), (velocity(z, t),))[1]

        across, along = (jax.jvp(growth, (z,), (each,))[1] for each in (tangent, last.change[:n]))
        flow = last.change[:n] / start.scale
        square = (tangent / start.scale * flow).sum() / (flow * flow).sum()
        tangent -= jnp.where(is_timed, square, across / along) * last.change[:n]
    return Trajectory(
        z, tangent, t, notes.laps if period is None else start.laps, notes.high, notes.low, status(last)
    )


def _beginning(dynamics: Dynamics, start: InitialValue, field: Callable[[Row], Row]) -> Progress:
    z, zero = start.z, jnp.zeros(())
    state = jnp.concatenate([z, start.tangent, zero[None]])
    change = field(state)
    level, growth = jax.jvp(dynamics.level, (z,), (change[: len(z)],))
    step = 1e-5 / (jnp.abs(change[: len(z)] / start.scale).max() + 1e-30)
    notes = _Notes(level, growth, level, level, zero, start.is_rising > 0, zero, z, zero, zero)
    return Progress(state, change, step, zero, notes)
