"""The curves on which a stable equilibrium is gained or lost, for a model of any shape, by bisection."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scanner.arrays import Floats, Integers
from scanner.theory.curves.plane import Plane, lattice, midline, neighbours
from scanner.theory.curves.polylines import TracedCurve, chains
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.equilibria.roots import halved
from scanner.theory.equilibria.searched import RestPoints, SearchedTheory

LINES, HALVINGS, MOST_IN_A_CELL = 33, 16, 3
GUESSES = 4  # enough for two stable equilibria at each end of a bracket
SECOND_LOOKS = 2  # at the nodes beside a change, with guesses from their neighbours
BACK = 30  # widths of the last bracket, over which a vanishing eigenvalue or amount is seen to vanish
MEETING = 1e-3  # of the largest amount: equilibria this near to each other are taken to meet


class Vertex(NamedTuple):
    """`faces` has the equilibrium's filled compartments and its invader, which keep crossing curves apart."""

    kind: str
    faces: tuple[tuple[int, ...], int]
    point: Floats
    level: float


class _Search:
    """Random starts may miss an equilibrium near its fold, so those found nearby are starts too."""

    def __init__(self, theory: SearchedTheory, plane: Plane) -> None:
        self.theory, self.plane = theory, plane
        self.places, self.states = np.empty((0, 2)), np.empty((0, len(theory.logs.names)))

    def rest_points(self, points: Floats, draws: int) -> RestPoints:
        own, _, is_valid = self.theory.solved(self.plane.values(points))
        guesses = None
        if len(self.places):
            nearest = KDTree(self.places).query(points, GUESSES)[1]
            guesses = self.states[nearest % len(self.places)]  # a missing neighbour has the index len
        found = self.theory.rest_points(own, is_valid, draws, guesses)
        is_kept = found.is_stable & (found.level > 0)
        self.places = np.concatenate([self.places, points[found.point[is_kept]]])
        self.states = np.concatenate([self.states, found.y[is_kept]])
        return found


def stability_changes(theory: EquilibriumTheory, plane: Plane) -> list[TracedCurve]:
    """Under forcing, only those of the state without infection."""
    if isinstance(theory, SearchedTheory) and not theory.model.forcing_period:
        search = _Search(theory, plane)
        return _bisected(plane, partial(_codes, search), partial(_named, search))

    def codes(points: Floats) -> Integers:
        found = theory.equilibria(plane.values(points))
        return np.where(found.is_valid, found.free_is_stable, -1)

    def named(low: Floats, high: Floats) -> list[Vertex]:
        return [Vertex("transcritical", ((), 0), point, 0.0) for point in (low + high) / 2]

    return _bisected(plane, codes, named)


def _bisected(
    plane: Plane, codes_at: Callable[[Floats], Integers], named: Callable[[Floats, Floats], list[Vertex]]
) -> list[TracedCurve]:
    """The curves across which a code changes. With one axis, each is a vertical line."""
    if len(plane.scales) == 1:
        (scale,) = plane.scales.values()
        ticks = np.union1d(scale.position(scale.grid), np.linspace(0, 1, 4 * LINES)).clip(1e-6, 1 - 1e-6)
        grid = midline(ticks)[:, None]
    else:
        grid = lattice(LINES)
    points, edges = grid.reshape(-1, 2), neighbours(grid.shape)
    codes = codes_at(points)
    for _ in range(SECOND_LOOKS):
        if len(beside := np.unique(edges[:, codes[edges[0]] != codes[edges[1]]])):
            codes[beside] = codes_at(points[beside])
    ends, outcomes = points[edges], codes[edges]
    found: list[Vertex] = []
    for _ in range(MOST_IN_A_CELL):
        differs = (outcomes[0] != outcomes[1]) & (outcomes >= 0).all(axis=0)
        ends, outcomes = ends[:, differs], outcomes[:, differs]
        if not differs.any():
            break
        low, high = halved(codes_at, ends[0], ends[1], outcomes[0], HALVINGS)
        # One missed equilibrium leads a bracket astray. By now there are better guesses for it.
        astray = codes_at(low) == codes_at(high)
        low[astray], high[astray] = halved(
            codes_at, ends[0, astray], ends[1, astray], outcomes[0, astray], HALVINGS
        )
        found += named(low, high)
        ends[0], outcomes[0] = high, codes_at(high)
    if len(plane.scales) == 1:
        upright = np.array([[0, -0.5], [0, 0], [0, 0.5]])
        return [TracedCurve(at.kind, at.point + upright, level=at.level) for at in found]
    return [
        TracedCurve(kind, points)
        for kind, faces in dict.fromkeys((at.kind, at.faces) for at in found)
        for points in chains(np.array([at.point for at in found if (at.kind, at.faces) == (kind, faces)]))
    ]


def _codes(search: _Search, points: Floats) -> Integers:
    """Equal where the stable equilibria have the same compartments filled; -1 where none was found at all."""
    found = search.rest_points(points, 1)
    weights = np.random.default_rng(0).integers(1, 2**20, found.y.shape[1] + 1)
    is_filled = (found.y > 0) & ~(search.theory.logs.bounded & (found.y > 1 - 1e-9))
    marks = (weights[0] + ((found.y > 0) + 2 * is_filled) @ weights[1:]) ** 2 % 1_000_003 * found.is_stable
    codes = np.bincount(found.point, marks, len(points)).astype(int)
    return np.where(np.isin(np.arange(len(points)), found.point), codes, -1)


def _named(search: _Search, low: Floats, high: Floats) -> list[Vertex]:
    """One vertex for each bracket, named for the eigenvalue that vanishes in it, if one does."""
    step = BACK * (high - low)
    points = np.stack([low, low - step, high, high + step], axis=1)
    found = search.rest_points(points.reshape(-1, 2).clip(0, 1), 2)
    vertices = []
    for near in np.flatnonzero(found.is_stable & (found.point % 2 == 0)):
        (back,) = np.nonzero((found.point == found.point[near] + 1) & found.is_stable)
        y, leading, bracket = found.y[near], found.leading[near], found.point[near] // 4
        gaps = np.abs(found.y - y).max(axis=1) / (y.max() + 1e-300)
        if not len(back) or leading.real < 0.5 * found.leading[back[gaps[back].argmin()]].real:
            continue
        is_met = (found.point // 4 == bracket) & (found.point % 2 == 0) & (gaps < MEETING)
        persists = (is_met & (found.point != found.point[near])).any()
        kind = (
            "hopf" if abs(leading.imag) > 1e3 * abs(leading.real) else "transcritical" if persists else "fold"
        )
        values, vectors = np.linalg.eig(found.matrix[near].T)  # a left eigenvector lies on the invader alone
        invader = search.theory.logs.siphons[:, np.abs(vectors[:, values.real.argmax()]).argmax()].argmax()
        faces = tuple(np.flatnonzero(y).tolist()), int(invader) * (kind == "transcritical")
        vertices.append((bracket, Vertex(kind, faces, (low + high)[bracket] / 2, float(found.level[near]))))
    # Where two equilibria meet, the one with fewer compartments stands for both.
    return list(dict(sorted(vertices, key=lambda entry: -len(entry[1].faces[0]))).values())
