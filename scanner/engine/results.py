"""What the stages of the method hand on: starts, endings, and the table of invariant sets."""

import operator
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from scanner.coordinates.logarithms import Compartments
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.regimes import Reason

Marks = Bool[Array, " rows"]


class End(IntEnum):
    """How a run ends, and so the kinds of invariant set. A failure has the code of its `Reason`."""

    running = 0  # or never started
    free = -1  # on a known state without infection
    endemic = -2  # on an equilibrium with infection, or an orbit that repeats with the forcing
    cycle = -3
    irregular = -4
    faded = -5  # the infection has died out, but the hosts have reached no known state
    at_rest = -6  # where no equilibrium is known
    negative = -7  # a compartment runs empty in a finite time
    near_cycle = -8  # which shooting has yet to close
    transient = -9  # it kept oscillating, like a run that was followed on
    handed_over = -10  # by a scout, to an exact run
    paused = -11  # a scout that is due for the next wave
    shrunk = -12  # a spiral that shooting followed down to nothing, outside any trap
    outside_domain = Reason.outside_domain  # an ordinary start is driven below zero
    unbounded = Reason.unbounded
    on_bifurcation = Reason.on_bifurcation
    step_budget = Reason.step_budget
    unsettled = Reason.neither_equilibrium_nor_cycle
    not_finite = Reason.not_finite


OSCILLATING = (End.cycle, End.near_cycle, End.unsettled)  # endings that a closer looks at


def first_that_holds(*cases: tuple[Flag, int | Count]) -> Count:
    """The code of that case, or else 0."""
    code = jnp.int32(0)
    for condition, meaning in reversed(cases):
        code = jnp.where(condition, jnp.int32(meaning), code)
    return code


class Start(NamedTuple):
    """
    Attributes:
        amplitude: About how far the state will move at first, where that sets the scale of the errors.
        age: Under forcing, the periods for which scouts have already followed this orbit.
    """

    state: PyTree
    amplitude: Scalar | None = None
    age: Scalar | None = None


class Span(NamedTuple):
    """A stretch of an orbit: its duration, the extremes of u, and in logarithms the highest of each z."""

    time: Scalar
    high: Scalar
    low: Scalar
    peaks: Row | None = None

    def then(self, later: "Span") -> "Span":
        high, peaks = jax.tree.map(jnp.maximum, (self.high, self.peaks), (later.high, later.peaks))
        return Span(self.time + later.time, high, jnp.minimum(self.low, later.low), peaks)

    def emptied(self) -> "Span":
        high, peaks = jax.tree.map(lambda top: jnp.full_like(top, -jnp.inf), (self.high, self.peaks))
        return Span(jnp.zeros_like(self.time), high, -high, peaks)


class Box(NamedTuple):
    low: Row
    high: Row

    def around(self, z: Row) -> "Box":
        return Box(jnp.minimum(self.low, z), jnp.maximum(self.high, z))


class Approach(NamedTuple):
    """For shooting: about how far a run still is from its cycle, and the compartments that die out on it."""

    distance: Scalar
    is_gone: Compartments


class Ending(NamedTuple):
    """
    Attributes:
        code: An `End`.
        cycle: One period, if the run ended on a cycle.
        state: Where the run stood at last, as a row. None unless the pass `keeps_states`.
    """

    code: Count
    cycle: Span
    approach: Approach | None = None
    state: Row | None = None
    steps: Scalar | None = None


class InvariantSets(NamedTuple):
    """The one result of the method. It has a row for each possible equilibrium, and then one for each run.

    Attributes:
        kind: An `End`.
        is_listed: The row is in use, and no other listed row is the same set.
        is_saddle: Of an equilibrium: it has an odd number of unstable directions, or can be invaded.
        state: A point on the set, as a row; under forcing, at t = 0. None unless the pass `keeps_states`.
        period: 0 for an equilibrium. For an irregular attractor, the mean time of a lap.
        high, low: The extremes of u, the logarithm of the infected level.
    """

    kind: Int[Array, " rows"]
    is_listed: Marks
    is_stable: Marks
    is_saddle: Marks
    state: Float[Array, "rows n"] | None
    period: Float[Array, " rows"]
    high: Float[Array, " rows"]
    low: Float[Array, " rows"]

    def attractors(self, *kinds: End) -> Marks:
        """Of these kinds, or else of any."""
        is_attractor = self.is_listed & self.is_stable
        return (
            is_attractor & reduce(operator.or_, (self.kind == kind for kind in kinds))
            if kinds
            else is_attractor
        )


class Details(NamedTuple):
    """All that was found at a point. `reduced` states are x as in `System`, and then u.

    Attributes:
        amounts: Of each set, for the system's `names`.
        starts: Of the runs, which are the last rows of the sets.
    """

    population: Scalar
    sets: InvariantSets
    reduced: Float[Array, "rows entries"]
    amounts: Float[Array, "rows names"]
    starts: Float[Array, "starts entries"]


class Verdict(NamedTuple):
    """The map's layers at one point; what lies behind them, if the pass `has_details`; the steps taken."""

    layers: dict[str, Array]
    details: Details | None
    steps: Scalar
