"""The curves of cycles in a plane: from each Bautin point, and from the branches along some lines."""

from collections.abc import Iterator

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.errors import working_on
from scanner.theory.columns import record_rows, stacked
from scanner.theory.curves.cycles.collocation import (
    ACROSS,
    AMPLITUDE,
    FAMILY,
    MEASURED,
    PERIOD,
    TESTS,
    Collocation,
)
from scanner.theory.curves.cycles.seeds import MANY_COMPARTMENTS, Seeds
from scanner.theory.curves.cycles.systems import (
    DEEP,
    DOUBLING,
    ENDLESS,
    FLAT,
    GROWTH,
    LOPSIDED,
    REACHED,
    SLOPE,
    TORUS,
    UNRESOLVED,
    BranchOfCycles,
    CriticalCycles,
)
from scanner.theory.curves.defining import FADED
from scanner.theory.curves.diagram import (
    HOMOCLINIC_END,
    LANDING,
    LOOPS,
    MOST_CONTINUED,
    SEEN,
    TOO_LARGE,
    Diagram,
    TracedCurve,
)
from scanner.theory.curves.follower import Path, Vertices, filled, zeros_of
from scanner.theory.curves.plane import Plane, in_square, midline, upright
from scanner.theory.curves.polylines import (
    CLOSED,
    EDGE,
    LOST,
    arc_lengths,
    normals,
    smoothed,
    unit_vectors,
)

TICKS = np.array([0.021, 0.26, 0.51, 0.74, 0.978])  # of the lines on which runs look for cycles
LINE_TICKS = np.linspace(0.004, 0.997, 17)
STRIDE = 0.04
SPACING = 0.4  # along a Hopf curve, between the branches that leave it
FROM_HOPF, FROM_BAUTIN = 0.02, (0.05, 0.015, 0.004)  # amplitudes
BY_BAUTIN, BY_ZERO = 0.008, 0.05  # how far from its guess a curve may be taken up
SAME_CURVE, SAME_PERIOD = 1e-3, 0.1
NOISE = np.array([FLAT, 1e-6, 1e-6])
STABLE = 0.05  # in the logarithm of the largest multiplier
SLOWING = 0.05  # in the logarithm of the period, over a curve's last stretch: it is nearing a loop
ALIKE = {
    "torus": ["cycle-fold"],
    "homoclinic": ["transcritical"],
}  # beside these, such a curve says nothing new
ENDINGS = {ENDLESS: "homoclinic", FADED: "transcritical"}


