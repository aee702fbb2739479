"""Closing a cycle by shooting, with Newton's method on the return map, and its Floquet multipliers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanner.arrays import Complex, Floats, Integers, Mask
from scanner.theory.columns import record_rows, stacked
from scanner.theory.orbits.flows import GONE, STRICT, Flows
from scanner.theory.orbits.trajectory import Status, Trajectory

ITERATIONS, CLOSED, LONGEST_CHANGE = 14, 1e-6, 1.0
LEAST_AMPLITUDE = 1e-4  # in the logarithm of the level: less is an equilibrium
SAME_CYCLE = 0.02  # of the amplitude: a map counts cycles that are this alike as one
MARGINAL = 1e-6
MOST_STRICT, LOOSER = 16, 1e-8  # compartments: with more, the derivative has this tolerance


class ClosedOrbits(NamedTuple):
    """Closed orbits, each at a `point`. `multiplier` is the largest, apart from that along the orbit."""

    point: Integers
    z: Floats
    laps: Floats
    period: Floats
    high: Floats
    low: Floats
    multiplier: Complex

    @property
    def is_stable(self) -> Mask:
        return np.abs(self.multiplier) < 1 - MARGINAL


def return_map(
    flows: Flows, point: Integers, z: Floats, laps: Floats
) -> tuple[Trajectory[Floats], Floats, Floats]:
    """The trajectories, how far each misses its start, and the derivative; the last two in scaled units.

    A compartment that has faded and keeps falling takes no part. NaN stands for no return.
    """
    (count, n), scale = z.shape, flows.scale[point]
    tangents = (scale[:, None, :] * np.eye(n)).reshape(-1, n)
    many, tolerance = (
        (point.repeat(n), z.repeat(n, axis=0), laps.repeat(n)),
        LOOSER if n > MOST_STRICT else STRICT,
    )
    each = flows.follow(*many, tangent=tangents, tolerance=tolerance)
    ends = flows.follow(point, z, laps) if n > MOST_STRICT else record_rows(each, np.arange(count) * n)
    is_gone = (np.maximum(z, ends.z) < flows.floor[point] - GONE) & (ends.z < z - 1e-4)
    matrix = (each.tangent.reshape(count, n, n) / scale[:, None, :]).swapaxes(1, 2)
    matrix = np.where(is_gone[:, None, :] | is_gone[:, :, None], 0, matrix)
    has_returned = (each.status == Status.returned).reshape(count, n).all(axis=1)
    is_lost = ~(has_returned & (ends.status == Status.returned) & np.isfinite(matrix).all(axis=(1, 2)))
    miss = np.where(is_lost[:, None], np.nan, np.where(is_gone, 0, (ends.z - z) / scale))
    return ends, miss, np.where(is_lost[:, None, None], 0, matrix)


def closed(flows: Flows, point: Integers, z: Floats, laps: Floats) -> tuple[ClosedOrbits, Integers]:
    """The cycles that Newton's method reaches from these states on the section, and from which of them."""
    period, high, low = np.full((3, len(z)), np.nan)

    def one_lap(rows: Integers, z: Floats) -> tuple[Floats, Floats, Floats]:
        ends, miss, matrix = return_map(flows, point[rows], z, laps[rows])
        period[rows], high[rows], low[rows], amplitude = ends.time, ends.high, ends.low, ends.high - ends.low
        share = np.where(amplitude > LEAST_AMPLITUDE, np.minimum(100 * amplitude, 1), np.nan)
        return miss, matrix, CLOSED * np.where(flows.dynamics.is_forced, 1, share)

    z, multiplier, is_closed = fixed_points(one_lap, z, flows.scale[point])
    found = ClosedOrbits(point, z, laps, period, high, low, multiplier)
    return record_rows(found, is_closed), np.flatnonzero(is_closed)


def fixed_points(
    mapping: Callable[[Integers, Floats], tuple[Floats, Floats, Floats]], z: Floats, scale: Floats
) -> tuple[Floats, Complex, Mask]:
    """Newton's method from each row of z: where it ends, the largest multiplier, and whether it converged.

    For some rows and their states, `mapping` gives how far each misses itself and the derivative, in units of
    the scale; and how short a step counts as converged, or NaN to give up.
    """
    z, left = z.copy(), np.arange(len(z))
    multiplier, is_closed = np.zeros(len(z), complex), np.zeros(len(z), bool)
    for _ in range(ITERATIONS):
        if not len(left):
            break
        miss, matrix, shortest = mapping(left, z[left])
        change, multipliers = solved(np.eye(z.shape[1]) - matrix, miss), np.linalg.eigvals(matrix)
        size = np.abs(change).max(axis=1)
        multiplier[left] = multipliers[np.arange(len(left)), np.abs(multipliers).argmax(axis=1)]
        z[left] += change * scale[left] * (LONGEST_CHANGE / np.maximum(size, LONGEST_CHANGE))[:, None]
        is_closed[left], left = size < shortest, left[size >= shortest]
    return z, multiplier, is_closed


def solved(matrices: Floats, vectors: Floats) -> Floats:
    """The least solution, so that one singular matrix does not spoil a whole table."""
    return np.einsum("rij,rj->ri", np.linalg.pinv(np.nan_to_num(matrices), 1e-15), vectors)


def distinct(*tables: ClosedOrbits) -> ClosedOrbits:
    """Each stable cycle once, by point and then by falling peak."""
    orbits = stacked(tables)
    order = np.lexsort((orbits.laps, orbits.point))
    kept: dict[int, list[int]] = {}
    for row in order[orbits.is_stable[order]]:
        others = kept.setdefault(orbits.point[row], [])
        width = SAME_CYCLE * (orbits.high[row] - orbits.low[row]) + LEAST_AMPLITUDE
        is_same = np.abs(orbits.high[others] - orbits.high[row]) < min(width, SAME_CYCLE)
        if not (is_same & (np.abs(orbits.low[others] - orbits.low[row]) < width)).any():
            others.append(row)
    orbits = record_rows(orbits, np.array([row for rows in kept.values() for row in rows], int))
    return record_rows(orbits, np.lexsort((-orbits.high, orbits.point)))
