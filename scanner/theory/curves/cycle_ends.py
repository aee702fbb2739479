"""Where stable cycles end between the points of a lattice: the seeds of folds and period doublings."""

from collections.abc import Iterator

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.columns import record_rows
from scanner.theory.curves.plane import Plane, lattice, midline, neighbours
from scanner.theory.curves.polylines import TracedCurve, normals
from scanner.theory.equilibria.contract import EquilibriumTheory
from scanner.theory.orbits.closing import ClosedOrbits, closed
from scanner.theory.orbits.flows import Flows, flows_at, moved
from scanner.theory.orbits.search import find_cycles
from scanner.theory.orbits.segments import MultipleShooting

LINES, COSTLY_LINES = 25, 11
MOST_EDGES, MOST_LAPS, SHORTEST_SHARE = 20, 4, 2e-3
# In the logarithm of the level. The equations degenerate as a cycle shrinks to a point.
LEAST_AMPLITUDE = 0.05


def least_amplitude(flows: Flows) -> float:
    """In a model of any shape, the level may vary little on a cycle that is far from small."""
    return (
        0.0 if flows.dynamics.is_forced else LEAST_AMPLITUDE / 25 if flows.dynamics.logs else LEAST_AMPLITUDE
    )


def cycle_ends(
    theory: EquilibriumTheory, plane: Plane, guides: list[TracedCurve], found: list[TracedCurve]
) -> Iterator[tuple[MultipleShooting, ClosedOrbits, Floats, bool]]:
    """Stable cycles that end on an edge which no curve found so far crosses; and whether a guide does."""
    points, start, stop = _edges(plane, LINES if theory.is_exhaustive else COSTLY_LINES, guides)
    flows, endemic = flows_at(theory, plane.values(points))
    orbits = find_cycles(flows, endemic)[0]
    laps = np.minimum(orbits.laps, MOST_LAPS + 1).astype(int)
    counts = np.zeros((len(points), MOST_LAPS + 2), int)
    np.add.at(counts, (orbits.point, laps), 1)
    is_lost = (start[:, None] == orbits.point) & (counts[stop][:, laps] < counts[orbits.point, laps])
    edges, row = np.nonzero(is_lost & (laps <= MOST_LAPS))
    near, far = points[start[edges]], points[stop[edges]]
    amplitude = (orbits.high - orbits.low)[row]
    orbits, last = _carried(theory, plane, flows, record_rows(orbits, row), near, far)
    # A cycle that ends at a Hopf point or a homoclinic loop may yet have folded just before.
    is_explained = crosses(near, far, [each for each in guides if each.criticality != "subcritical"])
    is_critical, tried = np.abs(orbits.multiplier) > 0.8, 0
    is_wanted = (orbits.high - orbits.low > least_amplitude(flows)) & (orbits.multiplier.imag == 0)
    shrinks_to_focus = is_explained & is_critical & (orbits.high - orbits.low < amplitude / 2)
    is_wanted &= ~shrinks_to_focus
    for k in np.lexsort((-np.abs(orbits.multiplier), is_explained, orbits.laps, ~is_critical)):
        if is_wanted[k] and tried < MOST_EDGES and not crosses(near[[k]], far[[k]], found)[0]:
            tried += 1 if is_critical[k] else 5
            own = moved(theory, flows, orbits.point[[k]], plane.values(last[[k]]))
            orbit, edge = record_rows(orbits, np.array([k])), np.array([last[k], far[k]])
            yield MultipleShooting(theory, plane, own), orbit, edge, is_explained[k]


def _edges(plane: Plane, lines: int, guides: list[TracedCurve]) -> tuple[Floats, Integers, Integers]:
    """Points, and the indices of each edge from one to another: on a lattice, and away from Hopf curves."""
    if len(plane.scales) == 1:
        grid = midline(np.linspace(1e-6, 1 - 1e-6, lines**2 // 3))[:, None]
    else:
        grid = lattice(lines, inset=1e-4)
    points, (first, second) = [grid.reshape(-1, 2)], neighbours(grid.shape)
    hopfs = (each.points for each in guides if each.kind == "hopf" and each.criticality != "supercritical")
    for line in hopfs:
        at = np.unique(np.linspace(0, len(line) - 2, 7).astype(int)[1:-1])
        ends = normals(line, at)[:, None] * [[1], [1e-3]]
        points += [(line[at, None] + reach * ends).reshape(-1, 2) for reach in (-0.04, 0.04)]
    inner = np.arange(len(points[0]) + 1, sum(map(len, points)), 2)
    start, stop = np.r_[first, second, inner], np.r_[second, first, inner - 1]
    return np.vstack(points).clip(1e-6, 1 - 1e-6), start, stop


def _carried(
    theory: EquilibriumTheory, plane: Plane, flows: Flows, orbits: ClosedOrbits, near: Floats, far: Floats
) -> tuple[ClosedOrbits, Floats]:
    """Each cycle, as far along its edge as single shooting keeps it stable; and that place."""
    reached, step = np.zeros(len(near)), np.full(len(near), 0.25)
    while len(left := np.flatnonzero((step > SHORTEST_SHARE) & (reached < 0.999))):
        share = np.minimum(reached + step, 0.999)[left]
        places = near[left] + share[:, None] * (far - near)[left]
        there = moved(theory, flows, orbits.point[left], plane.values(places))
        found, which = closed(there, np.arange(len(left)), orbits.z[left], orbits.laps[left])
        is_same = found.is_stable & (np.abs(found.high - orbits.high[left[which]]) < 0.7)
        for whole, part in zip(orbits[1:], found[1:], strict=True):
            whole[left[which[is_same]]] = part[is_same]
        reached[left[which[is_same]]] = share[which[is_same]]
        step[np.delete(left, which[is_same])] /= 3
        step[left] *= 0.95  # so that no edge takes long
    return orbits, near + reached[:, None] * (far - near)


def crosses(near: Floats, far: Floats, curves: list[TracedCurve]) -> Mask:
    def side(start: Floats, stop: Floats, point: Floats) -> Mask:
        along, offset = stop - start, point - start
        return np.asarray(along[..., 0] * offset[..., 1] > along[..., 1] * offset[..., 0])

    a, b, found = near[:, None], far[:, None], np.zeros(len(near), bool)
    for c, d in ((each.points[:-1], each.points[1:]) for each in curves):
        found |= ((side(a, b, c) != side(a, b, d)) & (side(c, d, a) != side(c, d, b))).any(axis=1)
    return found
