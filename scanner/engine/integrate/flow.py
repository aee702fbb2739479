"""A flow on one vector, stepped together with any number of tangent vectors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from scanner.engine.integrate.solvers import TERM, error_order
from scanner.engine.integrate.step import next_step
from scanner.numerics.matrices import unpivoted_inverse
from scanner.numerics.trees import Tree, choose
from scanner.numerics.types import Matrix, Row, Scalar

INSIDE = 1e-11  # of the period: how far from a jump the rates are read
LEAST_STEPS = 8  # in a period
LOOSER = 30  # tolerances, for the tangents


class FlowState(NamedTuple):
    """`h` is the step that the error estimate allows, and `steps` counts the attempts."""

    z: Row
    t: Scalar
    tangents: Float[Array, "m n"]
    h: Scalar
    steps: Scalar


class TimedJacobian(NamedTuple):
    """The derivatives of the rates by z and by the time."""

    by_z: Matrix
    by_time: Row

    def solve(self, shift: Scalar, vector: tuple[Row, Scalar]) -> tuple[Row, Scalar]:
        time, resolvent = vector[1] / shift, unpivoted_inverse(shift * jnp.eye(len(self.by_z)) - self.by_z)
        return (resolvent * (vector[0] + self.by_time * time)).sum(axis=1), time


@dataclass(frozen=True)
class Flow:
    """
    Attributes:
        rates: Of z, at a time.
        scale: Against which the errors of z are measured.
        period: Steps end there. None for an autonomous flow.
        breaks: Times at which the rates jump, and on which steps land.
    """

    rates: Callable[[Row, Scalar], Row]
    scale: Callable[[Row], Row]
    solver: diffrax.AbstractSolver
    tolerance: Scalar
    period: Scalar | None = None
    breaks: Row | None = None

    def velocity(self, state: tuple[Row, Scalar]) -> tuple[Row, Scalar]:
        return self.rates(*state), jnp.ones_like(state[1])

    def linearised(self, state: tuple[Row, Scalar]) -> TimedJacobian:
        return TimedJacobian(*(jax.jacfwd(self.rates, part)(*state) for part in (0, 1)))

    def begin(self, z: Row, tangents: Float[Array, "m n"] | None = None) -> FlowState:
        zero = jnp.zeros(())
        h = 0.01 / (jnp.abs(self.rates(z, zero) / self.scale(z)).max() + 1e-30)
        return FlowState(z, zero, jnp.zeros((0, len(z))) if tangents is None else tangents, h, zero)

    def advance(self, at: FlowState) -> FlowState:
        """One attempt at a step. An orbit that has reached the end of the period stays there."""
        return self._advance(at, None)[0]

    def burst(
        self, at: FlowState, count: int, note: Callable[[Tree, Row], Tree], notes: Tree
    ) -> tuple[FlowState, Tree]:
        """So many attempts, without tangents. Where no rate jumps, each begins with the last one's slope."""

        def one(_: int, carry: tuple[FlowState, PyTree, Tree]) -> tuple[FlowState, PyTree, Tree]:
            at, slope = self._advance(*carry[:2])
            return at, slope if self.breaks is None else None, note(carry[2], at.z)

        slope = self.solver.init(TERM, at.t, at.t, (at.z, at.t), self) if self.breaks is None else None
        at, _, notes = jax.lax.fori_loop(0, count, one, (at, slope, notes))
        return at, notes

    def _advance(self, at: FlowState, slope: PyTree) -> tuple[FlowState, PyTree]:
        flow, h, end = self, at.h, jnp.asarray(jnp.inf)
        if self.period is not None:
            flow, end = self._smooth_part(at.t, self.period)
            h = jnp.minimum(jnp.minimum(h, self.period / LEAST_STEPS), jnp.maximum(end - at.t, 1e-300))

        def attempt(z: Row) -> tuple[Row, Row, PyTree]:
            state, zero = (z, at.t), jnp.zeros_like(h)
            first = self.solver.init(TERM, zero, h, state, flow) if slope is None else slope
            after, error, _, last, _ = self.solver.step(TERM, zero, h, state, flow, first, False)
            assert error is not None
            return after[0], error[0], None if slope is None else last

        if len(at.tangents):
            (z, error, last), (tangents, errors, _) = jax.vmap(
                lambda tangent: jax.jvp(attempt, (at.z,), (tangent,)), out_axes=(None, 0)
            )(at.tangents)
            # At rest z has no error, but its tangents do.
            excess = jnp.abs(errors).max() / (LOOSER * self.tolerance * (jnp.abs(at.tangents).max() + 1e-4))
        else:
            (z, error, last), tangents, excess = attempt(at.z), at.tangents, jnp.zeros(())
        excess = jnp.maximum(excess, jnp.abs(error / (self.tolerance * self.scale(at.z))).max()) ** 2
        excess = jnp.where(jnp.abs(z).max() < jnp.inf, excess, jnp.nan)
        following = next_step(h, excess, error_order(self.solver), 4 * h)
        lands = h >= end - at.t
        taken = FlowState(
            z, jnp.where(lands, end, at.t + h), tangents, jnp.where(lands, at.h, following), at.steps
        )
        after = choose(excess <= 1, taken, at._replace(h=following))._replace(steps=at.steps + 1)
        after = after if self.period is None else choose(at.t < self.period, after, at)
        return after, choose(excess <= 1, last, slope)

    def _smooth_part(self, t: Scalar, period: Scalar) -> tuple["Flow", Scalar]:
        """With the rates of the stretch between two jumps that begins at t or before; and its end."""
        if self.breaks is None:
            return self, period
        first = jnp.where(self.breaks <= t, self.breaks, 0).max() + INSIDE * period
        end = jnp.where(self.breaks > t, self.breaks, period).min()
        last = end - INSIDE * period
        return replace(self, rates=lambda z, t: self.rates(z, jnp.minimum(jnp.maximum(t, first), last))), end
