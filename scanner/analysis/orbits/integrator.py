"""The one integrator behind `simulate` and the figures. It says how each integration ended."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner.coordinates.logarithms import Linearised
from scanner.coordinates.seasons import find_breaks
from scanner.engine.integrate.solvers import Rodas4
from scanner.models.contract import Model
from scanner.models.values import Amount
from scanner.numerics.types import Count, Flag, Row, Scalar

LEAST_STEPS = 50  # in a forcing period


class Outcome(IntEnum):
    finished = 0
    stopped = 1  # by the caller's condition
    out_of_steps = 2
    diverged = 3
    unresolved = 4  # it crawls at a rate that is lost in rounding


class Integration(NamedTuple):
    """
    Attributes:
        times, saved: As the caller asked. Times that were not reached are infinite.
        end, final: The time and the state at which it ended.
        outcome: The code of an `Outcome`.
    """

    times: jax.Array
    saved: PyTree
    end: Scalar
    final: PyTree
    outcome: Count


class _Stiff(NamedTuple):
    velocity: Callable[[Row, Scalar], Row]

    def linearised(self, state: Row) -> Linearised:
        return Linearised(jax.jacfwd(self.velocity)(state, jnp.zeros(())))


def integrate(
    velocity: Callable[[PyTree, Scalar], PyTree],
    start: PyTree,
    span: tuple[float | Scalar, Scalar],
    save: diffrax.SubSaveAt,
    controller: diffrax.AbstractStepSizeController,
    most_steps: int,
    stop: Callable[[PyTree], Flag] | None = None,
    is_stiff: bool = False,
) -> Integration:
    """Traced code that goes forwards in time. `velocity` takes the state and the time.

    Args:
        stop: It ends after the first step at which this holds.
        is_stiff: Use the implicit solver, which needs an autonomous `velocity` of one vector.
    """
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, args: velocity(y, jnp.asarray(t))),
        Rodas4() if is_stiff else diffrax.Tsit5(),
        *span,
        None,
        start,
        _Stiff(velocity),
        saveat=diffrax.SaveAt(subs=(save, diffrax.SubSaveAt(t1=True))),
        stepsize_controller=controller,
        event=None if stop is None else diffrax.Event(lambda t, y, args, **_: (t > span[0]) & stop(y)),
        adjoint=diffrax.ForwardMode(),
        max_steps=most_steps,
        throw=False,
    )
    assert solution.ts is not None and solution.ys is not None
    (times, (end,)), (saved, last) = solution.ts, solution.ys
    codes = {
        Outcome.finished: diffrax.RESULTS.successful,
        Outcome.stopped: diffrax.RESULTS.event_occurred,
        Outcome.out_of_steps: diffrax.RESULTS.max_steps_reached,
    }
    outcome = jnp.select([solution.result == code for code in codes.values()], list(codes), Outcome.diverged)
    return Integration(times, saved, end, jax.tree.map(lambda leaf: leaf[0], last), outcome)


def at_time(model: Model, values: dict[str, Amount], t: Amount) -> dict[str, Amount]:
    """With the time, as a forced model reads it."""
    return values | {model.clock: t % model.period_of(values)} if model.forcing_period else values


def longest_step(model: Model, values: dict[str, Amount]) -> Scalar:
    """So that no step passes over a season, or over a short holiday."""
    if not model.forcing_period:
        return jnp.asarray(jnp.inf)
    period = jnp.asarray(model.period_of(values), float)
    breaks = find_breaks(model, {name: jnp.asarray(at) for name, at in values.items()})[0]
    gaps = jnp.diff(period[None] if breaks is None else breaks, prepend=0, append=period)
    return jnp.minimum(period / LEAST_STEPS, jnp.where(gaps > 1e-6 * period, gaps / 3, jnp.inf).min())
