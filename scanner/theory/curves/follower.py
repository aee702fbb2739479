"""The one path follower: a step along the tangent, and a correction square to it (pseudo-arclength).

A point is a row that begins with its place in the unit square. What else it holds, and how it is corrected,
is up to the `Equations`. Many paths advance together, since a call costs more than its rows.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import record_rows, stacked
from scanner.theory.curves.plane import in_square
from scanner.theory.curves.polylines import CLOSED, EDGE, LOST, distances

AT_EDGE = 1e-7  # of the square: the rest of the way is taken along the tangent
LANDINGS = 2  # failures on an edge, after which a path only nears it: a parameter of zero may be singular
CORNER_MISS = 1e-4
MOST_CUTS, MOST_FAILURES = 60, 6  # of a bracket


class Vertices(NamedTuple):
    """Points of curves, or NaN where none was found.

    Attributes:
        tangents: Of length one in the measured coordinates, and zero in those that only label a point.
        bounds: A column for each of `Equations.ends`, positive while the curve is wanted. Where one is minus
            infinity the curve ends at its last vertex, and otherwise at that bound's zero.
    """

    points: Floats
    tangents: Floats
    bounds: Floats

    @property
    def is_found(self) -> Mask:
        return np.asarray(np.isfinite(self.tangents[:, 0]))

    @property
    def is_wanted(self) -> Mask:
        return self.is_found & (self.bounds > 0).all(axis=1) & in_square(self.points)

    def reversed(self) -> "Vertices":
        return Vertices(self.points[::-1], -self.tangents[::-1], self.bounds[::-1])

    def put(self, index: Integers, new: "Vertices") -> None:
        for whole, part in zip(self, new, strict=True):
            whole[index] = part


class Pace(NamedTuple):
    """Lengths are in the measured coordinates.

    Attributes:
        turn: The largest angle between successive tangents.
        corner: A step this short may turn by any angle.
        ending: The longest step that may cross a bound.
        accuracy: To which a zero is located along the curve.
        sag, chord: How far a chord of the finished polyline may stray, and how long it may be in the square.
    """

    first: float = 0.02
    longest: float = 0.1
    shortest: float = 1e-8
    most: int = 600
    turn: float = 0.3
    corner: float = 0.0
    ending: float = 1e-3
    accuracy: float = 1e-10
    sag: float = 1e-5
    chord: float = 0.01


class Equations(Protocol):
    """`weights` belong to the first coordinates, in which lengths are measured. `ends` name the bounds."""

    @property
    def weights(self) -> Floats: ...

    @property
    def pace(self) -> Pace: ...

    @property
    def ends(self) -> tuple[str, ...]: ...

    def corrected(self, guesses: Floats, normals: Floats, reach: Floats) -> Vertices:
        """The curve's points within about `reach` of the guesses, square to the normals and heading along."""


class Path(NamedTuple):
    """`ends` say why it stops at its first vertex and at its last."""

    vertices: Vertices
    ends: tuple[str, str]


class Zeros(NamedTuple):
    """Where the test in a `column` changes sign, after a `vertex` of a `path`; or has a pole.

    `values` has the tests at the vertices of each path.
    """

    vertices: Vertices
    path: Integers
    vertex: Integers
    column: Integers
    is_pole: Mask
    values: list[Floats]


Test = Callable[[Vertices], Floats]  # a column for each question, with NaN where it has no answer


def measured(equations: Equations, rows: Floats) -> Floats:
    return rows[..., : len(equations.weights)] * equations.weights


def length(equations: Equations, rows: Floats) -> Floats:
    return np.sqrt((measured(equations, rows) ** 2).sum(axis=-1))


def curves_through(equations: Equations, seeds: Vertices, family: Integers | None = None) -> list[Path]:
    """Each curve through one of the seeds, once and filled in. Seeds of different families share none."""
    family = np.zeros(len(seeds.points), int) if family is None else family
    is_left, paths = seeds.is_wanted, []
    while is_left.any():
        (left,) = np.nonzero(is_left)
        chosen = left[np.unique(family[left], return_index=True)[1]]
        new = filled(equations, both_ways(equations, record_rows(seeds, chosen)))
        is_left[chosen], members = False, _groups(family, left)
        for seed, path in zip(chosen, new, strict=True):
            own = members[family[seed]]
            gaps = distances(*(measured(equations, each) for each in (seeds.points[own], path[0].points)))
            is_left[own] &= gaps > 5 * equations.pace.sag
        paths += new
    return paths


