"""Homoclinic curves, at which the fate of a saddle's unstable manifold changes. They have no closed form.

A branch leaves the saddle's level, turns, and comes back. It then either passes through a band about that
level, or turns away again. An orbit that could switch between the two by merely touching the edge of the band
gets no answer. So between the two answers lies only an orbit that stays in the band for ever.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from scanner.arrays import Floats, Integers, Mask
from scanner.backends.rows import map_rows
from scanner.numerics.trees import row
from scanner.numerics.types import Count, Flag, Row, Scalar
from scanner.theory.curves.bisection import CurveBisection
from scanner.theory.curves.diagram import Diagram, TracedCurve
from scanner.theory.curves.saddles import Saddles
from scanner.theory.integration import Progress, integrate
from scanner.theory.orbits.trajectory import Dynamics

# The side on which an orbit leaves the saddle, and the crossings of its level that it then makes or misses.
# With one it goes round the equilibrium on that side; with two, round those on both sides.
LOOPS = ((1, 1), (-1, 1), (1, 2), (-1, 2))
UNKNOWN = -1
# Of the distance to the nearest equilibrium: where a shot starts, and half the width of the band.
OFFSET, BAND = 1e-3, 0.25
TOLERANCE, MOST_STEPS, MOST_PEAKS = 1e-9, 5000, 2
RETURN = 1.0  # in the logarithm of each disease compartment
AT_REST = 1e-6  # of a shot's highest speed


class _Shot(NamedTuple):
    """Heights are distances from the saddle's level on the `side`, in widths of the band."""

    side: Scalar
    lowest: Scalar | float  # since it turned; infinite before
    was_rising: Flag | bool
    peaks: Count | int  # outside the band's middle, since it turned
    crossings: Count | int
    top_speed: Scalar | float
    closest: Scalar | float  # to the saddle, since it last turned
    is_doubtful: Flag | bool
    is_done: Flag | bool


def add_homoclinics(
    diagram: Diagram, saddles_at: Callable[[Floats], Saddles], is_line: bool, lines: int
) -> None:
    """By shooting along the saddle's unstable manifold. Both stable and unstable loops are found."""

    def is_loop(side: int, count: int, zeros: Floats, ones: Floats) -> Mask:
        """No equilibrium comes or goes, and the orbit is not on its way to another saddle."""
        saddles = saddles_at(np.vstack([zeros, ones]))
        closest = _shots(saddles, side, count)[1].reshape(2, -1).min(axis=0)
        return np.equal(*np.split(saddles.found, 2)) & (closest < RETURN)

    def passes(side: int, count: int, places: Floats) -> Integers:
        """Whether a branch makes its crossing number `count`, given that it made those before."""
        return np.maximum(_shots(known(places), side, count)[0] - count + 1, UNKNOWN)

    def known(places: Floats) -> Saddles:
        if len(places) < lines:
            return saddles_at(places)
        if (key := places.tobytes()) not in seen:  # each kind of loop is sought at the same places
            seen[key] = saddles_at(places)
        return seen[key]

    seen: dict[bytes, Saddles] = {}
    guides = [line.points for line in diagram.lines if line.kind in ("hopf", "fold", "border")]
    for loop in LOOPS:
        curve = CurveBisection(partial(passes, *loop), is_line, partial(is_loop, *loop))
        for line in curve.followed(guides, lines):
            levels = saddles_at(line.points[[len(line.points) // 2]]).level
            diagram.add(TracedCurve("homoclinic", line.points, level=levels.max(initial=0)), line.ends)
    diagram.join_loose_ends()


def loop_fates(saddles: Saddles) -> Integers:
    """A column for each of the `LOOPS`, which changes where that loop exists."""
    return np.column_stack([_shots(saddles, *loop)[0] for loop in LOOPS])


def _shots(saddles: Saddles, side: int, most: int) -> tuple[Integers, Floats]:
    """How often, up to `most`, the branch on one side comes back across the level; and how near."""
    behind, ahead = saddles.gaps.T[::side]
    # A branch can only come back round an equilibrium.
    (index,) = np.nonzero(np.isfinite(ahead) & (np.isfinite(behind) | (most == 1)))
    counts, closest = np.full(len(saddles.found), UNKNOWN), np.full(len(saddles.found), np.inf)
    if len(index):
        gap = np.fmin(np.fmin(ahead, behind), 1)[index]
        z, leaving, values, scale, rate = row(saddles[-5:], index)
        start = z + side * OFFSET * gap[:, None] * leaving
        settings = np.column_stack([gap, 0.1 / rate, np.full(len(index), most)])
        found = map_rows(_shoot, saddles.dynamics, saddles.identity, z, start, values, scale, settings)
        counts[saddles.point[index]], closest[saddles.point[index]] = found
    return counts, closest


def _shoot(
    dynamics: Dynamics, saddle: Row, start: Row, values: PyTree, scale: Row, settings: Row
) -> tuple[Count, Scalar]:
    (gap, first_step, most), own = settings, dynamics.level(saddle)
    field = jax.jit(lambda state: dynamics.velocity(state, values))  # jit, so that it is traced once
    diseased = dynamics.logs.diseased if dynamics.logs else 0.0

    def note(before: Progress, at: Progress) -> Progress:
        shot, (level, growth) = before.notes, jax.jvp(dynamics.level, (at.state,), (at.change,))
        height, is_rising = shot.side * (level - own) / (BAND * gap), shot.side * growth > 0
        speed, distance = (
            jnp.abs(each / scale).max() for each in (at.change, (at.state - saddle) * diseased)
        )
        has_turned, has_crossed = shot.lowest < jnp.inf, height < -1
        peaks = shot.peaks + (has_turned & shot.was_rising & ~is_rising & (height > 0.5))
        is_doubtful = (has_crossed & (peaks > 0)) | (is_rising & (height < -0.5))
        has_turned_back = (height > shot.lowest + 1) | (peaks > MOST_PEAKS)
        has_settled = (speed < AT_REST * shot.top_speed) & (height > 1)
        is_coming = (has_turned | ~is_rising & (height > 1)) & ~has_crossed
        shot = _Shot(
            side=jnp.where(has_crossed, -shot.side, shot.side),
            lowest=jnp.where(is_coming, jnp.minimum(shot.lowest, height), jnp.inf),
            was_rising=is_rising | has_crossed,
            peaks=peaks,
            crossings=shot.crossings + has_crossed,
            top_speed=jnp.maximum(speed, shot.top_speed),
            closest=jnp.where(has_turned, jnp.minimum(shot.closest, distance), jnp.inf),
            is_doubtful=is_doubtful,
            is_done=is_doubtful | has_turned_back | has_settled | (shot.crossings + has_crossed >= most),
        )
        return at._replace(notes=shot)

    first = _Shot(jnp.sign(dynamics.level(start) - own), jnp.inf, True, 0, 0, 0.0, jnp.inf, False, False)
    last = integrate(
        field,
        Progress(start, field(start), first_step, jnp.zeros(()), first),
        lambda at: ~at.notes.is_done & (at.attempts < MOST_STEPS),
        lambda _, __, error: jnp.abs(error / scale).max() / (TOLERANCE * gap),
        note,
    ).notes
    return jnp.where(last.is_done & ~last.is_doubtful, last.crossings, UNKNOWN), last.closest
