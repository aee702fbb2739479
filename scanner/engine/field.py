"""The vector field at one parameter point, and its linearisation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner.models.contract import Amount, Values
from scanner.models.system import System, level_floor
from scanner.numerics.matrices import inverse, is_hurwitz
from scanner.numerics.trees import dot, moved, scaled, total
from scanner.numerics.types import Flag, Matrix, Scalar, Vector

NEWTON_STEPS = 5


class State(NamedTuple):
    """`u` is the logarithm of the infected level, so troughs of any depth are neither negative nor stiff."""

    x: Vector
    u: Scalar


class Jacobian(NamedTuple):
    """
    Attributes:
        block: ∂x'/∂x: its diagonal as a tuple for an arrow system, else a matrix.
        push: ∂x'/∂u.
        pull: ∂u'/∂x.
        corner: ∂u'/∂u.
    """

    block: Vector | Matrix
    push: Vector
    pull: Vector
    corner: Scalar

    def resolve(self, shift: float | Scalar, vector: Vector) -> Vector:
        """(shift - block)⁻¹ vector."""
        if isinstance(self.block, tuple):
            # The reciprocals are shared by all solves with one shift, and divisions are slow.
            return tuple(v * (1 / (shift - d)) for v, d in zip(vector, self.block, strict=True))
        resolvent, _ = inverse(shift * jnp.eye(len(vector)) - self.block)
        return tuple((resolvent * jnp.stack(vector)).sum(axis=1))

    def solve(self, shift: float | Scalar, vector: State) -> State:
        """(shift - whole Jacobian)⁻¹ vector, by the Schur complement of the block."""
        direct, response = self.resolve(shift, vector.x), self.resolve(shift, self.push)
        u = (vector.u + dot(self.pull, direct)) * (1 / (shift - self.corner - dot(self.pull, response)))
        return State(moved(direct, u, response), u)

    @property
    def tangent(self) -> Vector:
        """How the rest state of x moves with u."""
        return self.resolve(0.0, self.push)

    @property
    def slope(self) -> Scalar:
        """How the growth rate at rest changes with u. Where it is positive, an equilibrium is a saddle."""
        return self.corner + dot(self.pull, self.tangent)

    @jax.jit
    def is_stable(self, rate: float | Scalar) -> Flag:
        """`rate` is a typical size of the slow eigenvalues."""
        if isinstance(self.block, tuple):
            return (self.slope < 0) & self._damps_oscillation(scaled(-1, self.block))
        top = jnp.concatenate([self.block, jnp.stack(self.push)[:, None]], axis=1)
        whole = jnp.concatenate([top, jnp.stack([*self.pull, self.corner])[None]])
        return (self.slope < 0) & is_hurwitz(whole, rate)

    def _damps_oscillation(self, m: Vector) -> Flag:
        """The O(n) test for an arrow matrix, whose characteristic function is λ - c + Σ r/(λ + m)."""
        if len(m) == 1 and m[0].ndim == 0:
            return self.corner < m[0]
        r = tuple(-a * b for a, b in zip(self.pull, self.push, strict=True))

        def towards_resonance(_: int, square: Scalar) -> Scalar:
            # Newton's method on 1/Σ r/(m² + ω²) = 1, which is concave in ω² and so never overshoots.
            inverses = tuple(1 / (rate * rate + square) for rate in m)
            value, slope = dot(r, inverses), dot(r, tuple(v * v for v in inverses))
            return jnp.maximum(square + value * (value - 1) / slope, 0)

        square = jax.lax.fori_loop(0, 10, towards_resonance, jnp.zeros_like(self.corner), unroll=True)
        return (square == 0) | (self.corner < dot(r, tuple(rate / (rate * rate + square) for rate in m)))


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class VectorField:
    """A system with the values of its parameters and constants, and the population that sets its scale.

    Methods that are used in many places are jitted, so that they are traced once and compiled once.
    """

    system: System
    values: dict[str, Amount]
    population: Amount

    def tree_flatten(self) -> tuple[tuple[dict[str, Amount], Amount], System]:
        return (self.values, self.population), self.system

    @classmethod
    def tree_unflatten(cls, system: System, leaves: tuple[dict[str, Amount], Amount]) -> "VectorField":
        return cls(system, *leaves)

    @jax.jit
    def rates(self, x: Vector, level: Scalar) -> tuple[Vector, Scalar]:
        return self.system.rates(x, level, Values(self.values))

    @jax.jit
    def r0(self, free: Vector) -> Scalar:
        return self.system.r0(free, Values(self.values))

    def velocity(self, state: State) -> State:
        return State(*self.rates(state.x, level_of(state.u)))

    def in_units(self, x: Vector) -> Vector:
        """Counts as shares of the population, so that no result depends on their unit."""
        counts = len(x) - self.system.shares
        return (*scaled(1 / self.population, x[:counts]), *x[counts:])

    def square_norm(self, x: Vector) -> Scalar:
        return total(tuple(v * v for v in self.in_units(x))) / self.system.dimension

    def norm(self, x: Vector) -> Scalar:
        return jnp.abs(self.in_units(x)[0]) if self.system.dimension == 1 else jnp.sqrt(self.square_norm(x))

    @jax.jit
    def jacobian(self, x: Vector, level: Scalar) -> Jacobian:
        push, corner = jax.jvp(lambda at: self.rates(x, at), (level,), (level,))[1]
        if self.system.is_arrow:
            ones = tuple(map(jnp.ones_like, x))
            block = jax.jvp(lambda at: self.rates(at, level)[0], (x,), (ones,))[1]
            return Jacobian(block, push, jax.grad(lambda at: self.rates(at, level)[1])(x), corner)
        rows, pull = jax.jacfwd(lambda at: self.rates(tuple(at), level))(jnp.stack(x))
        return Jacobian(jnp.stack(rows), push, tuple(pull), corner)

    def linearised(self, state: State) -> Jacobian:
        return self.jacobian(state.x, level_of(state.u))

    @jax.jit
    def rest(self, guess: Vector, level: Scalar) -> tuple[Vector, Flag]:
        """Where x stands still while the level is held, and whether Newton's method found it."""

        def newton(_: int, carry: tuple[Vector, Flag]) -> tuple[Vector, Flag]:
            x = carry[0]
            correction = self.jacobian(x, level).resolve(0.0, self.rates(x, level)[0])
            return moved(x, 1.0, correction), self.norm(correction) < 1e-9

        if self.system.is_affine:
            return newton(0, (guess, jnp.asarray(True)))[0], jnp.asarray(True)
        return jax.lax.fori_loop(0, NEWTON_STEPS, newton, (guess, jnp.asarray(False)))

    def relaxation(self, jacobian: Jacobian) -> Scalar:
        """The rate at which x follows a change of the level."""
        return self.norm(jacobian.push) / self.norm(jacobian.tangent)


def level_of(u: Scalar) -> Scalar:
    least, most = math.log(level_floor(u.dtype)), math.log(jnp.finfo(u.dtype).max) - 5
    return jnp.exp(jax.lax.clamp(u.dtype.type(least), u, u.dtype.type(most)))
