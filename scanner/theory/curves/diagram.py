"""What is traced in a slice: curves, the named points at which they end or meet, and what was lost."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.theory.columns import record_rows
from scanner.theory.curves.defining import FADED
from scanner.theory.curves.follower import Equations, Path, Test, Vertices, zeros_of
from scanner.theory.curves.polylines import CLOSED, EDGE, LOST, Polyline, distances, distinct, nearest

SAME_POINT, SAME_CURVE = 2e-5, 5e-5
MEETING = 1e-3  # a curve that fades this near to the point where it must end is joined to it
CRITICALITY = {-1.0: "supercritical", 1.0: "subcritical"}
THRESHOLD, INVASION, HOMOCLINIC_END = "backward-threshold", "invasion", "homoclinic-end"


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


class Gap(NamedTuple):
    """What could not be traced: at a `point` of the square, or without one anywhere."""

    kind: str
    point: Floats | None
    reason: str


@dataclass
class Diagram:
    lines: list[TracedCurve] = field(default_factory=list)
    marks: list[TracedPoint] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)

    def places(self, kind: str) -> Floats:
        return np.reshape([mark.point for mark in self.marks if mark.kind == kind], (-1, 2))

    def distance(self, points: Floats, *kinds: str) -> Floats:
        """From each point to the nearest curve of these kinds, or of any."""
        own = (line.points for line in self.lines if not kinds or line.kind in kinds)
        return np.min([np.full(len(points), np.inf), *(distances(points, line) for line in own)], axis=0)

    def near(self, kind: str, point: Floats, reach: float) -> Floats | None:
        """The nearest point of a kind, if it is within reach."""
        gaps = np.linalg.norm((places := self.places(kind)) - point, axis=1)
        return places[gaps.argmin()] if gaps.min(initial=np.inf) < reach else None

    def mark(self, kind: str, point: Floats, reach: float = SAME_POINT) -> Floats:
        """The point, or one of its kind that is there already."""
        if (known := self.near(kind, point, reach)) is not None:
            return known
        self.marks.append(TracedPoint(kind, point))
        return point

    def lose(self, kind: str, point: Floats | None, reason: str) -> None:
        known = (gap.point for gap in self.gaps if (gap.kind, gap.reason) == (kind, reason))
        if not any(old is None or point is None or np.linalg.norm(old - point) < MEETING for old in known):
            self.gaps.append(Gap(kind, point, reason))

    def add(self, line: TracedCurve, ends: tuple[str, str] = (EDGE, EDGE)) -> None:
        """Each end gets its point, or is noted as lost. Two states can share a curve, which then counts once."""
        points = line.points[:, :2]
        if len(points) == 1 and ends == (LOST, LOST):
            self.lose(line.kind, points[0], "it was seen, but could not be followed")
        if np.ptp(points, axis=0).max() < SAME_POINT or self.distance(points, line.kind).max() < SAME_CURVE:
            return
        for end in ends:
            if (last := self._end(line.kind, end, points[0])) is not None:
                points = np.vstack([last, points])
            points = points[::-1]
        self.lines.append(line._replace(points=distinct(points, 1e-9)))

    def _end(self, kind: str, end: str, point: Floats) -> Floats | None:
        if end in (EDGE, CLOSED):
            return None
        if np.abs(point - 0.5).max() > 0.5 - SAME_POINT:  # a parameter of zero may be singular
            return np.where(np.abs(point - 0.5) > 0.5 - SAME_POINT, point.round(), point)
        if end == LOST:
            self.lose(kind, point, "it could not be followed further")
            return None
        if end != FADED:
            return self.mark(end, point)
        is_threshold = kind == "fold" and self.near(INVASION, point, SAME_POINT) is None
        return self.mark(THRESHOLD, point, MEETING) if is_threshold else self.mark(INVASION, point)

    def add_nearly(
        self, kind: str, line: Polyline, points: dict[str, float], curves: dict[str, str], reach: float
    ) -> None:
        """A curve whose equations degenerate shortly before its end, which a straight line then reaches.

        Args:
            points: The kinds of point at which it can end, and from how far.
            curves: The kinds of curve on which it can end, from within `reach`; and what that point is called.
        """
        vertices, ends = line.points, list(line.ends)
        if len(vertices) == 1 and self.distance(vertices, kind, *curves)[0] < reach:
            return
        for at in (0, 1) if len(vertices) > 1 else ():
            feet = {name: self.near(name, vertices[0], most) for name, most in points.items()}
            for other in (each for each in self.lines if each.kind in curves):
                foot = nearest(vertices[:1], other.points)[0]
                if np.linalg.norm(foot - vertices[0]) < reach:
                    feet.setdefault(curves[other.kind], foot)
            for name, foot in feet.items():
                is_ahead = foot is not None and np.less(*np.linalg.norm(vertices[[0, -1]] - foot, axis=1))
                if ends[at] == LOST and is_ahead:
                    ends[at], vertices = name, np.vstack([foot, vertices])
            vertices = vertices[::-1]
        self.add(TracedCurve(kind, vertices), (ends[0], ends[1]))

    def add_marks(
        self, kinds: list[str], equations: Equations, paths: list[Path], test: Test, noise: Floats | float = 0
    ) -> list[Vertices]:
        """Where each column of a test vanishes along the paths. Gives those vertices, if there are paths."""
        if not paths:
            return []
        zeros = zeros_of(equations, paths, test, noise)
        found = [record_rows(zeros.vertices, ~zeros.is_pole & (zeros.column == at)) for at in range(len(kinds))]
        for kind, vertices in zip(kinds, found, strict=True):
            for point in vertices.points:
                self.mark(kind, point[:2])
        return found

    def add_hopf(self, equations: Equations, path: Path, level: float, lyapunov: Test) -> None:
        """In parts of one criticality. The coefficient has a pole where a further eigenvalue is zero."""
        zeros, points = zeros_of(equations, [path], lyapunov), path.vertices.points
        signs = np.insert(np.sign(zeros.values[0][:, 0]), zeros.index + 1, np.nan)
        points = np.insert(points, zeros.index + 1, zeros.vertices.points, axis=0)
        cuts = [0, *(zeros.index + 1 + np.arange(len(zeros.index))), len(points) - 1]
        names = [path.ends[0], *np.where(zeros.is_pole, "fold-hopf", "bautin").tolist(), path.ends[1]]
        if path.ends[0] == CLOSED and len(cuts) > 2:  # the last part goes on into the first
            points, signs = np.vstack([points, points[1:]]), np.r_[signs, signs[1:]]
            cuts, names = [*cuts[1:-1], cuts[-1] + cuts[1]], [*names[1:-1], names[1]]
        for (first, last), ends in zip(pairwise(cuts), pairwise(names), strict=True):
            word = CRITICALITY.get(np.sign(np.nansum(signs[first : last + 1])))
            self.add(TracedCurve("hopf", points[first : last + 1], word, level), ends)