def _groups(family: Integers, index: Integers) -> dict[int, Integers]:
    order = index[np.argsort(family[index], kind="stable")]
    names, starts = np.unique(family[order], return_index=True)
    return dict(zip(names, np.split(order, starts[1:]), strict=True))


def both_ways(equations: Equations, seeds: Vertices) -> list[Path]:
    halves = onward(equations, stacked([seeds, seeds._replace(tangents=-seeds.tangents)]))
    paths = []
    for ahead, back in zip(halves, halves[len(seeds.points) :], strict=False):
        if ahead.ends[1] == CLOSED:
            paths.append(Path(ahead.vertices, (CLOSED, CLOSED)))
        else:
            before = record_rows(back.vertices.reversed(), slice(-1))
            paths.append(Path(stacked([before, ahead.vertices]), (back.ends[1], ahead.ends[1])))
    return paths


def onward(equations: Equations, seeds: Vertices) -> list[Path]:
    """From each seed along its tangent. The first end of each path is the seed, and has no name."""
    pace, count = equations.pace, len(seeds.points)
    at, beyond = (Vertices._make(map(np.copy, seeds)) for _ in range(2))
    step, bend, failures = np.full(count, pace.first), np.zeros_like(seeds.points), np.zeros(count)
    ends, left, streak = np.full(count, LOST, object), np.arange(count), np.full(count, 3)
    trail, crossed = [(left, seeds)], np.zeros(count, bool)
    for turn in range(pace.most):
        room, axis = _room(record_rows(at, left))
        is_there = room * np.linalg.norm(at.tangents[left, :2], axis=1) < AT_EDGE
        if is_there.any():
            last = record_rows(at, left[is_there])
            last.points[:, :2] += room[is_there, None] * last.tangents[:, :2]
            trail.append((left[is_there][room[is_there] > 0], record_rows(last, room[is_there] > 0)))
            ends[left[is_there]], left, room, axis = EDGE, left[~is_there], room[~is_there], axis[~is_there]
        if not len(left):
            break
        here, lands = record_rows(at, left), (room <= step[left]) & (failures[left] < LANDINGS)
        size = np.where(lands, room, np.minimum(step[left], 0.8 * room))
        found, angle, is_good = _stepped(equations, here, bend[left], size, np.where(lands, axis, -1))
        failures[left] += lands & ~is_good
        streak[left] = (streak[left] + 1) * is_good  # a step that has just failed grows back with care
        growth = np.clip(pace.turn / 2 / (angle + 1e-9), 0.7, np.minimum(1 + streak[left] ** 2 / 8, 3))
        step[left] = np.where(is_good, np.minimum(growth * size, pace.longest), size / 2.5)
        bend[left] *= is_good[:, None]  # it may be what misled

        # A long step may have jumped to another curve, so only a short one is believed to cross a bound.
        is_past = is_good & ~(found.bounds > 0).all(axis=1)
        is_hasty = is_past & (size > pace.ending) & ~np.isneginf(found.bounds).any(axis=1)
        share = np.where(found.bounds > 0, 1, here.bounds / (here.bounds - found.bounds)).min(
            axis=1, initial=1
        )
        step[left[is_hasty]] = np.maximum(0.9 * np.nan_to_num(share) * size, 0.9 * pace.ending)[is_hasty]
        is_good, is_past = is_good & ~is_hasty, is_past & ~is_hasty
        beyond.put(left[is_past], record_rows(found, is_past))
        crossed[left[is_past]] = True
        closes = is_good & ~is_past & (turn > 3) & _returns(equations, record_rows(seeds, left), here, found)
        found.put(np.flatnonzero(closes), record_rows(seeds, left[closes]))
        ends[left[closes]] = CLOSED

        moves = is_good & ~is_past
        change = (found.tangents - here.tangents) * (angle < pace.turn)[:, None] / size[:, None]
        bend[left[moves], : len(equations.weights)] = change[moves, : len(equations.weights)]
        at.put(left[moves], record_rows(found, moves))
        trail.append((left[moves], record_rows(found, moves)))
        left = left[~is_past & ~closes & (is_good | (step[left] > pace.shortest))]

    (index,) = np.nonzero(crossed)
    is_abrupt = np.isneginf(beyond.bounds[index]).any(axis=1)
    sought, is_broken = index[~is_abrupt], ~(beyond.bounds > 0)

    def least_bound(found: Vertices, which: Integers) -> Floats:
        return np.nan_to_num(np.where(is_broken[sought[which]], found.bounds, np.inf), nan=-1).min(axis=1)

    if len(sought):
        inside, outside = located(
            equations, record_rows(at, sought), record_rows(beyond, sought), least_bound
        )
        trail.append((sought, inside))
        beyond.put(sought, outside)
    for path in index:
        ends[path] = equations.ends[np.nan_to_num(beyond.bounds[path], nan=-1).argmin()]
    owners, whole = np.concatenate([own for own, _ in trail]), stacked([part for _, part in trail])
    rows = _groups(owners, np.arange(len(owners)))
    return [Path(record_rows(whole, rows[path]), ("", ends[path])) for path in range(count)]


