"""Branches of equilibria along lines, and the bifurcations on them. Each is solved by its defining system."""

from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import record_rows, stacked
from scanner.theory.curves.defining import FADED
from scanner.theory.curves.follower import Path, Vertices, curves_through, zeros_of
from scanner.theory.curves.general.atlas import Atlas
from scanner.theory.curves.general.endings import with_named_ends
from scanner.theory.curves.general.normal_forms import is_linear_in_invaders, with_invaders
from scanner.theory.curves.general.steady import Role, Steady
from scanner.theory.curves.general.systems import (
    Border,
    BranchOfEquilibria,
    EquilibriumCurve,
    Fold,
    Hopf,
    Invasion,
)
from scanner.theory.curves.polylines import LOST

WATCHED = 6  # eigenvalues, from the right
NOISE = 1e-13  # of the fastest rate
AT_KINK, SAME_PLACE = 1e-5, 1e-5
RISE = 0.45  # of an invader's depth: where its own branch is taken up
GENERATIONS = 4  # of branches that begin on others
INVADES, FOLDS, FIRST_PAIR = range(3)  # the columns of the tests


class Lines(NamedTuple):
    """Places from which equilibria are sought: each in a square, and with the axis that its line keeps."""

    places: Floats
    square: Integers
    kept: Integers


