"""Where the state without infection changes its stability, though no eigenvalue passes through zero."""

from collections.abc import Callable
from functools import partial

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.theory.curves.bisection import PACE, CurveBisection
from scanner.theory.curves.defining import DOMAIN
from scanner.theory.curves.diagram import Diagram, TracedCurve
from scanner.theory.curves.plane import Plane, lattice
from scanner.theory.curves.polylines import LOST
from scanner.theory.equilibria.roots import halved

WIDTH, BESIDE = 1e-7, 4e-3  # of the square
FreeState = Callable[[Floats], tuple[Mask, Mask]]  # at these places: whether it is stable, and they are valid


def add_threshold(
    diagram: Diagram, plane: Plane, is_stable: Callable[[Floats], Integers], lines: int
) -> None:
    """By bisection: under forcing or a power law, and where R0 is 1 throughout. -1 is outside the domain."""
    for points, ends in CurveBisection(
        is_stable, plane.is_line, width=WIDTH, pace=PACE._replace(longest=0.025)
    ).followed([], lines):
        around = [
            is_stable((points[at] + BESIDE * lattice(3, 0).reshape(-1, 2) - BESIDE / 2).clip(0, 1))
            for at in (0, -1)
        ]
        first, last = (
            DOMAIN if end == LOST and -1 in own else end for end, own in zip(ends, around, strict=True)
        )
        diagram.add(TracedCurve("transcritical", points), (first, last))


def jumps_along_edges(plane: Plane, free_state: FreeState) -> list[TracedCurve]:
    """Along an edge such as b = 0, a saddle meets that state and takes its stability."""

    def edge(axis: int, along: Floats, inset: float = 0.0) -> Floats:
        return np.insert(along[:, None], axis, inset, axis=1)

    def jumps(axis: int, along: Floats) -> Mask:
        is_stable, is_valid = free_state(np.vstack([edge(axis, along), edge(axis, along, 1e-30)]))
        return np.not_equal(*np.split(is_stable, 2)) & is_valid[: len(along)]

    ticks, lines = np.linspace(0, 1, 129), []
    for axis in (axis for axis, scale in enumerate(plane.scales.values()) if scale.grid[0] == 0):
        inside = np.pad(jumps(axis, ticks), 1)
        (change,) = np.nonzero(inside[1:] != inside[:-1])
        low, high = np.pad(ticks, 1, mode="edge")[[change, change + 1]]
        ends = halved(partial(jumps, axis), low, high, inside[change], 26)[0]
        lines += [TracedCurve("transcritical", edge(axis, pair)) for pair in ends.reshape(-1, 2)]
    return lines
