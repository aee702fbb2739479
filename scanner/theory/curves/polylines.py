"""Curves and points in the unit square, and their geometry."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Integers
from scanner.theory.curves.plane import in_square

PIECES = 4  # into which a spline cuts each chord
SHORTEST_LINK, LONGEST_LINK = 4e-3, 0.05


class TracedCurve(NamedTuple):
    """A curve in the unit square. On one of endemic equilibria, `level` is that of its middle vertex."""

    kind: str
    points: Floats
    criticality: str | None = None
    level: float = 0.0


class TracedPoint(NamedTuple):
    """A special point in the unit square."""

    kind: str
    point: Floats


def nearest(points: Floats, line: Floats) -> Floats:
    """The place on a polyline that is nearest to each point."""
    start, along = line[:-1], np.diff(line, axis=0)
    square_length = np.maximum((along * along).sum(axis=1), 1e-300)
    feet = np.array(points, float)
    for first in range(0, len(points), 256):
        offset = points[first : first + 256, None] - start
        share = np.clip(np.einsum("psk,sk->ps", offset, along) / square_length, 0, 1)
        offset -= share[..., None] * along
        best = np.einsum("psk,psk->ps", offset, offset).argmin(axis=1)
        feet[first : first + 256] -= offset[np.arange(len(best)), best]
    return feet


def distances(points: Floats, line: Floats) -> Floats:
    """From each point to a polyline."""
    return np.linalg.norm(points - nearest(points, line), axis=1)


def with_line(lines: list[Floats], new: Floats, same: float) -> list[Floats]:
    """Each curve once: a line that stays within `same` of another is left out."""
    if any(distances(new, old).max() <= same for old in lines):
        return lines
    return [old for old in lines if distances(old, new).max() > same] + [new]


def unit_vectors(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def normals(line: Floats, index: Integers) -> Floats:
    """Of the chords that begin at these vertices."""
    return unit_vectors(line[index + 1] - line[index])[:, ::-1] * [1, -1]


def arc_lengths(line: Floats) -> Floats:
    return np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())


def smoothed(line: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    length = arc_lengths(line)
    stations = np.interp(np.arange(PIECES * (len(line) - 1) + 1) / PIECES, np.arange(len(line)), length)
    return CubicSpline(length, line)(stations)


def clipped(line: Floats) -> Floats:
    """Only the ends of a line can lie outside the square."""
    for _ in range(2):
        first = int(in_square(line).argmax())
        if first:
            inside, outside = line[first], line[first - 1]
            share = np.nanmin((np.clip(outside, 0, 1) - inside) / (outside - inside))
            line = np.vstack([inside + share * (outside - inside), line[first:]])
        line = line[::-1]
    return line


def joined(line: Floats, marks: list[TracedPoint], kind: str, reach: float) -> Floats:
    """The line, continued from either end to the nearest mark of a kind if that is within reach."""
    points = np.reshape([mark.point for mark in marks if mark.kind == kind], (-1, 2))
    for _ in range(2 if len(points) else 0):
        gaps, gaps_from_start = (np.linalg.norm(points - end, axis=1) for end in (line[-1], line[0]))
        nearest = gaps.argmin()
        if 0 < gaps[nearest] < min(reach, gaps_from_start[nearest]):
            line = np.vstack([line, points[nearest]])
        line = line[::-1]
    return line


def chains(points: Floats) -> list[Floats]:
    """Smooth lines through points that lie along some curves, in no order."""
    lines = []
    while len(points):
        line, points = [points[0]], points[1:]
        for _ in range(2):
            line, points = _extended(line[::-1], points)
        if len(line) > 2:
            lines.append(np.clip(smoothed(np.array(line)), 0, 1))
    return lines


def _extended(line: list[Floats], points: Floats) -> tuple[list[Floats], Floats]:
    """The line, carried on through the nearest points that lie ahead of it, and the points left over."""
    while True:
        points = points[np.linalg.norm(points - line[-1], axis=1) > SHORTEST_LINK]
        gaps = np.linalg.norm(points - line[-1], axis=1)
        if len(line) > 1:
            gaps[(points - line[-1]) @ unit_vectors(line[-1] - line[-2]) < gaps / 2] = np.inf
        if gaps.min(initial=np.inf) > LONGEST_LINK:
            return line, points
        line.append(points[gaps.argmin()])