def _room(at: Vertices) -> tuple[Floats, Integers]:
    """How far the tangent leads until it leaves the square, and along which axis it does."""
    place, heading = at.points[:, :2], at.tangents[:, :2]
    room = np.where(np.abs(heading) > 1e-15, ((heading > 0) - place) / heading, np.inf).clip(0, 1e30)
    return room.min(axis=1), room.argmin(axis=1)


def _stepped(
    equations: Equations, here: Vertices, bend: Floats, size: Floats, axis: Integers
) -> tuple[Vertices, Floats, Mask]:
    """The next vertices, how far the tangents turned, and which to trust. `axis` is of an edge to land on."""
    guesses, normals = here.points + size[:, None] * (here.tangents + size[:, None] / 2 * bend), here.tangents
    (row,), normals = np.nonzero(axis >= 0), normals * (axis < 0)[:, None]
    heading = here.tangents[row, axis[row]]
    guesses[row, axis[row]], normals[row, axis[row]] = heading > 0, np.sign(heading)
    found = equations.corrected(guesses, normals, size)
    found.points[row, axis[row]] = heading > 0  # without the rounding
    cosine = (measured(equations, found.tangents) * measured(equations, here.tangents)).sum(axis=1)
    angle, miss, pace = (
        np.arccos(cosine.clip(-1, 1)),
        length(equations, found.points - guesses),
        equations.pace,
    )
    is_smooth = (angle < pace.turn) & (miss < pace.turn * size)
    is_corner = (size <= pace.corner) & (miss < CORNER_MISS)
    return found, angle, (is_smooth | is_corner) & found.is_found & in_square(found.points)


def _returns(equations: Equations, seeds: Vertices, here: Vertices, found: Vertices) -> Mask:
    """Whether a step passes through the seed, in the direction in which the path left it."""
    chord, offset = (measured(equations, each.points - here.points) for each in (found, seeds))
    square = (chord * chord).sum(axis=1)
    share = (offset * chord).sum(axis=1) / square
    is_near = ((offset - share[:, None] * chord) ** 2).sum(axis=1) < (equations.pace.turn / 4) ** 2 * square
    is_along = (measured(equations, seeds.tangents) * chord).sum(axis=1) > 0.8 * np.sqrt(square)
    return np.asarray((share > 1e-6) & (share <= 1) & is_near & is_along)


def _between(equations: Equations, start: Vertices, stop: Vertices, share: Floats) -> Vertices:
    """Points that far along the curve, from the cubic through both ends."""
    chord, t = stop.points - start.points, share[:, None]
    size = length(equations, chord)[:, None]
    bulge = t * (1 - t) * ((1 - t) * (size * start.tangents - chord) - t * (size * stop.tangents - chord))
    bulge[:, len(equations.weights) :] = 0
    return equations.corrected(start.points + t * chord + bulge, chord / size, size[:, 0])


