"""What runs need to know of each equilibrium: its stability, its scales, and where to start beside it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from scanner import thresholds as th
from scanner.coordinates.level import Jacobian, LevelField, State
from scanner.engine.equilibria.bracketing import Bracket, refine_root
from scanner.engine.equilibria.disease_free import DiseaseFree
from scanner.numerics.kinks import first_kink
from scanner.numerics.trees import choose, difference, dot, moved
from scanner.numerics.types import Count, Flag, Scalar, Vector


class Endemic(NamedTuple):
    """
    Attributes:
        frequency: Of the oscillation about it, were there no damping. With it, (u, u'/frequency) are
            coordinates in which a planar spiral is round.
        amplitude_ratio: That of x, in `LevelField.norm`, for a unit amplitude of u.
        radius: Within this distance in u, the Jacobian at rest has the equilibrium's own stability. In the
            plane no cycle fits in there, by Bendixson's criterion.
    """

    x: Vector
    u: Scalar
    frequency: Scalar
    amplitude_ratio: Scalar
    radius: Scalar
    is_stable: Flag
    is_saddle: Flag

    def square_distance(self, u: Scalar, growth: Scalar) -> Scalar:
        """The energy of an oscillation about it."""
        return (u - self.u) ** 2 + (growth / self.frequency) ** 2

    def traps(self, field: LevelField, state: State, growth: Scalar) -> Flag:
        """Whether it is stable, and the state lies inside half its radius."""
        rounding = 100 * jnp.finfo(growth.dtype).eps * field.norm(self.x)
        is_near = field.norm(difference(state.x, self.x)) < self.radius * self.amplitude_ratio + rounding
        return self.is_stable & is_near & (self.square_distance(state.u, growth) < (self.radius / 2) ** 2)


class FreeTrap(NamedTuple):
    """Below the level exp(u), nothing near the free state grows faster than `SAFE_GROWTH`.

    That is too slow to outrun the relaxation of x, so the level then follows G, which is negative.
    """

    x: Vector
    u: Scalar  # minus infinity if the free state is unstable
    relaxation: Scalar

    def holds(self, field: LevelField, state: State, growth: Scalar) -> Flag:
        is_near = field.norm(difference(state.x, self.x)) < th.NEAR_FREE
        return is_near & (state.u < self.u) & (growth < th.SAFE_GROWTH * self.relaxation)


def characterise(
    field: LevelField, free: DiseaseFree, bracket: Bracket, is_saddle: Flag
) -> tuple[Endemic, tuple[State, State]]:
    """The equilibrium in a bracket, and two starts: on both sides of a saddle, or beside a repeller."""
    x, level = refine_root(field, free, bracket, is_saddle)
    jacobian = field.jacobian(x, level)
    relaxation = field.relaxation(jacobian)
    frequency = jnp.sqrt(relaxation * jnp.abs(jacobian.slope))
    amplitude_ratio = field.norm(jacobian.column) / jnp.sqrt(relaxation**2 + frequency**2)
    is_stable = ~is_saddle & jacobian.is_stable(frequency)

    def has_kind(factor: Scalar) -> Flag:
        there = field.jacobian(field.rest(x, level * factor)[0], level * factor)
        return ((there.slope > 0) == is_saddle) & (there.is_stable(frequency) == is_stable)

    def switches_at(factor: float | Scalar) -> tuple[Scalar, ...]:
        return field.switches_at(field.rest(x, level * factor)[0], level * factor)

    def keeps_kind(factor: Scalar) -> Flag:
        """A kink changes the Jacobian by a jump, so both its sides are tried too."""
        if not (own := switches_at(1.0)):
            return has_kind(factor)
        kink = 1 + (factor - 1) * jnp.minimum(first_kink(own, switches_at(factor)), 1)
        return has_kind(factor) & has_kind(kink * (1 + 1e-9)) & has_kind(kink * (1 - 1e-9))

    def shrink(carry: tuple[Scalar, Count]) -> tuple[Scalar, Count]:
        radius, passes = carry
        factor = jnp.exp(radius)
        return radius / 2, jnp.where(keeps_kind(factor) & keeps_kind(1 / factor), passes + 1, 0)

    # Several passes in a row, for one alone may have stepped over a band of the other kind.
    radius, _ = jax.lax.while_loop(
        lambda carry: (
            (carry[1] < th.RADIUS_TRIALS) & (carry[0] > th.LEAST_RADIUS / 2 ** (th.RADIUS_TRIALS + 1))
        ),
        shrink,
        (jnp.asarray(th.WIDEST_RADIUS), jnp.where(bracket.high > bracket.low, 0, th.RADIUS_TRIALS)),
    )
    equilibrium = Endemic(
        x, jnp.log(level), frequency, amplitude_ratio, 2**th.RADIUS_TRIALS * radius, is_stable, is_saddle
    )
    return equilibrium, _starts(field, equilibrium, jacobian)


def _starts(field: LevelField, at: Endemic, jacobian: Jacobian) -> tuple[State, State]:
    # The curve of rest states leaves a saddle between its separatrices, on the side of any loop's interior.
    offset = th.SADDLE_OFFSET * at.radius
    above, below = (State(moved(at.x, side, jacobian.tangent), at.u + side) for side in (offset, -offset))
    # A repeller's start lies on its section, so that the first lap counts.
    counts = len(at.x) - field.system.fractions
    steepest = (*(a * field.population**2 for a in jacobian.row[:counts]), *jacobian.row[counts:])
    beside = State(moved(at.x, at.radius / 2 * at.frequency / dot(jacobian.row, steepest), steepest), at.u)
    return choose(at.is_saddle, above, beside), below


def find_free_trap(field: LevelField, free: DiseaseFree, lowest_level: Scalar, is_needed: Flag) -> FreeTrap:
    """The trapping neighbourhood of a stable free state, well below the lowest equilibrium."""
    jacobian = field.jacobian(free.x, 1e-9 * field.population)
    # Without transmission the level does not move x at all, and any direction will do.
    column = choose(field.norm(jacobian.column) > 0, jacobian.column, tuple(map(jnp.ones_like, free.x)))
    relaxation = field.relaxation(jacobian._replace(column=column))
    level = jax.lax.while_loop(
        lambda level: (
            is_needed
            & (field.rates(free.x, level)[1] > th.SAFE_GROWTH * relaxation)
            & (level > th.LEVEL_FLOOR)
        ),
        lambda level: level / 3,
        jnp.minimum(lowest_level / 2, th.FREE_TRAP_LEVEL * field.population),
    )
    return FreeTrap(free.x, jnp.where(is_needed, jnp.log(level), -jnp.inf), relaxation)
