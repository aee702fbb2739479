"""Curves on which two conditions hold in three coordinates, by Moore-Penrose continuation.

The coordinates are the two positions in the plane and a height, which stands for the infected level.
A curve is followed in long steps, and then filled in all at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.curves.polylines import distances, with_line

TestFunction = Callable[[Floats], Floats]  # of points, one in each row
Predicate = Callable[[Floats], Mask]

LONGEST_STEP, SHORTEST_STEP = 0.1, 1e-7
MOST_STEPS = 600
SHARPEST_TURN = 0.95  # the cosine between successive tangents
SAG = 1e-5  # how far a chord of the finished polyline may stray from the curve
LONGEST_CHORD = 0.01
SAME_CURVE = 2e-4
DIFFERENCE = 1e-6


@dataclass(frozen=True)
class ImplicitCurve:
    """
    Attributes:
        conditions: Two columns that vanish on the curve. They may be evaluated a little past its ends.
        is_inside: Where the curve is wanted.
        is_analytic: Whether `conditions` takes complex points, which gives derivatives without error.
    """

    conditions: TestFunction
    is_inside: Predicate
    is_analytic: bool

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """The conditions, and their gradients with the coordinates along the last axis."""
        if self.is_analytic:
            found = self.conditions((points[:, None] + 1e-60j * np.eye(3)).reshape(-1, 3)).reshape(-1, 3, 2)
            return found[:, 0].real, found.imag.swapaxes(1, 2) * 1e60
        stencil = DIFFERENCE * np.vstack([np.eye(3), -np.eye(3), np.zeros(3)])
        found = self.conditions((points[:, None] + stencil).reshape(-1, 3)).reshape(-1, 7, 2)
        return found[:, 6], (found[:, :3] - found[:, 3:6]).swapaxes(1, 2) / (2 * DIFFERENCE)

    def project(self, points: Floats, steps: int = 7) -> tuple[Floats, Floats]:
        """The nearby points of the curve, or NaN where Newton's method finds none, and the tangents."""
        points, tangents = points.copy(), np.full(points.shape, np.nan)
        left = np.arange(len(points))
        for _ in range(steps):
            if not len(left):
                break
            residual, gradient = self.linearised(points[left])
            size = _length(gradient)
            residual, (first, second) = residual / size, (gradient / size[..., None]).swapaxes(0, 1)
            tangent = _cross(first, second)
            sine = _length(tangent)[:, None]
            change = _cross(residual[:, :1] * second - residual[:, 1:] * first, tangent) / sine**2
            distance = _length(change)
            points[left] -= change * np.minimum(1, LONGEST_STEP / distance)[:, None]
            is_done = distance < (1e-9 if self.is_analytic else 1e-7)
            tangents[left[is_done]] = (tangent / sine)[is_done]
            left = left[~is_done & np.isfinite(distance)]
        return np.where(np.isnan(tangents), np.nan, points), tangents

    def locate(self, start: Floats, stop: Floats, holds: Predicate) -> tuple[Floats, Floats]:
        """The two sides of the place between two of the curve's points where a test stops holding."""
        while _length(stop - start) > (1e-10 if self.is_analytic else 1e-9):
            inner = self.project(np.linspace(start, stop, 17)[1:-1])[0]
            inner = inner[np.isfinite(inner[:, 0])]
            if len(inner) < 2:
                break
            passed = int(np.argmin([*holds(inner), False]))
            before = _length(stop - start)
            start, stop = np.vstack([start, inner, stop])[passed : passed + 2]
            if _length(stop - start) > 0.9 * before:  # noise in the conditions sets the limit
                break
        return start, stop

    def curves_through(self, guesses: Floats) -> list[Floats]:
        """Each curve that Newton's method reaches from one of the guesses, once."""
        seeds, tangents = self.project(guesses, steps=14)
        is_left = np.isfinite(seeds[:, 0])
        is_left[is_left] = self.is_inside(seeds[is_left])
        lines: list[Floats] = []
        # High levels first: near a level of zero every condition is less well conditioned.
        for index in np.argsort(-seeds[:, 2]):
            if is_left[index]:
                line = self._through(seeds[index], tangents[index])
                if len(line) > 1 and np.ptp(line[:, :2], axis=0).max() > 1e-7:
                    is_left[is_left] = distances(seeds[is_left], line) > SAME_CURVE
                    lines = with_line(lines, line, SAME_CURVE)
        return lines

    def _through(self, seed: Floats, tangent: Floats) -> Floats:
        onward = self._follow(seed, tangent, 1)
        is_closed = len(onward) > 2 and onward[-1] is seed
        return self._filled(
            np.array(onward if is_closed else self._follow(seed, tangent, -1)[:0:-1] + onward)
        )

    def _follow(self, seed: Floats, tangent: Floats, sense: int) -> list[Floats]:
        line, step = [seed], LONGEST_STEP / 4
        for _ in range(MOST_STEPS):
            # Several lengths cost no more than one, and the longest that behaves is taken.
            lengths = step * np.array([2, 1, 0.5, 0.15])
            guesses = line[-1] + sense * lengths[:, None] * tangent
            points, tangents = self.project(guesses, steps=5)
            is_good = (tangents @ tangent > SHARPEST_TURN) & (_length(points - guesses) < 0.2 * lengths)
            if not is_good.any():
                step /= 16
                if step < SHORTEST_STEP:
                    break
                continue
            best = int(is_good.argmax())
            is_inside = self.is_inside(points[best:][is_good[best:]])
            if not is_inside.all():
                outside = points[best:][is_good[best:]][~is_inside][-1]
                return [*line, self.locate(line[-1], outside, self.is_inside)[0]]
            chord = np.array([line[-1], points[best]])
            if len(line) > 3 and distances(seed[None], chord)[0] < 0.05 * lengths[best]:
                heading = self.project(seed[None])[1][0]
                if heading @ tangent > 0.8:
                    return [*line, seed]
            line.append(points[best])
            tangent, step = tangents[best], min(lengths[best], LONGEST_STEP / 2)
        return line

    def _filled(self, line: Floats) -> Floats:
        line = line[np.append(True, _length(np.diff(line, axis=0)) > 1e-12)]
        is_rough = np.ones(len(line) - 1, bool)
        for _ in range(10):
            (index,) = np.nonzero(is_rough)
            chord, middle = line[index + 1] - line[index], (line[index] + line[index + 1]) / 2
            points = self.project(middle)[0]
            sag = _length(points - middle)
            is_split = (sag < _length(chord) / 2) & ((sag > SAG) | (_length(chord[:, :2]) > LONGEST_CHORD))
            if not is_split.any():
                break
            is_rough[index] = is_split
            line = np.insert(line, index[is_split] + 1, points[is_split], axis=0)
            is_rough = np.insert(is_rough, index[is_split] + 1, True)
        return line


def _length(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def _cross(a: Floats, b: Floats) -> Floats:
    """`numpy.cross` spends most of a step on its checks."""
    return a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]]