class Branches:
    """Follows them when it is made.

    Attributes:
        systems, found: By kind: the defining system, and its solutions on the lines.
        paths, parities: The branches; and at each vertex -1 if an odd number of directions is unstable.
        failed: With their kinds, the rows at which a test vanished, but no such system could be solved.
        has_power_threshold: The first cases grow faster or slower than in proportion to their number.
    """

    def __init__(
        self, atlas: Atlas, lines: Lines, chord: float, draws: int, is_critical: bool = False
    ) -> None:
        """With `is_critical`, R0 is 1 throughout, and the state without infection is neutral."""
        keys, first, node = np.unique(np.c_[lines.places, lines.square], True, True, axis=0)
        own = atlas.values(keys[:, :2], lines.square[first])
        rest = atlas.theory.rest_points(own, atlas.admits(own), draws)
        self.steady = steady = Steady(atlas, rest)
        self.branch, self.is_critical = BranchOfEquilibria(steady, chord), is_critical
        self.invasion, self.fold, self.hopf = Invasion(steady), Fold(steady), Hopf(steady)
        self.systems: dict[str, EquilibriumCurve] = {
            "transcritical": self.invasion,
            "border": Border(steady),
            "fold": self.fold,
            "hopf": self.hopf,
        }
        self.found: dict[str, list[Vertices]] = {kind: [] for kind in self.systems}
        self.failed: list[tuple[str, Floats]] = []
        self.paths: list[Path] = []
        self.parities: list[Floats] = []
        self.has_power_threshold, self._faded = False, set[bytes]()

        starts = np.searchsorted(rest.point, np.arange(len(keys) + 1))
        line = np.arange(len(node)).repeat(np.diff(starts)[node])
        state = starts[node[line]] + np.arange(len(line)) - np.searchsorted(line, line)
        rows = steady.rows(lines.places[line], rest.y[state], lines.square[line])
        rows[:, steady.choice] = lines.kept[line]
        seeds = self.branch.reached(rows, np.eye(rows.shape[1])[1 - lines.kept[line]])
        for _ in range(GENERATIONS):
            if not (paths := curves_through(self.branch, seeds, self._families(seeds.points))):
                break
            self.paths += (paths := with_named_ends(self.branch, paths))
            seeds = self._examine(paths)

    def solutions(self, kind: str) -> Vertices | None:
        """Those at which the curve is wanted."""
        whole = stacked(self.found[kind]) if self.found[kind] else None
        return record_rows(whole, whole.is_wanted) if whole and whole.is_wanted.any() else None

    def _families(self, rows: Floats) -> Integers:
        """Equal for one face on one line."""
        steady, rows = self.steady, np.nan_to_num(rows)
        kept = rows[np.arange(len(rows)), rows[:, steady.choice].astype(int)].round(9)
        keys = np.c_[kept, rows[:, [steady.square, steady.choice]], rows[:, steady.roles]]
        return np.unique(keys, axis=0, return_inverse=True)[1]

    def _tests(self, at: Vertices) -> Floats:
        def some(points: Floats) -> Floats:
            linear = self.steady.linear(points)
            values = linear.eigenvalues(~linear.is_held)
            fold = (-1.0) ** (values.real > 0).sum(axis=1) * np.abs(values).min(axis=1, initial=1)
            first = -np.sort(-np.pad(values.real, ((0, 0), (0, WATCHED)), constant_values=-2))[:, :WATCHED]
            is_neutral = self.is_critical & (self.steady.level(points) == 0)
            return np.column_stack([np.where(is_neutral, 0, linear.invasion()), fold, first])

        return self.steady.in_columns(some, at.points)

    def _examine(self, paths: list[Path]) -> Vertices:
        """Notes the bifurcations on the paths, and gives seeds of the branches that begin there."""
        steady, zeros = self.steady, zeros_of(self.branch, paths, self._tests, NOISE)
        self.parities += [np.sign(own[:, FOLDS]) for own in zeros.values]
        # Where strains are neutral, a whole line of equilibria lies at one place, and any sign is noise.
        moves = np.array(
            [np.ptp(path.vertices.points[:, :2], axis=0).max() > SAME_PLACE / 100 for path in paths]
        )
        is_zero = ~zeros.is_pole & moves[zeros.path]
        rows, column = zeros.vertices.points[is_zero], zeros.column[is_zero]
        turns = [np.prod(paths[p].vertices.tangents[i : i + 2, :2].sum(axis=1)) for p, i in np.c_[zeros[1:3]]]
        is_turn = (np.array(turns) <= 0)[is_zero]
        self._add_folds(rows[(column == FOLDS) & is_turn])
        self.failed += [("branch point", row) for row in rows[(column == FOLDS) & ~is_turn]]
        self._add_hopfs(rows[column >= FIRST_PAIR], column[column >= FIRST_PAIR] - FIRST_PAIR)

        ends = [(record_rows(path.vertices, [at]), path.ends[at]) for path in paths for at in (0, -1)]
        whole, names = stacked([end for end, _ in ends]), np.array([name for _, name in ends])
        self.failed += [("equilibrium", row) for row in whole.points[names == LOST]]
        self._add_borders(paths, whole.points)
        self._add_faded(record_rows(whole, names == FADED))

        found = self._add_invasions(with_invaders(self.invasion, rows[column == INVADES]), is_certain=True)
        seeds = self.invasion.pinned(found.points[found.is_found], RISE)
        upwards = seeds - found.points[found.is_found]
        seeds[:, steady.roles] *= seeds[:, steady.roles] != Role.invader
        is_new = [key not in self._faded for key in self._keys(found.points[found.is_found])]
        return self.branch.reached(seeds[is_new], upwards[is_new])

    def _keys(self, pinned: Floats) -> list[bytes]:
        table = np.c_[
            (pinned[:, :2] / SAME_PLACE).round(), pinned[:, self.steady.square], pinned[:, self.steady.roles]
        ]
        return [row.tobytes() for row in table + 0.0]

    def _solved(self, kind: str, rows: Floats, kept: Floats | None = None) -> Vertices:
        """On the lines on which the rows lie."""
        kept = rows[:, self.steady.choice] if kept is None else kept
        found = self.systems[kind].reached(rows, np.eye(rows.shape[1])[kept.astype(int)])
        found.tangents[np.abs(found.points - rows)[:, :2].max(axis=1) > self.branch.pace.chord] = np.nan
        return found

    def _add(self, kind: str, rows: Floats, found: Vertices, is_missed: Mask | bool = True) -> None:
        self.found[kind].append(found)
        self.failed += [(kind, row) for row in rows[~found.is_found & is_missed]]

    def _add_folds(self, rows: Floats) -> None:
        linear = self.steady.linear(rows)
        values, vectors = np.linalg.eig(linear.among(~linear.is_held))
        v = vectors[np.arange(len(rows)), :, np.abs(values).argmin(axis=1)].real
        self._add("fold", rows, self._solved("fold", self.steady.extended(rows, v)))

    def _add_hopfs(self, rows: Floats, rank: Integers) -> None:
        linear, index = self.steady.linear(rows), np.arange(len(rows))
        values, vectors = np.linalg.eig(matrix := linear.among(~linear.is_held))
        critical = np.argsort(-values.real, axis=1)[index, rank]
        v, frequency = vectors[index, :, critical].real, values[index, critical].imag
        guesses = self.steady.extended(rows, v, (matrix @ v[..., None])[..., 0], frequency**2)[frequency != 0]
        self._add("hopf", guesses, self._solved("hopf", guesses))

    def _add_borders(self, paths: list[Path], ends: Floats) -> None:
        steady = self.steady
        crossings = (
            path.vertices.points[:-1][np.diff(path.vertices.points[:, steady.sides], axis=0).any(axis=1)]
            for path in paths
        )
        rows = np.vstack([ends, *crossings])
        if not rows[:, steady.sides].size:
            return
        linear = steady.linear(rows)
        has_state = np.abs(linear.switch_gradient[:, :, 2:] * ~linear.is_held[:, None]).max(axis=2) > 0
        row, switch = np.nonzero((np.abs(linear.switch) < AT_KINK) & has_state)
        guesses = rows[row]
        guesses[:, steady.choice] = switch
        self._add("border", guesses, self._solved("border", guesses, rows[row, steady.choice]))

    def _add_faded(self, ends: Vertices) -> None:
        """Where hosts die out with the infection, only the branch that fades shows the bifurcation."""
        steady, is_fading = self.steady, self.branch.fading(ends.points, ends.tangents)
        rows = ends.points.copy()
        rows[:, steady.roles] = np.where(is_fading, Role.invader, rows[:, steady.roles])
        is_kept = ~(self.is_critical & (steady.level(rows) == 0))
        found = self._add_invasions(self.invasion.pinned(rows[is_kept]), is_certain=False)
        self._faded |= set(self._keys(found.points[found.is_found]))

    def _add_invasions(self, rows: Floats, is_certain: bool) -> Vertices:
        found = self._solved("transcritical", rows)
        (index,) = np.nonzero(found.is_found)
        found.tangents[index[~is_linear_in_invaders(self.invasion, found.points[index])]] = np.nan
        has_power = is_certain and self.steady.logs.structure.has_power and not found.is_found.all()
        self.has_power_threshold |= has_power
        self._add("transcritical", rows, found, is_certain and not has_power)
        return found
