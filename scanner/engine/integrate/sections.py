"""The three Poincaré sections: a level that is crossed upwards, the peaks of the level, and an instant."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import PyTree

from scanner import thresholds as th
from scanner.coordinates.contract import PointField
from scanner.coordinates.seasons import TimedField
from scanner.engine.integrate.step import Attempt, Section, Stepper
from scanner.numerics.types import Flag, Row, Scalar

INSIDE = 1e-11  # of the period: how far from a jump the rates are read


class CrossingNotes(NamedTuple):
    """
    Attributes:
        is_armed: The orbit has been below the section since it last crossed it.
        last_peak: u at its latest maximum.
        saddle_distance: The least squared distance at which the orbit has approached a saddle.
    """

    is_armed: Flag
    last_peak: Scalar
    saddle_distance: Scalar


@dataclass(frozen=True)
class Crossing(Section):
    """The level rises through exp(u). The nearest saddle is at `saddle_u`, where `saddle_time` scales u'."""

    u: Scalar
    saddle_u: Scalar
    saddle_time: Scalar

    def aim(self, at: Stepper) -> Scalar:
        """Where the section is in reach, a Newton step towards it, forwards or back."""
        to_section = (self.u - at.level.u) / at.level.growth
        is_aimed = at.notes.is_armed & (at.level.growth > 0) & (to_section < at.h)
        return jnp.where(is_aimed, jnp.maximum(to_section, -at.h / 2), at.h)

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        notes, height, growth = before.notes, after.level.u - self.u, after.level.growth
        old, new = (
            (at.u - self.saddle_u) ** 2 + (at.growth * self.saddle_time) ** 2
            for at in (before.level, after.level)
        )
        notes = CrossingNotes(
            (height < 0) | (notes.is_armed & (growth > 0)),
            jnp.where((before.level.growth > 0) & (growth <= 0), attempt.extreme, notes.last_peak),
            jnp.where(new < old, jnp.minimum(notes.saddle_distance, new), notes.saddle_distance),
        )
        is_landed = jnp.abs(height) < th.LANDING * growth * after.h
        return after._replace(notes=notes, is_waiting=notes.is_armed & is_landed)

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(notes=at.notes._replace(is_armed=jnp.zeros((), bool)))


class PeakNotes(NamedTuple):
    """`is_armed` says that the level has risen since its last peak. `more` is for a subclass."""

    is_armed: Flag
    more: PyTree = None


@dataclass(frozen=True)
class Peak(Section):
    """The level turns from rising to falling, at least this far in u above its last trough."""

    least_rise: float

    def overshot(self, before: Stepper, after: Stepper, attempt: Attempt) -> Scalar:
        to_peak = attempt.turn * attempt.h
        is_past = self._has_peaked(before, after) & (attempt.h - to_peak > th.LANDING * before.h)
        # A peak that is only rounding would not be there on a second try.
        is_real = attempt.extreme > after.level.low + th.LEAST_RISE
        is_retried = is_past & is_real & (attempt.excess < th.WILD_STEP)
        return jnp.where(is_retried, to_peak + th.LANDING / 3 * before.h, jnp.inf)

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        old, new = before.level, after.level
        leaves_trough = (old.growth <= 0) | ((old.u <= old.low + self.least_rise) & (before.clock > 0))
        is_armed = (
            (new.growth > 0) & (new.u > new.low + self.least_rise) & (before.notes.is_armed | leaves_trough)
        )
        return after._replace(notes=PeakNotes(is_armed), is_waiting=self._has_peaked(before, after))

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(notes=at.notes._replace(is_armed=jnp.zeros((), bool)))

    def _has_peaked(self, before: Stepper, after: Stepper) -> Flag:
        return before.notes.is_armed & (before.level.growth > 0) & (after.level.growth <= 0)


@dataclass(frozen=True)
class PeakOrRest(Peak):
    """An orbit that has come to rest has no more peaks, so each of its steps counts as a lap."""

    least_rise: float = -float("inf")

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        after = super().arrive(before, after, attempt)
        is_flat = jnp.abs(after.level.u - before.level.u) < th.ROUNDED_ZERO
        return after._replace(is_waiting=after.is_waiting | is_flat)


@dataclass(frozen=True)
class Period(Section):
    """The time of a `Timed` state reaches `length`. Steps also land on the `breaks`, where the rates jump."""

    length: Scalar
    longest_step: Scalar
    breaks: Row | None = None

    @property
    def is_smooth(self) -> bool:
        return self.breaks is None

    def aim(self, at: Stepper) -> Scalar:
        return jnp.minimum(
            jnp.minimum(at.h, self.longest_step), jnp.maximum(self._end(at) - at.clock, 1e-300)
        )

    def field_for(self, at: Stepper, field: PointField) -> PointField:
        """With the rates of the stretch between two jumps that begins at this time or before."""
        if self.breaks is None:
            return field
        assert isinstance(field, TimedField)
        first = jnp.where(self.breaks <= at.clock, self.breaks, 0).max() + INSIDE * self.length
        last = self._end(at) - INSIDE * self.length
        return replace(field, rates=lambda z, t: field.rates(z, jnp.minimum(jnp.maximum(t, first), last)))

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        end = self._end(before)
        lands = attempt.h >= end - before.clock
        t, h = jnp.where(lands, end, after.clock), jnp.where(lands, before.h, after.h)
        return after._replace(state=after.state._replace(t=t), h=h, clock=t, is_waiting=t >= self.length)

    def restart(self, at: Stepper) -> Stepper:
        return at._replace(state=at.state._replace(t=at.clock))

    def _end(self, at: Stepper) -> Scalar:
        if self.breaks is None:
            return self.length
        return jnp.where(self.breaks > at.clock, self.breaks, self.length).min()
