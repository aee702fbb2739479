"""What is traced in a slice: curves, the named points at which they end or meet, and what was lost."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.columns import record_rows
from scanner.theory.curves.defining import COLLISION, FADED, TAKENS
from scanner.theory.curves.follower import Equations, Path, Test, Vertices, zeros_of
from scanner.theory.curves.polylines import CLOSED, EDGE, LOST, distances, distinct, nearest

SAME_POINT, SAME_CURVE = 2e-5, 5e-5
MEETING = 1e-3  # a curve that fades this near to the point where it must end is joined to it
OF_EQUILIBRIA = "transcritical", "fold", "hopf", "border"
CRITICALITY = {-1.0: "supercritical", 1.0: "subcritical"}
THRESHOLD, INVASION, HOMOCLINIC_END = "backward-threshold", "invasion", "homoclinic-end"
CUT_SHORT, SEEN = "it could not be followed further", "it was seen, but could not be followed"
MOST_CONTINUED = 64  # compartments, for cycles: the work of a step grows as the cube of their number
TOO_LARGE = f"there are cycles, but with over {MOST_CONTINUED} compartments their curves are not sought"
# Where a curve of cycles may end: at these points, from so far; or on these curves, at a point of this name.
POINTS = {"homoclinic": {TAKENS: 0.02}, "cycle-fold": {"bautin": 0.01}, "torus": {"fold-hopf": 0.01}}
LOOPS = dict.fromkeys(["homoclinic", "fold", "transcritical"], HOMOCLINIC_END) | {"border": COLLISION}
LANDINGS = {
    "homoclinic": LOOPS,
    "cycle-fold": LOOPS | {"period-doubling": "resonance", "cycle-fold": "cycle-cusp"},
    "period-doubling": LOOPS | {"cycle-fold": "resonance"},
    "torus": dict.fromkeys(["cycle-fold", "period-doubling"], "resonance"),
}
LANDING = 4e-3


class TracedCurve(NamedTuple):
    """A curve in the unit square. With one axis, `level` is that of its equilibrium, or its cycle's peak."""

    kind: str
    points: Floats
    criticality: str | None = None
    level: float = 0.0


class TracedPoint(NamedTuple):
    """A special point in the unit square."""

    kind: str
    point: Floats


class Gap(NamedTuple):
    """What could not be traced: near a `point` of the square."""

    kind: str
    point: Floats
    reason: str


def is_on_edge(points: Floats, reach: float = SAME_POINT) -> Mask:
    """There a parameter of zero may make any test vanish, and any curve stop."""
    return np.asarray(np.abs(points[..., :2] - 0.5).max(axis=-1) > 0.5 - reach)


