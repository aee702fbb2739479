"""The long-run means of outputs, and their extremes.

Compartments that only keep count are found here: at rest on an equilibrium, and periodic on a cycle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from scanner.arrays import Integers
from scanner.coordinates.contract import ModelField
from scanner.coordinates.level import LevelField
from scanner.coordinates.seasons import Timed, TimedField
from scanner.coordinates.system import System
from scanner.engine.integrate.sections import Period
from scanner.engine.integrate.solvers import Unrolled
from scanner.engine.integrate.step import Attempt, Flow, Stepper, first_stepper
from scanner.engine.results import End, InvariantSets, Marks
from scanner.models.form import TAKES, Outputs
from scanner.models.values import Amount, Values
from scanner.numerics.matrices import inverse, product, times
from scanner.numerics.tables import taken
from scanner.numerics.trees import choose, only_first, picked
from scanner.numerics.types import Count, Matrix, Row, Scalar

TOLERANCE, CLOSED = 1e-7, 1e-5  # of a step, and of the passive compartments after a lap
LONG_MEAN = 500  # laps, where there is no period
SMOOTH = 0.1  # of an output: how far it may bulge within a step
LEAST_STEPS = 50  # in a forcing period
LOOKS = 400  # in a lap, for extremes: a step could otherwise span the whole bottom of a deep trough
MOST_STEPS = 200_000.0  # of a lap. At R0 = 1 a period can be beyond any number, and the means are then NaN.


def long_run_outputs(
    field: ModelField,
    names: Sequence[str],
    outputs: Outputs,
    sets: InvariantSets,
    forcing_period: Scalar | None,
) -> dict[str, Scalar]:
    """Means on the attractor with the highest mean level, and of equal ones the most populous.

    Extremes are over all attractors. `names` are the system's.
    """
    has_extremes, is_counted = set(outputs.takes) != {"mean"}, sets.attractors()
    averager = _Averager.of(field, names, outputs, forcing_period, has_extremes)
    # Where the infection fades and the hosts keep no time, only what is the same for any hosts has a mean.
    is_vague = (sets.kind == End.faded) & (sets.period == 0)
    is_counted &= ~is_vague | ~(is_counted & ~is_vague).any()
    durations = sets.period * jnp.where((sets.kind == End.faded) | (sets.kind == End.irregular), LONG_MEAN, 1)

    def one(carry: tuple[Matrix, Scalar, Marks]) -> tuple[Matrix, Scalar, Marks]:
        best, most, left = carry
        row, duration, varies, counts = picked((sets.state, durations, is_vague, is_counted), left.argmax())
        assert row is not None
        own, hosts = averager.measures(row, duration), field.compartments(field.from_row(row))[0].sum()
        own = jnp.where(varies & (own != averager.at_rest(row - 1)[0]), jnp.nan, own)
        is_lower = (own[0, 0] < best[0, 0]) | ((own[0, 0] == best[0, 0]) & (hosts <= most))
        means, most = choose(is_lower | ~counts, (best[0], most), (own[0], hosts))
        extremes = [jnp.minimum(best[1], own[1]), jnp.maximum(best[2], own[2])] if has_extremes else []
        return jnp.stack([means, *extremes]), most, left & ~only_first(left)

    none = np.outer([np.nan, np.inf, -np.inf][: 1 + 2 * has_extremes], np.ones(1 + len(outputs.results)))
    first = jnp.asarray(none), jnp.zeros(()), sets.attractors() if has_extremes else is_counted
    found = jax.lax.while_loop(lambda carry: carry[2].any(), one, first)[0]
    entries = enumerate(zip(outputs.formulas, outputs.takes, strict=True), 1)
    return {name: found[TAKES.index(take), at] for at, ((name, _), take) in entries}


@dataclass(frozen=True)
class Measured:
    system: System
    outputs: Outputs


def measures_from(subject: Measured, values: dict[str, Amount], row: Row, duration: Scalar) -> Matrix:
    """The mean, the least and the largest of each output, over so long a time from a state (x, u)."""
    system, model = subject.system, subject.system.model
    period = jnp.asarray(model.period_of(values), float) if model and system.is_forced else None
    field = LevelField(system, values, 1.0).at(jnp.zeros(()))
    averager = _Averager.of(field, system.names, subject.outputs, period, True)
    return averager.measures(row, duration)[:, 1:]


class _Tally(NamedTuple):
    """`monodromy` is the derivative of the passive compartments by their first values."""

    row: Row
    passive: Row
    monodromy: Matrix
    integrals: Row


@dataclass(frozen=True)
class _Extremes(Period):
    """Its notes are the last, the least and the largest rate of the integrals with which a state ends."""

    def arrive(self, before: Stepper, after: Stepper, attempt: Attempt) -> Stepper:
        (first, low, high), count = before.notes, before.notes.shape[1]
        last, mean = attempt.velocity.z[-count:], (after.state.z - before.state.z)[-count:] / attempt.h
        # The turn of the parabola with these ends and this mean, unless it bulges as it does at a jump.
        bulge, rise = 6 * mean - 3 * (first + last), last - first
        has_turn = (jnp.abs(rise) < jnp.abs(bulge)) & (jnp.abs(bulge) < SMOOTH * jnp.abs(mean))
        turn = jnp.where(has_turn, first + (rise + bulge) ** 2 / (4 * bulge), last)
        notes = last, jnp.minimum(low, jnp.minimum(last, turn)), jnp.maximum(high, jnp.maximum(last, turn))
        return super().arrive(before, after, attempt)._replace(notes=jnp.stack(notes))


@dataclass(frozen=True)
class _Averager:
    field: ModelField
    outputs: Outputs
    sources: Integers
    forcing_period: Scalar | None
    has_extremes: bool

    @classmethod
    def of(
        cls,
        field: ModelField,
        names: Sequence[str],
        outputs: Outputs,
        period: Scalar | None,
        has_extremes: bool,
    ) -> "_Averager":
        known = {name: at for at, name in enumerate([*names, *outputs.passive])}
        return cls(
            field,
            outputs,
            np.array([known.get(name, len(known)) for name in outputs.names]),
            period,
            has_extremes,
        )

    def _at(self, t: Scalar) -> "_Averager":
        period = self.forcing_period
        return (
            self if period is None else replace(self, field=self.field.at(t - period * jnp.floor(t / period)))
        )

    def _amounts(self, row: Row, passive: Row) -> tuple[Row, Scalar]:
        known, level = self.field.compartments(self.field.from_row(row))
        return taken(jnp.concatenate([known, passive, jnp.zeros(1)]), self.sources), level

    def _measure(self, row: Row, passive: Row) -> Row:
        """The level, and then the outputs."""
        amounts, level = self._amounts(row, passive)
        return jnp.stack([level, *self.outputs.function(amounts, Values(self.field.values))])

    def _filling(self, row: Row, passive: Row) -> tuple[Row, Matrix]:
        """The rates of the passive compartments, and their Jacobian."""

        def rates(passive: Row) -> Row:
            return self.outputs.passive_rates(self._amounts(row, passive)[0], Values(self.field.values))

        return (rates(passive), jax.jacfwd(rates)(passive)) if len(passive) else (passive, jnp.zeros((0, 0)))

    def at_rest(self, row: Row) -> tuple[Row, Row]:
        """The measures, and the passive compartments."""

        def newton(_: Count, passive: Row) -> Row:
            rates, jacobian = self._filling(row, passive)
            return passive - times(inverse(jacobian)[0], rates)

        passive = jnp.zeros(len(self.outputs.passive))
        passive = jax.lax.fori_loop(0, 12, newton, passive) if len(passive) else passive
        return self._measure(row, passive), passive

    def measures(self, row: Row, duration: Scalar) -> Matrix:
        """A row of means, and perhaps one each of the least and the largest values.

        Newton's method closes the passive compartments, in one step where their equations are linear.
        """
        eye = jnp.eye(len(self.outputs.passive))

        def one_lap(carry: tuple[Matrix, Row, Count]) -> tuple[Matrix, Row, Count]:
            measures, passive, left = carry
            lap, extremes = self._lap(_Tally(row, passive, eye, jnp.zeros_like(measures[0])), duration)
            measures = jnp.vstack([lap.integrals / duration, *extremes])
            if not len(passive):
                return measures, passive, 0 * left
            change = times(inverse(eye - lap.monodromy)[0], lap.passive - passive)
            is_open = (jnp.abs(change) > CLOSED * jnp.abs(passive)).any()
            return measures, passive + change, jnp.where(is_open, left - 1, 0)

        at_rest, passive = self.at_rest(row)
        start = jnp.stack([at_rest] * (3 if self.has_extremes else 1)), passive, jnp.int32(6) * (duration > 0)
        return jax.lax.while_loop(lambda carry: carry[2] > 0, one_lap, start)[0]

    def _lap(self, first: _Tally, duration: Scalar) -> tuple[_Tally, list[Row]]:
        flat, unravel = ravel_pytree(first)

        @jax.jit
        def rates(flat: Row, t: Scalar) -> Row:
            (row, passive, monodromy, _), now = unravel(flat), self._at(t)
            velocity = now.field.velocity(now.field.from_row(row))
            filling, jacobian = now._filling(row, passive)
            change = product(jacobian, monodromy) if len(passive) else monodromy
            return ravel_pytree(
                _Tally(now.field.as_row(velocity), filling, change, now._measure(row, passive))
            )[0]

        # An integral starts at 0, so its errors are held against what it would be at the first value.
        typical = first._replace(monodromy=jnp.ones_like(first.monodromy))
        floor = 1e-3 * jnp.abs(
            ravel_pytree(typical._replace(integrals=duration * self._measure(*first[:2])))[0]
        )

        def norm(before: Stepper, after: Stepper, error: Timed) -> Scalar:
            size = jnp.maximum(jnp.abs(before.state.z), jnp.abs(after.state.z)) + floor
            return ((error.z / (TOLERANCE * size + 1e-300)) ** 2).mean()

        longest = duration if self.forcing_period is None else self.forcing_period / LEAST_STEPS
        longest = jnp.minimum(longest, duration / LOOKS) if self.has_extremes else longest
        flow = Flow(
            TimedField(rates),
            Unrolled(),
            norm,
            (_Extremes if self.has_extremes else Period)(duration, longest),
        )
        notes = (
            jnp.stack([rates(flat, jnp.zeros(()))[-len(first.integrals) :]] * 3)
            if self.has_extremes
            else None
        )
        at = first_stepper(flow.field, Timed(flat, jnp.zeros(())), 1e-4 * duration, notes, has_level=False)
        at = flow.laps(at, jnp.ones(()), jnp.asarray(MOST_STEPS))[0]
        lap: _Tally = unravel(jnp.where(at.is_waiting, at.state.z, jnp.nan))
        return lap, [*jnp.where(at.is_waiting, at.notes[1:], jnp.nan)] if self.has_extremes else []