def located(
    equations: Equations, start: Vertices, stop: Vertices, test: Callable[[Vertices, Integers], Floats]
) -> tuple[Vertices, Vertices]:
    """Both sides of where a test changes sign, by the Illinois method. It is told which brackets it gets."""
    sides = [Vertices._make(map(np.copy, each)) for each in (start, stop)]
    left = np.arange(len(start.points))
    values, moved = np.array([test(each, left) for each in sides]), np.full(len(left), -1)
    failures = np.zeros(len(left))  # after each, the next cut is elsewhere
    for _ in range(MOST_CUTS):
        left = left[
            length(equations, sides[1].points[left] - sides[0].points[left]) > equations.pace.accuracy
        ]
        if not len(left):
            break
        share = np.nan_to_num(values[0, left] / (values[0, left] - values[1, left]), nan=0.5)
        share = np.where(failures[left] % 2, 0.5 / failures[left], share.clip(1e-3, 1 - 1e-3))
        found = _between(equations, record_rows(sides[0], left), record_rows(sides[1], left), share)
        failures[left] += ~found.is_found | (failures[left] % 2 == 1)
        cut, found = left[found.is_found], record_rows(found, found.is_found)
        value = test(found, cut)
        side = np.where(value * values[0, cut] > 0, 0, 1)
        values[1 - side, cut] /= np.where(side == moved[cut], 2, 1)
        values[side, cut], moved[cut] = np.nan_to_num(value), side
        for index, each in enumerate(sides):
            each.put(cut[side == index], record_rows(found, side == index))
        left = left[failures[left] < MOST_FAILURES]
    return sides[0], sides[1]


def zeros_of(equations: Equations, paths: Sequence[Path], test: Test, noise: Floats | float = 0) -> Zeros:
    """Between vertices at which a test has opposite signs, and exceeds its noise."""
    whole, sizes = stacked([path.vertices for path in paths]), [len(path.vertices.points) for path in paths]
    owner, values = np.repeat(np.arange(len(paths)), sizes), test(whole)
    column, row = np.nonzero((np.abs(values) > noise).T)
    signs = np.sign(values[row, column])
    changes = (np.diff(signs) != 0) & (np.diff(column) == 0) & (np.diff(owner[row]) == 0)
    first, second, column = row[:-1][changes], row[1:][changes], column[1:][changes]

    def own(found: Vertices, which: Integers) -> Floats:
        return test(found)[np.arange(len(which)), column[which]] if len(which) else np.zeros(0)

    found, _ = sides = located(equations, record_rows(whole, first), record_rows(whole, second), own)
    left = np.abs([own(each, np.arange(len(first))) for each in sides])
    is_pole = left.all(axis=0) & (
        left.max(axis=0) > 0.3 * np.abs(values[[first, second], column]).max(axis=0)
    )
    index = first - np.searchsorted(owner, owner[first])
    return Zeros(found, owner[first], index, column, is_pole, np.split(values, np.cumsum(sizes)[:-1]))


def filled(equations: Equations, paths: Sequence[Path]) -> list[Path]:
    """With vertices added, all at once, until the chords are as the pace asks."""
    pace, whole = equations.pace, stacked([path.vertices for path in paths])
    owner = np.repeat(np.arange(len(paths)), [len(path.vertices.points) for path in paths])
    for _ in range(2):
        chord = np.diff(whole.points, axis=0)
        size = length(equations, chord)
        misses = [length(equations, size[:, None] * whole.tangents[at] - chord) for at in np.s_[1:, :-1]]
        wanted = np.maximum(
            np.sqrt(np.maximum(*misses) / 4 / pace.sag), np.linalg.norm(chord[:, :2], axis=1) / pace.chord
        )
        is_open = (np.diff(owner) == 0) & (size > max(CORNER_MISS, pace.sag))
        extra = np.where(is_open & (wanted > 1.05), np.ceil(wanted) - 1, 0).astype(int)
        if not extra.any():
            break
        index = np.arange(len(extra)).repeat(extra)
        share = (np.arange(len(index)) - np.searchsorted(index, index) + 1) / (extra[index] + 1)
        new = _between(equations, record_rows(whole, index), record_rows(whole, index + 1), share)
        index, new = index[new.is_wanted] + 1, record_rows(new, new.is_wanted)
        whole = Vertices._make(
            np.insert(old, index, part, axis=0) for old, part in zip(whole, new, strict=True)
        )
        owner = np.insert(owner, index, owner[index])
    rows = _groups(owner, np.arange(len(owner)))
    return [path._replace(vertices=record_rows(whole, rows[at])) for at, path in enumerate(paths)]
