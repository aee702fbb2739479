"""The geometry of polylines."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Integers

EDGE, CLOSED, LOST = "edge", "closed", "lost"  # how a curve ends, if not at one of its bounds
PIECES = 4  # into which a spline cuts each chord


class Polyline(NamedTuple):
    """`ends` say why it stops at its first vertex and at its last."""

    points: Floats
    ends: tuple[str, str]

    @classmethod
    def stub(cls, place: Floats) -> "Polyline":
        """Where a curve was seen, but could not be followed."""
        return cls(place[None], (LOST, LOST))


def nearest(points: Floats, line: Floats) -> Floats:
    """The place on a polyline that is nearest to each point."""
    start, along = line, np.diff(line, axis=0, append=line[-1:])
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


def unit_vectors(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def square_to(headings: Floats) -> Floats:
    return unit_vectors(headings)[..., ::-1] * [1, -1]


def normals(line: Floats, index: Integers | int) -> Floats:
    """Of the chords that begin at these vertices."""
    return square_to(line[index + 1] - line[index])


def arc_lengths(line: Floats) -> Floats:
    return np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())


def distinct(line: Floats, least: float) -> Floats:
    """Without vertices that lie this near to the one before or to the last. Both ends stay."""
    inner, gaps = line[1:-1], np.linalg.norm(np.diff(line, axis=0), axis=1)[:-1]
    is_apart = (gaps > least) & (np.linalg.norm(inner - line[-1], axis=1) > least)
    return np.vstack([line[:1], inner[is_apart], line[1:][-1:]])


def smoothed(line: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    if len(line := distinct(line, 1e-6)) < 3:
        return line
    length = arc_lengths(line)
    stations = np.interp(np.arange(PIECES * (len(line) - 1) + 1) / PIECES, np.arange(len(line)), length)
    return np.clip(CubicSpline(length, line)(stations), 0, 1)