class CycleCurves:
    """Adds them to the diagram when it is made."""

    def __init__(self, diagram: Diagram, plane: Plane, seeds: Seeds, size: int) -> None:
        """`size` counts the compartments. A branch of a large model takes seconds, so fewer are followed."""
        self.diagram, self.plane, self.seeds, is_large = diagram, plane, seeds, size > MANY_COMPARTMENTS
        self.branches: list[Floats] = []
        self.pieces: list[tuple[BranchOfCycles, Path]] = []
        self.loose: list[tuple[Collocation, Floats, Floats]] = []
        hopfs, ticks = [line.points for line in diagram.lines if line.kind == "hopf"], TICKS[:: 1 + is_large]
        nodes = (
            midline(LINE_TICKS) if plane.is_line else np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
        )
        runs = list(seeds.from_runs(nodes))
        if size > MOST_CONTINUED:
            for place in [*(line[len(line) // 2] for line in hopfs), *(run.place for run in runs)][:1]:
                diagram.lose("cycle", place, TOO_LARGE)
            return
        for point in diagram.places("bautin"):
            self._from_bautin(point, min(hopfs, key=lambda line: np.linalg.norm(line - point, axis=1).min()))
        for line in hopfs:
            length = arc_lengths(line)
            count = 1 if plane.is_line else int(np.ceil(length[-1] / SPACING / (1 + is_large) - 0.1))
            stations = (np.arange(count) + 0.5) / count * length[-1]
            for at in np.searchsorted(length, stations).clip(0, len(line) - 2):
                self._from_hopf(line[at], normals(line, at))
        for run in runs:
            axes = [
                axis for axis in range(len(plane.scales)) if not self._is_known(run.place, run.period, axis)
            ]
            if is_large:  # one line through each node will do
                axes = axes[-1:] if len(axes) == len(plane.scales) else []
            if axes:
                problem, point = seeds.sampled(run)
                for axis in axes:
                    self._follow(problem, point, np.eye(2)[axis], axis)
        for end in self.loose:
            self._check_beyond(*end)
        diagram.join_loose_ends()

    def stretches(self, is_stable: bool) -> Iterator[Floats]:
        """Of one stability. A row has a position, the extremes of u, the period, and a state (x, u)."""

        def are_wanted(points: Floats) -> Mask:
            return (points[:, TESTS][:, GROWTH] > 0) != is_stable

        for branch, path in self.pieces:
            ends = np.flatnonzero(np.diff(np.r_[False, are_wanted(path.vertices.points), False]))
            for first, last in ends.reshape(-1, 2):
                part = path._replace(vertices=record_rows(path.vertices, slice(max(first - 1, 0), last + 1)))
                points = filled(branch, [part])[0].vertices.points
                points = points[np.convolve(are_wanted(points), np.ones(3))[1:-1] > 0]
                if is_stable and np.ptp(points[:, 0]) < FLAT:  # its multiplier is rounding
                    continue
                levels = np.array([branch.problem.log_levels(point) for point in points])
                measures = levels.max(axis=1), levels.min(axis=1), np.exp(points[:, PERIOD])
                yield np.column_stack([points[:, 0], *measures, branch.problem.first_states(points)])

    def _is_known(self, place: Floats, period: float, axis: int) -> bool:
        """Whether a branch along that axis passes the place with about that period."""
        for rows in self.branches:
            offsets, periods = rows[:, axis] - place[axis], rows[:, PERIOD] - np.log(period)
            (before,) = np.nonzero(offsets[:-1] * offsets[1:] <= 0)
            share = np.nan_to_num(offsets[before] / (offsets[before] - offsets[before + 1]))
            misses = periods[before] + share * (periods[before + 1] - periods[before])
            if (
                np.abs(rows[:, 1 - axis] - place[1 - axis]).max() < 1e-6
                and (np.abs(misses) < SAME_PERIOD).any()
            ):
                return True
        return False

    def _from_bautin(self, place: Floats, hopf: Floats) -> None:
        across = normals(hopf, min(int(np.linalg.norm(hopf - place, axis=1).argmin()), len(hopf) - 2))
        for amplitude in FROM_BAUTIN:
            if seed := self.seeds.about_focus(place, amplitude):
                problem, point = seed
                point[ACROSS], point[FAMILY] = across, np.eye(MEASURED.stop)[AMPLITUDE]
                if self._add_curve(
                    "cycle-fold", problem, point, np.eye(1, len(point), AMPLITUDE)[0], BY_BAUTIN
                ):
                    return
        self.diagram.lose("cycle-fold", place, "it could not be started from its Bautin point")

    def _from_hopf(self, place: Floats, across: Floats) -> None:
        if not self._ends_at(place) and (seed := self.seeds.about_focus(place, FROM_HOPF)):
            self._follow(*seed, across, AMPLITUDE)

    def _ends_at(self, place: Floats) -> bool:
        return any(
            np.linalg.norm(rows[[0, -1], :2] - place, axis=1).min() < SAME_CURVE for rows in self.branches
        )

    def _follow(self, problem: Collocation, guess: Floats, across: Floats, leading: int) -> None:
        """`leading` is the coordinate that the first step changes. An amplitude only grows."""
        working_on(f"Following branch {len(self.branches) + 1} of cycles")
        guess = guess.copy()
        guess[ACROSS] = across
        first = BranchOfCycles(problem, lambda at: self.diagram.distance(at, *LOOPS), self.plane.is_line)
        start = first.corrected(guess[None], np.eye(1, len(guess), leading), np.array([np.inf]))
        if start.is_found[0] and (repeat := problem.nearest_repeat(start.points[0]))[0] < 1e-3:
            problem, guess = problem.shortened(start.points[0], repeat[1])  # the run was still closing in
            if not self._is_known(guess[:2], np.exp(guess[PERIOD]), leading):
                self._follow(problem, guess, across, leading)
            return
        for seed in _ways(start, leading != AMPLITUDE):
            pieces = list(first.pieces(seed))
            self.branches.append(np.vstack([path.vertices.points[:, MEASURED] for _, path in pieces]))
            branch, path = pieces[-1]
            last, end = record_rows(path.vertices, [-1]), path.ends[1]
            if end in ENDINGS:  # first, so that rounding beside a loop is not taken for a fold
                self._add_from(branch, ENDINGS[end], last)
            for piece in pieces:
                self._examine(*piece)
            self.pieces += pieces
            if end == CLOSED:
                break
            if end not in (LOST, UNRESOLVED, DEEP):
                continue
            if abs(last.points[0, TESTS][SLOPE]) < FLAT:
                self._add_canards(pieces)
            if last.points[0, TESTS][GROWTH] < STABLE:
                self.loose.append((branch.problem, last.points[0], last.tangents[0, :2]))

    def _add_canards(self, pieces: list[tuple[BranchOfCycles, Path]]) -> None:
        """A branch that repels may explode within rounding of one place, and be lost before it turns back.

        If runs find a stable cycle on the side from which it came, and none on the other, it has folded.
        """
        rows = [
            (branch, record_rows(path.vertices, [at]))
            for branch, path in pieces
            for at in range(len(path[0][0]))
        ]
        moving = [at for at, (_, vertex) in enumerate(rows) if abs(vertex.points[0, TESTS][SLOPE]) > FLAT]
        # Several vertices decide, since the last on a mesh that no longer resolves the orbit mean little.
        before = stacked([rows[at][1] for at in moving[-7:]]) if moving else None
        if before is None or np.median(before.points[:, TESTS][:, GROWTH]) < 0:
            return
        problem, point = rows[-1][0].problem, rows[-1][1].points[0]
        heading = unit_vectors(np.median(before.tangents[:, :2], axis=0))
        sides = point[:2] + SAME_CURVE * np.outer([-1, 1], heading)
        if self.seeds.carried(problem, point, sides, np.ptp(problem.log_levels(point)) / 2) == 1:
            self._add_from(rows[moving[-1] + 1][0], "cycle-fold", rows[moving[-1] + 1][1])

    def _examine(self, branch: BranchOfCycles, path: Path) -> None:
        def tests(at: Vertices) -> Floats:
            found = at.points[:, TESTS][:, :GROWTH].copy()
            found[:, SLOPE] = np.copysign(
                found[:, SLOPE], (at.tangents[:, :2] * at.points[:, ACROSS]).sum(axis=1)
            )
            return found

        zeros = zeros_of(branch, [path], tests, NOISE)
        for at, test in enumerate(zeros.column):
            vertex, after = record_rows(zeros.vertices, [at]), zeros.vertex[at] + 1
            if zeros.is_pole[at] and abs(zeros.values[0][after, test]) <= NOISE[test]:
                vertex = record_rows(path.vertices, [after])  # the search failed, but a step had hit the zero
            if test == SLOPE:
                # A small one is by a Bautin point, and a branch also turns back where it halves its period.
                point = vertex.points[0]
                if (
                    point[AMPLITUDE] > np.log(FROM_BAUTIN[0])
                    and branch.problem.nearest_repeat(point)[0] > LOPSIDED
                ):
                    self._add_from(branch, "cycle-fold", vertex)
            elif vertex.points[0, TESTS][GROWTH] < 10 * STABLE and abs(vertex.points[0, TESTS][test]) < 0.5:
                self._add_from(branch, "period-doubling" if test == DOUBLING else "torus", vertex)

    def _check_beyond(self, problem: Collocation, point: Floats, heading: Floats) -> None:
        """Runs carry a stable cycle on where its equations failed. If it ends, a curve must be there."""
        places = point[:2] + STRIDE * np.arange(int(1.5 / STRIDE))[:, None] * unit_vectors(heading)
        places = places[in_square(places)]
        last = self.seeds.carried(problem, point, places[1:])
        if last + 1 < len(places) and self.diagram.distance(places[[last]])[0] > 1.5 * STRIDE:
            self.diagram.lose(
                "cycle", places[last], "a stable cycle ends near here, but could not be followed"
            )

    def _add_from(self, branch: BranchOfCycles, kind: str, vertex: Vertices) -> None:
        point, tangent = vertex.points[0].copy(), vertex.tangents[0, MEASURED]
        # Beside a loop a branch may wind for ever, within rounding of that loop.
        place, alike = point[None, :2], [kind, "homoclinic", *ALIKE.get(kind, [])]
        if (
            self.diagram.distance(place, *alike)[0] < SAME_CURVE
            or self.diagram.distance(place, "fold")[0] < SAME_CURVE / 10
        ):
            return
        point[FAMILY], normal = tangent / np.linalg.norm(tangent), np.zeros(len(point))
        normal[:2] = point[ACROSS][::-1] * [1, -1]
        if not self._add_curve(kind, branch.problem, point, normal, BY_ZERO):
            self.diagram.lose(kind, point[:2], SEEN)

    def _add_curve(
        self, kind: str, problem: Collocation, guess: Floats, normal: Floats, reach: float
    ) -> bool:
        """Whether its equations could be solved, within reach of the guess."""
        test = {"period-doubling": DOUBLING, "torus": TORUS}.get(kind, SLOPE)
        system = CriticalCycles(
            problem, lambda at: self.diagram.distance(at, "homoclinic"), test, kind != "homoclinic"
        )
        start = system.corrected(guess[None], normal[None], np.array([np.inf]))
        place = start.points[:, :2]
        if not np.linalg.norm(place - guess[:2]) < reach:
            return False
        is_new = self.diagram.distance(place, kind)[0] > SAME_CURVE / 10
        is_new &= bool(normal[AMPLITUDE]) or self.diagram.distance(place, "homoclinic")[0] > SAME_CURVE
        if start.is_wanted[0] and is_new:
            working_on(f"Following a {kind} curve")
            if self.plane.is_line:
                self.diagram.add(
                    TracedCurve(kind, upright(place[0, 0]), level=problem.level(start.points[0]))
                )
            elif normal[AMPLITUDE]:
                line, end = self._half(system, start)
                self.diagram.add(TracedCurve(kind, np.vstack([guess[:2], smoothed(line)])), ("bautin", end))
            else:
                ways = _ways(start, True)
                ahead, last = self._half(system, ways[0])
                back, first = (place, CLOSED) if last == CLOSED else self._half(system, ways[1])
                self.diagram.add(TracedCurve(kind, smoothed(np.vstack([back[::-1], ahead]))), (first, last))
        return True

    def _half(self, system: CriticalCycles, start: Vertices) -> tuple[Floats, str]:
        """The places of a curve from one vertex on, and how it ends."""
        pieces = list(system.pieces(start))
        system, path = pieces[-1]
        last = path.vertices.points[-1]
        rows = np.vstack([*(own.vertices.points[:-1, MEASURED] for _, own in pieces), last[MEASURED]])
        is_late = np.linalg.norm(rows[:, :2] - last[:2], axis=1) < LANDING
        is_slow = np.ptp(rows[is_late, PERIOD]) > SLOWING or system.lingers(last)[0]
        if system.has_period and not is_slow and path.ends[1] != REACHED:
            self.diagram.brisk.append(last[:2])
        return rows[:, :2], {EDGE: EDGE, CLOSED: CLOSED, ENDLESS: HOMOCLINIC_END}.get(path.ends[1], LOST)


def _ways(start: Vertices, has_both: bool) -> list[Vertices]:
    return [start, start._replace(tangents=-start.tangents)][: (1 + has_both) * int(start.is_wanted[0])]