@dataclass
class Diagram:
    """`brisk` has the ends of curves whose cycles neither linger nor slow: no loops, however near one is."""

    lines: list[TracedCurve] = field(default_factory=list)
    marks: list[TracedPoint] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    brisk: list[Floats] = field(default_factory=list)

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

    def lose(self, kind: str, point: Floats, reason: str) -> None:
        known = (gap.point for gap in self.gaps if (gap.kind, gap.reason) == (kind, reason))
        if not is_on_edge(point) and not any(np.linalg.norm(old - point) < MEETING for old in known):
            self.gaps.append(Gap(kind, point, reason))

    def add(self, line: TracedCurve, ends: tuple[str, str] = (EDGE, EDGE)) -> None:
        """Each end gets its point, or is noted as lost. A curve that two states share counts once."""
        points = line.points[:, :2]
        if len(inside := np.flatnonzero(~is_on_edge(points, 1e-9))):  # rounding may lead it on along an edge
            first, last = max(inside[0] - 1, 0), inside[-1] + 2
            ends = EDGE if first else ends[0], EDGE if last < len(points) else ends[1]
            points = points[first:last]
        if len(points) == 1 and ends == (LOST, LOST):
            self.lose(line.kind, points[0], SEEN)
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
        if is_on_edge(point):
            return np.where(np.abs(point - 0.5) > 0.5 - SAME_POINT, point.round(), point)
        if end == LOST:
            self.lose(kind, point, CUT_SHORT)
            return None
        if end != FADED:
            return self.mark(end, point)
        is_threshold = kind == "fold" and self.near(INVASION, point, SAME_POINT) is None
        return self.mark(THRESHOLD, point, MEETING) if is_threshold else self.mark(INVASION, point)

    def join_loose_ends(self) -> None:
        """The equations of cycles degenerate just before a curve's end, so a straight line reaches it."""
        self.gaps = [gap for gap in self.gaps if not (gap.kind in LANDINGS and self._is_closed(gap))]

    def _is_closed(self, gap: Gap) -> bool:
        if gap.reason != CUT_SHORT:
            return bool(self.distance(gap.point[None], gap.kind, *LANDINGS[gap.kind])[0] < 2 * LANDING)
        is_closed = True
        for at, end in self._ends_at(gap):
            if landing := self._landing(at, end):
                line, foot = self.lines[at], self.mark(*landing, LANDING / 4)
                points = np.vstack([line.points, foot] if end else [foot, line.points])
                self.lines[at] = line._replace(points=distinct(points, 1e-9))
            is_closed &= landing is not None
        return is_closed

    def _ends_at(self, gap: Gap) -> list[tuple[int, int]]:
        ends = ((at, end) for at, line in enumerate(self.lines) if line.kind == gap.kind for end in (0, -1))
        return [
            (at, end) for at, end in ends if np.linalg.norm(self.lines[at].points[end] - gap.point) < MEETING
        ]

    def _landing(self, at: int, end: int) -> tuple[str, Floats] | None:
        kind, (point, other) = self.lines[at].kind, self.lines[at].points[[end, -1 - end]]
        for name, reach in (POINTS.get(kind, {}) | {"cycle-cusp": LANDING}).items():
            known = self.near(name, point, reach)
            if known is not None and np.linalg.norm(known - point) < np.linalg.norm(known - other):
                return name, known
        others = [line for index, line in enumerate(self.lines) if index != at]
        is_brisk = any(np.linalg.norm(place - point) < SAME_POINT for place in self.brisk)
        for own, name in LANDINGS[kind].items():
            if is_brisk and name == HOMOCLINIC_END:
                continue
            for line in (line for line in others if line.kind == own):
                foot = nearest(point[None], line.points)[0]
                is_met = (
                    own != kind or kind == "homoclinic" or (foot == line.points[[0, -1]]).all(axis=1).any()
                )
                if is_met and np.linalg.norm(foot - point) < LANDING:
                    return name, foot
        return None

    def add_marks(
        self, kinds: list[str], equations: Equations, paths: list[Path], test: Test
    ) -> list[Vertices]:
        """Where each column of a test vanishes along the paths. Gives those vertices, if there are paths."""
        if not paths:
            return []
        zeros = zeros_of(equations, paths, test)
        found = [
            record_rows(zeros.vertices, ~zeros.is_pole & (zeros.column == at)) for at in range(len(kinds))
        ]
        for kind, vertices in zip(kinds, found, strict=True):
            for point in vertices.points[~is_on_edge(vertices.points)]:
                self.mark(kind, point[:2])
        return found

    def add_hopf(self, equations: Equations, path: Path, level: float, lyapunov: Test) -> None:
        """In parts of one criticality. The coefficient has a pole where a further eigenvalue is zero."""
        points = path.vertices.points
        takens = points[[0, -1]][np.array(path.ends) == TAKENS, :2]

        def coefficient(at: Vertices) -> Floats:
            """Without a frequency its sign is rounding."""
            gaps = np.linalg.norm(at.points[:, None, :2] - takens, axis=2).min(axis=1, initial=1)
            return np.where(gaps[:, None] > SAME_POINT, lyapunov(at), np.nan)

        zeros = zeros_of(equations, [path], coefficient)
        signs = np.insert(np.sign(zeros.values[0][:, 0]), zeros.vertex + 1, np.nan)
        points = np.insert(points, zeros.vertex + 1, zeros.vertices.points, axis=0)
        cuts = [0, *(zeros.vertex + 1 + np.arange(len(zeros.vertex))), len(points) - 1]
        names = [path.ends[0], *np.where(zeros.is_pole, "fold-hopf", "bautin").tolist(), path.ends[1]]
        if path.ends[0] == CLOSED and len(cuts) > 2:  # the last part goes on into the first
            points, signs = np.vstack([points, points[1:]]), np.r_[signs, signs[1:]]
            cuts, names = [*cuts[1:-1], cuts[-1] + cuts[1]], [*names[1:-1], names[1]]
        for (first, last), ends in zip(pairwise(cuts), pairwise(names), strict=True):
            word = CRITICALITY.get(np.sign(np.nansum(signs[first : last + 1])))
            self.add(TracedCurve("hopf", points[first : last + 1], word, level), ends)
