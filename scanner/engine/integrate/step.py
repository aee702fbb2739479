"""One adaptive step. This is the hot loop: runs, shooting, exponents and means all use it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.coordinates.contract import PointField
from scanner.engine.integrate.solvers import TERM, error_order
from scanner.numerics.kinks import first_kink
from scanner.numerics.trees import choose, difference, moved
from scanner.numerics.types import Flag, Scalar

SHARPEST_CUT = 0.1  # of a step, after a rejected one


class Level(NamedTuple):
    """u, the logarithm of the infected level; its derivative; and its extremes since the lap began."""

    u: Scalar
    growth: Scalar
    high: Scalar
    low: Scalar


class Stepper(NamedTuple):
    """What changes from step to step.

    Attributes:
        h: The step that the error estimate allows.
        clock: The time since the lap began.
        is_waiting: The orbit stands on the section, and takes no steps.
        tracked: The `level`, where it is needed.
        switches: As in `PointField`. A smooth field has none.
        ahead: The time to an event that the last attempt overshot, or infinity. None if none can be.
        notes: The section's own.
        solver_state: None between bursts, and where it cannot be kept from one step to the next.
    """

    state: PyTree
    h: Scalar
    clock: Scalar
    is_waiting: Flag
    tracked: Level | None
    switches: tuple[Scalar, ...]
    ahead: Scalar | None
    notes: PyTree
    solver_state: PyTree = None

    @property
    def level(self) -> Level:
        assert self.tracked is not None
        return self.tracked


def first_stepper(
    field: PointField,
    state: PyTree,
    h: Scalar,
    notes: PyTree,
    has_level: bool = True,
    overshoots: bool = False,
) -> Stepper:
    """`overshoots` says whether the section is seen only once a step has passed it."""
    zero, switches, level = jnp.zeros_like(h), field.switches(state), None
    if has_level:
        u = field.growth(state, state)[0]
        level = Level(u, zero, u, u)
    ahead = zero + jnp.inf if switches or overshoots else None
    return Stepper(state, h, zero, jnp.zeros((), bool), level, switches, ahead, notes)


class Attempt(NamedTuple):
    """
    Attributes:
        excess: The square of the step's error, in units of what is allowed.
        velocity: At its end.
        turn, extreme: The share of the step at which u turns, and u there; else 1, and u at its end.
    """

    h: Scalar
    excess: Scalar
    velocity: PyTree
    turn: Scalar
    extreme: Scalar


class Section(ABC):
    """An event on which steps land. The orbit then waits until its next lap is begun."""

    @property
    def is_smooth(self) -> bool:
        """Whether the field at the end of one step is that at the start of the next."""
        return True

    def aim(self, at: Stepper) -> Scalar:
        """The step to try, which is shortened where the event can be foreseen."""
        return at.h

    def field_for(self, at: Stepper, field: PointField) -> PointField:
        return field

    def overshot(self, before: Stepper, after: Stepper, attempt: Attempt) -> Scalar | None:
        """The step to try instead of one that went too far past the event, or else infinity."""
        return None

    @abstractmethod
    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        """`after` with its notes, and whether it waits."""

    @abstractmethod
    def restart(self, at: Stepper) -> Stepper:
        """With the notes of a lap that begins."""


# The excess of a step from one stepper to another, with this error.
Norm = Callable[[Stepper, Stepper, PyTree], Scalar]


@dataclass(frozen=True)
class Flow:
    field: PointField
    solver: diffrax.AbstractSolver
    norm: Norm
    section: Section

    def resumed(self, at: Stepper) -> Stepper:
        """With all that follows from its state, which may have been moved."""
        level = at.tracked
        if level is not None:
            level = Level(*self.field.growth(at.state, self.field.velocity(at.state)), level.high, level.low)
        solver_state = self._first_stage(at, self.field) if self.section.is_smooth else None
        return at._replace(tracked=level, switches=self.field.switches(at.state), solver_state=solver_state)

    def burst(self, at: Stepper, attempts: int) -> Stepper:
        """From a stepper that has been `resumed`."""
        return jax.lax.fori_loop(0, attempts, lambda _, at: self.step(at), at)._replace(solver_state=None)

    def next_lap(self, at: Stepper, state: PyTree) -> Stepper:
        level = at.tracked
        if level is not None:
            u = self.field.growth(state, state)[0]
            level = Level(u, level.growth, jnp.full_like(u, -jnp.inf), u)
        zero, no = jnp.zeros_like(at.clock), jnp.zeros((), bool)
        return self.section.restart(at._replace(state=state, clock=zero, is_waiting=no, tracked=level))

    def laps(self, at: Stepper, count: Scalar, steps: Scalar) -> tuple[Stepper, Scalar]:
        """After so many more crossings, unless these `steps` run out first; and the steps that are left."""

        def onward(at: Stepper) -> Stepper:
            return choose(at.is_waiting, self.next_lap(at, at.state), at)

        def one(carry: tuple[Stepper, Scalar, Scalar]) -> tuple[Stepper, Scalar, Scalar]:
            at = self.step(onward(carry[0]))
            return at, carry[1] - at.is_waiting, carry[2] - 1

        first = self.resumed(onward(at)), count, steps
        at, _, steps = jax.lax.while_loop(lambda c: (c[1] > 0) & (c[2] > 0) & (c[0].h > 0), one, first)
        return at._replace(solver_state=None), steps

    def step(self, before: Stepper) -> Stepper:
        h = self.section.aim(before)
        h = h if before.ahead is None else jnp.minimum(h, before.ahead)
        after, attempt = self._attempt(before, h)
        longest = jnp.where(h < before.h, before.h, 4 * h)
        following = next_step(jnp.abs(h), attempt.excess, error_order(self.solver), longest)
        is_accepted = (attempt.excess <= 1) & ~before.is_waiting
        rejected = before._replace(h=jnp.where(before.is_waiting, before.h, following))
        if before.ahead is not None:
            events = self.section.overshot(before, after, attempt), self._past_kink(before, after, attempt)
            ahead = reduce(jnp.minimum, (time for time in events if time is not None))
            is_retried = (ahead < jnp.inf) & ~before.is_waiting
            rejected = choose(is_retried, before._replace(ahead=ahead), rejected)
            is_accepted &= ~is_retried
            # A step that was cut short for an event says nothing of how long the next may be.
            following = jnp.where(h == before.ahead, before.h, following)
            after = after._replace(ahead=jnp.full_like(h, jnp.inf))
        accepted = self.section.arrive(before, after._replace(h=following), attempt)
        return choose(is_accepted, accepted, rejected)

    def _first_stage(self, at: Stepper, field: PointField) -> PyTree:
        return self.solver.init(TERM, jnp.zeros_like(at.h), at.h, at.state, field)

    def _attempt(self, before: Stepper, h: Scalar) -> tuple[Stepper, Attempt]:
        field, is_kept = self.section.field_for(before, self.field), before.solver_state is not None
        first = before.solver_state if is_kept else self._first_stage(before, field)
        state, error, _, last, _ = self.solver.step(
            TERM, jnp.zeros_like(h), h, before.state, field, first, False
        )
        velocity, level, turn, extreme = field.velocity(state), before.tracked, h, h
        if level is not None:
            u, growth = field.growth(state, velocity)
            turn, extreme = turning_point(level.u, level.growth, h, u, growth)
            level = Level(u, growth, jnp.maximum(level.high, extreme), jnp.minimum(level.low, extreme))
        after = before._replace(state=state, clock=before.clock + h, tracked=level)
        after = after._replace(switches=field.switches(state), solver_state=last if is_kept else None)
        return after, Attempt(h, self.norm(before, after, error), velocity, turn, extreme)

    def _past_kink(self, before: Stepper, after: Stepper, attempt: Attempt) -> Scalar | None:
        """As `Section.overshot`. A step across a kink loses its order, and its error estimate hides that."""
        if not before.switches:
            return None
        move, turn = difference(after.state, before.state), attempt.turn
        # The turning point is tried too, because a narrow cycle may cross a kink and return within one step.
        at_turn = self.field.switches(moved(before.state, turn, move), attempt.extreme)
        share = jnp.minimum(
            turn * first_kink(before.switches, at_turn), first_kink(before.switches, after.switches)
        )
        is_at_start = share * share * self.norm(before, after, move) < th.KINK_AT_START**2
        is_within = (share < 1 - th.KINK_OVERSHOOT) & ~is_at_start & (attempt.h > 0)
        is_retried = is_within & (attempt.excess < th.WILD_STEP**2)
        return jnp.where(is_retried, (1 + th.KINK_OVERSHOOT / 3) * share * attempt.h, jnp.inf)


def next_step(h: Scalar, excess: Scalar, order: float, longest: Scalar) -> Scalar:
    # Single precision is ample for a step size. NaN only rejects a step.
    factor = 0.9 * jnp.exp(jnp.log(excess.astype(jnp.float32) + 1e-30) * (-0.5 / order))
    return jnp.minimum(h * jnp.where(factor > SHARPEST_CUT, factor, SHARPEST_CUT).astype(h.dtype), longest)


def turning_point(
    start: Scalar, slope: Scalar, h: Scalar, u: Scalar, growth: Scalar
) -> tuple[Scalar, Scalar]:
    """Where in the step u turns, and its value there, by the cubic through the ends; else its end."""
    t = jnp.where(slope * growth < 0, slope / (slope - growth), 1)
    rise = u - start
    bend = (1 - t) * (h * slope - rise) - t * (h * growth - rise)
    return t, start + t * (rise + (1 - t) * bend)
