"""An unstable cycle grows abruptly towards a homoclinic loop, so its branch is ended on that loop itself."""

import numpy as np

from scanner.analysis.branches.joining import Branch, Vertex
from scanner.analysis.branches.mesh import MeshPoint, ParameterLine
from scanner.analysis.limit_sets import find_limit_sets
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.planar.borders import separatrices
from scanner.theory.curves.homoclinic import LOOPS, UNKNOWN
from scanner.theory.curves.one_parameter import OneParameter

REACH, PARTS, ROUNDS = 3, 16, 7  # the loop is sought within so many steps, which are cut up so often
PATIENCE = 30  # periods of the last cycle


def end_on_loops(
    line: ParameterLine, theory: OneParameter, mesh: list[MeshPoint], branches: list[Branch]
) -> None:
    by_saddle = {point.value for point in mesh[1:-1] if any(at.kind == "saddle" for at in point.equilibria)}
    folds = [branch.rows[end] for branch in branches if branch.is_stable for end in (0, -1)]
    for branch in (each for each in branches if each.is_cycle and not each.is_stable):
        for end, inner, sense in ((0, -1, -1), (-1, 0, 1)):
            (value, high, low, period, _, _), other = branch.rows[end], branch.rows[inner]
            if value in by_saddle and branch.rows[end] not in folds and high - low >= other[1] - other[2]:
                far = value + sense * REACH * np.interp(value, line.values, np.gradient(line.values))
                with np.errstate(all="ignore"):
                    rows = _loop(
                        line,
                        theory,
                        value,
                        float(np.clip(far, *line.values[[0, -1]])),
                        (high + low) / 2,
                        period,
                    )
                branch.rows = branch.rows + rows if end else rows + branch.rows


def _loop(
    line: ParameterLine, theory: OneParameter, near: float, far: float, middle: float, period: float
) -> list[Vertex]:
    """The row of the first homoclinic loop on the way, if that swings across the level `middle`."""
    loop = None
    for _ in range(ROUNDS):
        values = np.linspace(near, far, PARTS + 1)
        if (found := theory.loop_fates(values)) is None:
            break
        steps, kinds = np.nonzero((found != found[0]) & (found != UNKNOWN) & (found[0] != UNKNOWN))
        if not len(steps):
            break
        (near, far), loop = values[steps[0] - 1 : steps[0] + 1], LOOPS[kinds[0]]
    if loop is None:
        return []
    (limit_sets,) = find_limit_sets(line.model, {**line.fixed, line.name: near}, line.solver)
    space, (side, turns) = PhaseSpace(limit_sets), loop
    for saddle in [at for at in limit_sets.equilibria if at.kind == "saddle"][:1]:
        for orbit in separatrices(space, saddle, PATIENCE * period):
            u = orbit.smoothed().u
            extremes = np.r_[saddle.u, u[np.flatnonzero(np.diff(np.diff(u) > 0))[:turns] + 1]]
            if side * (u[0] - saddle.u) > 0 and extremes.min() < middle < extremes.max():
                return [Vertex(float(near), float(extremes.max()), float(extremes.min()), np.inf)]
    return []
