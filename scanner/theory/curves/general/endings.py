"""Why a curve of equilibria stopped, where the follower could only say that it did."""

import numpy as np

from scanner.theory.columns import record_rows, stacked
from scanner.theory.curves.defining import COLLISION, DOMAIN, FADED
from scanner.theory.curves.follower import Path
from scanner.theory.curves.general.systems import OUT_OF_RANGE, EquilibriumCurve
from scanner.theory.curves.polylines import LOST

SLOW = 1e-3  # the share of a step that moves the place, below which rounding may stop a curve early
NEAR = 1e-5


def with_named_ends(system: EquilibriumCurve, paths: list[Path], vast: str = OUT_OF_RANGE) -> list[Path]:
    """`vast` names an end at which an amount grows without bound."""
    if not paths:
        return paths
    steady, names = system.steady, np.array([path.ends for path in paths], object).ravel()
    ends = stacked([record_rows(path.vertices, [0, -1]) for path in paths])
    (index,) = np.nonzero(np.isin(names, (LOST, OUT_OF_RANGE)))
    points, outwards = ends.points[index], ends.tangents[index] * np.where(index % 2, 1, -1)[:, None]
    speed, ahead = np.linalg.norm(outwards[:, :2], axis=1), points.copy()
    ahead[:, :2] = (points[:, :2] + NEAR * outwards[:, :2] / speed[:, None]).clip(0, 1)
    is_slow = (speed < SLOW) | (names[index] == OUT_OF_RANGE)
    cases = {
        COLLISION: (np.abs(steady.linear(points).switch) < NEAR).any(axis=1) & ~is_slow,
        FADED: is_slow & system.fading(points, outwards).any(axis=1),
        vast: is_slow,
        DOMAIN: ~steady.atlas.admits(steady.values(ahead)),
    }
    names[index] = np.select(list(cases.values()), list(cases), LOST).tolist()
    return [path._replace(ends=tuple(own)) for path, own in zip(paths, names.reshape(-1, 2), strict=True)]
