"""From the equilibria and cycles at each point of a mesh to continuous branches."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from scanner.analysis.branches.mesh import MeshPoint
from scanner.analysis.limit_sets import LimitSet, SteadyState
from scanner.regimes import Regime

JUMP = 0.7  # in u: cycles whose peaks differ by more at neighbouring points are not one branch
SAME_BRANCH = 0.2  # in u, between a cycle that was continued and the line through those of the mesh
UNRELATED = 1e9  # the gap between limit sets of different kinds, for an assignment needs finite costs


class Vertex(NamedTuple):
    """The parameter, the extremes of u, and those of the formula that is shown in its place, if any."""

    value: float
    high: float
    low: float
    period: float = np.nan
    most: float = np.nan
    least: float = np.nan


@dataclass
class Branch:
    """Of equilibria or cycles of one stability."""

    is_cycle: bool
    is_stable: bool
    rows: list[Vertex] = field(default_factory=list)


def equilibrium_branches(mesh: list[MeshPoint]) -> list[Branch]:
    branches = joined(mesh, [point.equilibria for point in mesh])
    _reach_zero(branches, mesh)
    return branches


def cycle_branches(mesh: list[MeshPoint]) -> list[Branch]:
    decided = [point for point in mesh if point.limit_sets.regime != Regime.undecided]
    return joined(decided, [point.limit_sets.cycles for point in decided], JUMP)


def extend(branches: list[Branch], rows: list[Vertex]) -> None:
    """By a stretch of stable cycles: the branch that it overlaps, or else by a new one."""
    values, high = np.transpose(rows)[:2]
    for branch in branches:
        known = np.transpose(branch.rows)
        gaps = np.abs(np.interp(values, known[0], known[1], np.nan, np.nan) - high)
        if (gaps < SAME_BRANCH).sum() > (gaps >= SAME_BRANCH).sum():
            branch.rows = sorted([*branch.rows, *compress(rows, np.isnan(gaps))])
            return
    branches.append(Branch(True, True, sorted(rows)))


def joined(
    mesh: list[MeshPoint], found: Sequence[Sequence[LimitSet]], widest: float = UNRELATED
) -> list[Branch]:
    branches: list[Branch] = []
    ends: list[Branch] = []
    for point, before, after in zip(mesh, [(), *found], found, strict=False):
        matches, previous, ends = _matches(before, after, widest), ends, []
        for index, at in enumerate(after):
            branch = previous[matches[index]] if index in matches else None
            if branch is None or branch.is_stable != at.is_stable:
                branch = Branch(at.kind == "cycle", at.is_stable, branch.rows[-1:] if branch else [])
                branches.append(branch)
            shown = point.shown.get(id(at), ())
            branch.rows.append(Vertex(point.value, *_extremes(at), getattr(at, "period", np.nan), *shown))
            ends.append(branch)
    return branches


def _matches(before: Sequence[LimitSet], after: Sequence[LimitSet], widest: float) -> dict[int, int]:
    """For each of `after` that continues one of `before`, the index of that one."""
    gaps = np.full((len(after), len(before)), UNRELATED)
    for new, old in np.ndindex(gaps.shape):
        a, b = before[old], after[new]
        if a.kind == b.kind:
            gaps[new, old] = 0 if a.kind == "free" else abs(_extremes(a)[0] - _extremes(b)[0])
        if isinstance(a, SteadyState) and isinstance(b, SteadyState) and a.amounts and b.amounts:
            # Equilibria continue each other only if they have the same strains and hosts.
            one, other = np.array([*a.amounts.values()]), np.array([*b.amounts.values()])
            is_alike = ((one > 0) == (other > 0)).all() and (a.kind == "free") == (b.kind == "free")
            gaps[new, old] = np.abs(np.log(one[one > 0] / other[one > 0])).sum() if is_alike else UNRELATED
    pairs = zip(*linear_sum_assignment(gaps), strict=True)
    return {int(new): int(old) for new, old in pairs if gaps[new, old] < widest}


def _extremes(at: LimitSet) -> tuple[float, float]:
    return (at.u, at.u) if isinstance(at, SteadyState) else (at.high, at.low)


def _reach_zero(branches: list[Branch], mesh: list[MeshPoint]) -> None:
    """A branch ends on the disease-free state at a transcritical point, which on a log axis is far away."""
    for a, b in pairwise(mesh):
        before, after = a.equilibria, b.equilibria
        is_crossed = before and after and before[0].is_stable != after[0].is_stable
        if is_crossed and before[0].kind == after[0].kind == "free" and abs(len(before) - len(after)) == 1:
            point, end = (a, -1) if len(before) > len(after) else (b, 0)
            lowest = next((at.u for at in point.equilibria if at.kind != "free"), None)
            for rows in (branch.rows for branch in branches):
                if rows[end][:2] == (point.value, lowest):
                    zero = Vertex(
                        (a.value + b.value) / 2, -np.inf, -np.inf, np.nan, *a.shown.get(id(before[0]), ())
                    )
                    rows.insert(len(rows) if end else 0, zero)
