"""Homoclinic curves, at which the fate of a saddle's unstable manifold changes. They have no closed form.

A branch leaves the saddle's level, turns, and comes back. It then either crosses that level or turns again
short of it. In the plane only the saddle itself lies between those two outcomes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from scanner.arrays import Floats, Integers, Mask
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.theory.batching import Velocity, map_rows
from scanner.theory.columns import Parameters, rows
from scanner.theory.curves.bisection import CurveBisection
from scanner.theory.curves.lyapunov import jacobians
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.polylines import TracedCurve, TracedPoint, joined
from scanner.theory.equilibria.contract import Equilibria, Theory
from scanner.theory.integration import Progress, integrate

# The side on which an orbit leaves the saddle, and the crossings of its level that it then makes or misses.
# With one it goes round the equilibrium on that side; with two, round those on both sides.
LOOPS = ((1, 1), (-1, 1), (1, 2), (-1, 2))
TAKENS_REACH = 0.02  # the curve meets that point at a tangent, so the sliver there is lost some way before
UNKNOWN = -1
OFFSET = 1e-3  # of the distance to the nearest equilibrium: where a shot starts
TOLERANCE = 1e-9
MOST_STEPS = 5000
AT_REST = 1e-6  # of a shot's highest speed


class _Shot(NamedTuple):
    side: Scalar  # of the saddle's level
    is_returning: Flag | bool
    crossings: Count | int
    top_speed: Scalar | float
    is_done: Flag | bool


def homoclinics(
    theory: Theory, plane: Plane, lines: list[TracedCurve], marks: list[TracedPoint]
) -> list[TracedCurve]:
    """By shooting along the saddle's unstable manifold. Both stable and unstable loops are found."""

    def keeps_equilibria(zeros: Floats, ones: Floats) -> Mask:
        found = theory.equilibria(plane.values(np.vstack([zeros, ones]))).found
        return found[: len(zeros)] == found[len(zeros) :]

    guides = [line.points for line in lines if line.kind in ("hopf", "fold", "border")]
    return [
        TracedCurve("homoclinic", joined(line, marks, "bogdanov-takens", TAKENS_REACH))
        for loop in LOOPS
        for line in CurveBisection(partial(_passes, theory, plane, *loop), keeps_equilibria).followed(guides)
    ]


def loop_fates(theory: Theory, values: Parameters) -> Integers:
    """A column for each of the `LOOPS`, which changes where that loop exists."""
    equilibria = theory.equilibria(values)
    return np.column_stack([_crossings(theory, values, equilibria, *loop) for loop in LOOPS])


def _passes(theory: Theory, plane: Plane, side: int, count: int, points: Floats) -> Integers:
    """Whether a branch of the saddle makes its crossing number `count`, given that it made those before."""
    values = plane.values(points)
    made = _crossings(theory, values, theory.equilibria(values), side, count)
    return np.maximum(made - count + 1, UNKNOWN)


def _crossings(theory: Theory, values: Parameters, equilibria: Equilibria, side: int, most: int) -> Integers:
    """How often, up to `most`, the branch on one side of the lowest saddle comes back across its level."""
    slot = equilibria.is_saddle.argmax(axis=1)
    logarithms = np.pad(np.log(equilibria.level), ((0, 0), (1, 1)), constant_values=np.nan)
    behind, own, ahead = (logarithms[np.arange(len(slot)), slot + 1 + shift] for shift in (-side, 0, side))
    # A branch can only come back round an equilibrium.
    has_room = np.isfinite(ahead) & (np.isfinite(behind) | (most == 1))
    (index,) = np.nonzero(equilibria.is_saddle.any(axis=1) & has_room)
    counts = np.full(len(slot), UNKNOWN)
    if not len(index):
        return counts
    gap = np.fmin(np.fmin(np.abs(ahead - own), np.abs(behind - own)), 1)[index]
    field = theory.field_at(rows(values, index), np.exp(own[index]))
    eigenvalues, vectors = np.linalg.eig(np.nan_to_num(jacobians(field)))
    leaving = vectors[np.arange(len(index)), :, eigenvalues.real.argmax(axis=1)].real
    start = field.state + (side * OFFSET * gap / leaving[:, -1])[:, None] * leaving * field.scale
    settings = np.column_stack(
        [own[index], gap, 0.1 / np.abs(eigenvalues).max(axis=1), np.full(len(index), most)]
    )
    counts[index] = map_rows(
        _shoot, field.velocity, field.identity, start, field.values, field.scale, settings
    )
    return counts


def _shoot(velocity: Velocity, start: Row, values: PyTree, scale: Row, settings: Row) -> Count:
    saddle, gap, first_step, most = settings
    field = jax.jit(lambda state: velocity(state, values))  # jit, so that it is traced once

    def note(before: Progress, at: Progress) -> Progress:
        shot = before.notes
        height, speed = shot.side * (at.state[-1] - saddle), jnp.abs(at.change / scale).max()
        is_approaching, has_crossed = shot.side * at.change[-1] < 0, height < 0
        has_turned_back = shot.is_returning & ~is_approaching & ~has_crossed
        has_settled = (speed < AT_REST * shot.top_speed) & (height > gap / 2)
        shot = _Shot(
            side=jnp.where(has_crossed, -shot.side, shot.side),
            is_returning=is_approaching & ~has_crossed,
            crossings=shot.crossings + has_crossed,
            top_speed=jnp.maximum(speed, shot.top_speed),
            is_done=has_turned_back | has_settled | (shot.crossings + has_crossed >= most),
        )
        return at._replace(notes=shot)

    first = _Shot(jnp.sign(start[-1] - saddle), False, 0, 0.0, False)
    last = integrate(
        field,
        Progress(start, field(start), first_step, jnp.zeros(()), first),
        lambda at: ~at.notes.is_done & (at.attempts < MOST_STEPS),
        lambda _, __, error: jnp.abs(error / scale).max() / (TOLERANCE * gap),
        note,
    ).notes
    return jnp.where(last.is_done, last.crossings, UNKNOWN)
