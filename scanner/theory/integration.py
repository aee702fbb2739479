"""Theory's own integrator, so that it shares none with the maps that it explains and checks."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner.arrays import Floats
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Row, Scalar


class Progress(NamedTuple):
    """`change` is the derivative of the state, `step` the next to try, and `notes` are the caller's."""

    state: Row
    change: Row
    step: Scalar
    attempts: Scalar
    notes: PyTree


def integrate(
    field: Callable[[Row], Row],
    first: Progress,
    goes_on: Callable[[Progress], Flag],
    excess: Callable[[Progress, Row, Row], Scalar],
    note: Callable[[Progress, Progress], Progress],
) -> Progress:
    """Adaptive steps.

    Args:
        excess: From where a step began, the state at its end, and its error: that error in tolerances.
        note: From both ends of an accepted step: its end with new notes, and perhaps another `step`.
    """

    def advance(at: Progress) -> Progress:
        state, change, error = _dormand_prince(field, at.state, at.change, at.step)
        size = jnp.nan_to_num(excess(at, state, error), nan=1e10)
        rejected = at._replace(step=at.step * jnp.clip(0.85 * size**-0.2, 0.2, 4), attempts=at.attempts + 1)
        return choose(size <= 1, note(at, rejected._replace(state=state, change=change)), rejected)

    return jax.lax.while_loop(goes_on, advance, first)


def _dormand_prince(
    field: Callable[[Row], Row], state: Row, change: Row, step: Scalar
) -> tuple[Row, Row, Row]:
    """The state after one step, its rate of change, and its error. The tableau is SciPy's."""
    from scipy.integrate import RK45

    def combined(weights: Floats, stages: list[Row]) -> Row:
        return step * sum(weight * stage for weight, stage in zip(weights, stages, strict=False))

    stages = [change]
    for weights in (*RK45.A[1:], RK45.B):
        after = state + combined(weights, stages)
        stages.append(field(after))
    return after, stages[-1], combined(RK45.E, stages)


def turning_value(before: Scalar, slope: Scalar, step: Scalar, after: Scalar, then: Scalar) -> Scalar:
    """The extreme of a quantity that turns within a step, by the cubic through its ends; else its end."""
    share, rise = jnp.where(slope * then < 0, slope / (slope - then), 1), after - before
    return before + share * (
        rise + (1 - share) * ((1 - share) * (step * slope - rise) - share * (step * then - rise))
    )
