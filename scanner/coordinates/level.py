"""The vector field at one parameter point, in the coordinates of `System` with the level as its logarithm."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from scanner import thresholds as th
from scanner.coordinates.system import System
from scanner.models.values import Amount, Values
from scanner.numerics.kinks import switches_of
from scanner.numerics.matrices import inverse, is_hurwitz, times
from scanner.numerics.trees import dot, moved, scaled, total
from scanner.numerics.types import Flag, Matrix, Row, Scalar, Vector

NEWTON_STEPS = 5


class State(NamedTuple):
    """`u` is the logarithm of the infected level, so troughs of any depth are neither negative nor stiff."""

    x: Vector
    u: Scalar


class Jacobian(NamedTuple):
    """A block with a border.

    Attributes:
        block: ∂x'/∂x: its diagonal as a tuple for an arrow system, else a matrix.
        column: ∂x'/∂u.
        row: ∂u'/∂x.
        corner: ∂u'/∂u.
    """

    block: Vector | Matrix
    column: Vector
    row: Vector
    corner: Scalar

    def resolve(self, shift: float | Scalar, vector: Vector) -> Vector:
        """(shift - block)⁻¹ vector."""
        if isinstance(self.block, tuple):
            # The reciprocals are shared by all solves with one shift, and divisions are slow.
            return tuple(v * (1 / (shift - d)) for v, d in zip(vector, self.block, strict=True))
        resolvent, _ = inverse(shift * jnp.eye(len(vector)) - self.block)
        return tuple(times(resolvent, jnp.stack(vector)))

    def solve(self, shift: float | Scalar, vector: State) -> State:
        """(shift - whole Jacobian)⁻¹ vector, by the Schur complement of the block."""
        direct, response = self.resolve(shift, vector.x), self.resolve(shift, self.column)
        u = (vector.u + dot(self.row, direct)) * (1 / (shift - self.corner - dot(self.row, response)))
        return State(moved(direct, u, response), u)

    @property
    def tangent(self) -> Vector:
        """How the rest state of x moves with u."""
        return self.resolve(0.0, self.column)

    @property
    def slope(self) -> Scalar:
        """How the growth rate at rest changes with u. Where it is positive, an equilibrium is a saddle."""
        return self.corner + dot(self.row, self.tangent)

    @jax.jit
    def is_stable(self, rate: float | Scalar) -> Flag:
        """`rate` is a typical size of the slow eigenvalues."""
        if isinstance(self.block, tuple):
            return (self.slope < 0) & self._damps_oscillation(scaled(-1, self.block))
        top = jnp.concatenate([self.block, jnp.stack(self.column)[:, None]], axis=1)
        whole = jnp.concatenate([top, jnp.stack([*self.row, self.corner])[None]])
        return (self.slope < 0) & is_hurwitz(whole, rate)

    def _damps_oscillation(self, m: Vector) -> Flag:
        """The O(n) test for an arrow matrix, whose characteristic function is λ - c + Σ r/(λ + m)."""
        if len(m) == 1 and m[0].ndim == 0:
            return self.corner < m[0]
        r = tuple(-a * b for a, b in zip(self.row, self.column, strict=True))

        def towards_resonance(_: int, square: Scalar) -> Scalar:
            # Newton's method on 1/Σ r/(m² + ω²) = 1, which is concave in ω² and so never overshoots.
            inverses = tuple(1 / (rate * rate + square) for rate in m)
            value, slope = dot(r, inverses), dot(r, tuple(v * v for v in inverses))
            return jnp.maximum(square + value * (value - 1) / slope, 0)

        square = jax.lax.fori_loop(0, 10, towards_resonance, jnp.zeros_like(self.corner), unroll=True)
        return (square == 0) | (self.corner < dot(r, tuple(rate / (rate * rate + square) for rate in m)))


@partial(jax.tree_util.register_dataclass, data_fields=["values", "population"], meta_fields=["system"])
@dataclass(frozen=True)
class LevelField:
    """A system with the values of its parameters and constants, and the population that sets its scale.

    Methods that are used in many places are jitted, so that they are traced once and compiled once.
    """

    system: System
    values: dict[str, Amount]
    population: Amount

    @jax.jit
    def rates(self, x: Vector, level: Scalar) -> tuple[Vector, Scalar]:
        return self.system.rates(x, level, Values(self.values))

    @jax.jit
    def r0(self, free: Vector) -> Scalar:
        return self.system.r0(free, Values(self.values))

    def velocity(self, state: State) -> State:
        return State(*self.rates(state.x, level_of(state.u)))

    def growth(self, state: State, velocity: State) -> tuple[Scalar, Scalar]:
        return state.u, velocity.u

    def switches(self, state: State, u: Scalar | None = None) -> tuple[Scalar, ...]:
        return self.switches_at(state.x, level_of(state.u if u is None else u))

    def switches_at(self, x: Vector, level: Scalar) -> tuple[Scalar, ...]:
        return switches_of(LevelField.rates, self, x, level)

    def at(self, t: Scalar) -> "LevelField":
        model = self.system.model
        return (
            replace(self, values=self.values | {model.clock: t}) if model and self.system.is_forced else self
        )

    def as_row(self, state: State) -> Row:
        return ravel_pytree(state)[0]

    reduced = as_row

    def from_row(self, row: Row) -> State:
        return State(self.system.split(row[:-1]), row[-1])

    def compartments(self, state: State) -> tuple[Row, Scalar]:
        level = jnp.exp(state.u)
        return self.system.compartments(state.x, level, Values(self.values)), level

    def in_units(self, x: Vector) -> Vector:
        """Counts as shares of the population, so that no result depends on their unit."""
        counts = len(x) - self.system.fractions
        return (*scaled(1 / self.population, x[:counts]), *x[counts:])

    def square_norm(self, x: Vector) -> Scalar:
        return total(tuple(v * v for v in self.in_units(x))) / self.system.dimension

    def norm(self, x: Vector) -> Scalar:
        return jnp.abs(self.in_units(x)[0]) if self.system.dimension == 1 else jnp.sqrt(self.square_norm(x))

    @jax.jit
    def jacobian(self, x: Vector, level: Scalar) -> Jacobian:
        column, corner = jax.jvp(lambda at: self.rates(x, at), (level,), (level,))[1]
        if self.system.is_arrow:
            ones = tuple(map(jnp.ones_like, x))
            block = jax.jvp(lambda at: self.rates(at, level)[0], (x,), (ones,))[1]
            return Jacobian(block, column, jax.grad(lambda at: self.rates(at, level)[1])(x), corner)
        rows, row = jax.jacfwd(lambda at: self.rates(tuple(at), level))(jnp.stack(x))
        return Jacobian(jnp.stack(rows), column, tuple(row), corner)

    def linearised(self, state: State) -> Jacobian:
        return self.jacobian(state.x, level_of(state.u))

    @jax.jit
    def rest(self, guess: Vector, level: Scalar) -> tuple[Vector, Flag]:
        """Where x stands still while the level is held, and whether Newton's method found it."""

        def newton(_: int, carry: tuple[Vector, Flag]) -> tuple[Vector, Flag]:
            x = carry[0]
            correction = self.jacobian(x, level).resolve(0.0, self.rates(x, level)[0])
            return moved(x, 1.0, correction), self.norm(correction) < th.CONVERGED

        if self.system.is_affine:
            return newton(0, (guess, jnp.asarray(True)))[0], jnp.asarray(True)
        return jax.lax.fori_loop(0, NEWTON_STEPS, newton, (guess, jnp.asarray(False)))

    def relaxation(self, jacobian: Jacobian) -> Scalar:
        """The rate at which x follows a change of the level."""
        return self.norm(jacobian.column) / self.norm(jacobian.tangent)


def level_of(u: Scalar) -> Scalar:
    floor = th.LEVEL_FLOOR if u.dtype == jnp.float64 else th.SINGLE_LEVEL_FLOOR
    least, most = math.log(floor), math.log(jnp.finfo(u.dtype).max) - 5
    return jnp.exp(jax.lax.clamp(u.dtype.type(least), u, u.dtype.type(most)))
