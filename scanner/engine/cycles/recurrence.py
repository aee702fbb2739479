"""Whether a run repeats itself: each crossing is held against an earlier one, the checkpoint (Brent 1980)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.engine.results import End, Ending, Span, first_that_holds
from scanner.numerics.trees import choose
from scanner.numerics.types import Flag, Scalar


class Lap(NamedTuple):
    """From one crossing of the section to the next, at `state`. Its end may be off by `error`, relatively."""

    state: PyTree
    span: Span
    error: Scalar


class Recurrence(NamedTuple):
    """A return to the checkpoint becomes the next checkpoint. So does a crossing after too many others.

    Attributes:
        age, since: The laps since the checkpoint: how many, and their span.
        nearest: The least distance of their ends from it.
        period: The laps that led to the checkpoint from the one before.
        returns: How many returns in a row have come after that many laps.
        first: The distance of the first of those.
        circuit: The time that the orbit last took to come roughly back, if that was several laps; else 0.
    """

    checkpoint: PyTree
    age: Scalar
    since: Span
    nearest: Scalar
    period: Scalar
    returns: Scalar
    first: Scalar
    circuit: Scalar

    def after(
        self,
        state: PyTree,
        span: Span,
        distance: Scalar,
        is_return: Flag,
        patience: Scalar | int = th.MOST_LAPS,
    ) -> "Recurrence":
        """With one more lap, which ends at `state`, this far from the checkpoint."""
        age, nearest = self.age + 1, jnp.minimum(self.nearest, distance)
        returns = jnp.where(is_return, jnp.where(age == self.period, self.returns, 0) + 1, 0)
        first = jnp.where(returns == 1, distance, self.first)
        renewed = first_checkpoint(state, span)._replace(period=age, returns=returns, first=first)
        older = self._replace(age=age, since=self.since.then(span), nearest=nearest)
        return choose(is_return | (age >= patience), renewed._replace(circuit=self.circuit), older)


def first_checkpoint(state: PyTree, like: Span) -> Recurrence:
    zero = jnp.zeros_like(like.time)
    return Recurrence(state, zero, like.emptied(), zero + jnp.inf, zero, zero, zero, zero)


def close_in_several_laps(old: Recurrence, lap: Lap, distance: Scalar) -> tuple[Recurrence, Ending]:
    """For a cycle that crosses its section more than once, as after a period doubling.

    The crossings between must stay far from the checkpoint, or a simple cycle that is approached from
    alternating sides would count twice. The return must repeat, or chaos could close by chance.
    """
    is_return = (distance < lap.error) & (old.age > 0) & (old.nearest > th.CROSSINGS_APART * lap.error)
    new = old.after(lap.state, lap.span, distance, is_return)
    return new, Ending(first_that_holds((is_return & (new.returns > 1), End.cycle)), old.since.then(lap.span))
