"""The borders between regimes in a slice of a map, each measured against the curve that explains it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Columns, Floats, Integers
from scanner.maps.layers import attractor_codes
from scanner.models.contract import Model
from scanner.regimes import DECIDED, Regime
from scanner.theory.compare.offsets import Crossings
from scanner.theory.curves.diagram import TOO_LARGE, TracedCurve
from scanner.theory.curves.plane import Plane, neighbours
from scanner.theory.curves.polylines import distances
from scanner.theory.curves.results import Untraced, untraced_in
from scanner.theory.curves.tracing import Tracer

if TYPE_CHECKING:
    import xarray

REACH = 1.0  # cells. A curve that passes between two grid points is within 0.5 of the middle between them.
# Pairs. Beyond the plane, a point beside a Hopf curve can take seconds.
MOST_BISECTED, FEW_BISECTED, FEWEST_BISECTED = 4000, 400, 24
MEETING, COARSE = 5e-5, 1e-3  # of the square
LAST_STAGE = 2
UNTRACED = "untraced"

# The curves across which each count can change. The first count that differs chooses among nearby curves.
CAUSES = {
    "stable_free": ("transcritical",),
    "stable_endemic": ("fold", "hopf", "border"),
    "stable_cycles": ("homoclinic", "cycle-fold", "period-doubling", "torus"),
}
KINDS = [kind for kinds in CAUSES.values() for kind in kinds]


@dataclass(frozen=True)
class Boundary:
    """The pairs of neighbouring points that have these two regimes, and one explanation.

    Attributes:
        curve: The kind of curve that explains them; None if no curve is within a cell; "untraced" for
            what theory has no curves for: irregular attractors, the cycles of a very large model, and
            under forcing all but the invasion.
        distance: The largest distance in cells from the middle of a pair to such a curve, or else to any.
        at: The middle of that pair.
        offset: For each axis, how far the curve lies from the boundary at most, once that is bisected.
    """

    regimes: tuple[str, str]
    curve: str | None
    pairs: int
    distance: float | None
    at: dict[str, float]
    offset: dict[str, float]


def measure_boundaries(
    model: Model, plane: Plane, dataset: xarray.Dataset
) -> tuple[tuple[Boundary, ...], tuple[Untraced, ...]]:
    layers = _layers_in(plane, dataset)
    first, second = _pairs(layers["regime"])
    if not first.size:
        return (), ()
    middle = (first + second).T / 2
    changed = {name: layer[tuple(first)] != layer[tuple(second)] for name, layer in layers.items()}
    cause = np.select([changed[name] for name in CAUSES], list(CAUSES), "")
    is_untraced = changed["stable_irregular"] | (bool(model.forcing_period) & (cause != "stable_free"))
    count, width = _effort(model)
    some = np.flatnonzero(~is_untraced)[:: (~is_untraced).sum() // count + 1]
    # The slow curves of cycles are traced only while a boundary lacks its curve.
    of_cycles = middle[(cause == "stable_cycles") & ~is_untraced]
    tracer, crossings = Tracer(plane, with_criticality=bool(len(of_cycles))), None
    for stage, diagram in enumerate([tracer.diagram] if model.forcing_period else tracer.stages()):
        lines = diagram.lines
        apt = [each for each in lines if each.kind in CAUSES["stable_cycles"]]
        if stage == LAST_STAGE or (_in_cells(plane, of_cycles, apt) <= REACH).all():
            ends = np.array([first, second])
            crossings = crossings or Crossings.between(
                plane, attractor_codes(layers), ends, some, lines, width
            )
            if crossings.lie_on(lines, max(MEETING, width)):
                break
    assert crossings is not None
    is_untraced |= (cause == "stable_cycles") & any(gap.reason == TOO_LARGE for gap in diagram.gaps)

    gaps = {kind: _in_cells(plane, middle, [each for each in lines if each.kind == kind]) for kind in KINDS}
    table = np.array([*gaps.values(), np.where(is_untraced, REACH, np.inf)])
    kinds = [*KINDS, UNTRACED]
    is_apt = np.array([np.isin(cause, [name for name in CAUSES if kind in CAUSES[name]]) for kind in kinds])
    is_near = table <= REACH
    offsets = np.array(
        [crossings.offsets(len(middle), [at for at in lines if at.kind == kind]) for kind in kinds]
    )
    is_met = is_near & (np.linalg.norm(offsets[..., :2], axis=2) < max(MEETING, width))
    # Best is a curve on which the bisected boundary lies, and next one of a kind that can cause the change.
    best = (np.minimum(table, 1e6) + 2 * REACH * (~(is_apt & is_near) + 2.0 * ~is_met)).argmin(axis=0)
    distance, offset = table[best, np.arange(len(best))], offsets[best, np.arange(len(best)), 2:]
    best = np.where(distance <= REACH, best, -1)
    regimes = np.sort([layers["regime"][tuple(first)], layers["regime"][tuple(second)]], axis=0)
    groups, group = np.unique(np.vstack([regimes, best]).T, axis=0, return_inverse=True)
    found = []
    for number, (one, other, kind) in enumerate(groups):
        (members,) = np.nonzero(group == number)
        worst = members[distance[members].argmax()]
        at = {
            name: float(np.interp(cell, np.arange(len(scale.grid)), scale.grid))
            for (name, scale), cell in zip(plane.scales.items(), middle[worst], strict=False)
        }
        curve = kinds[kind] if kind >= 0 else None
        largest = float(distance[worst]) if np.isfinite(distance[worst]) and curve != UNTRACED else None
        most = zip(plane.scales, np.fmax.reduce(offset[members]), strict=False)
        own = {name: float(gap) for name, gap in most if curve and np.isfinite(gap)}
        found.append(Boundary((Regime(one).name, Regime(other).name), curve, len(members), largest, at, own))
    return tuple(found), untraced_in(plane, diagram)


def _effort(model: Model) -> tuple[int, float]:
    """How many pairs are bisected, and to what width in the square if not to the full."""
    if model.kind == "built-in":
        return MOST_BISECTED, 0.0
    from scanner.coordinates.building import system_of  # the first need of JAX

    return (FEW_BISECTED, 0.0) if system_of(model).reduces_to_level else (FEWEST_BISECTED, COARSE)


def _layers_in(plane: Plane, dataset: xarray.Dataset) -> Columns:
    """With x along the first axis and y along the second, both ascending."""
    axes = plane.experiment.varied
    held = {name: int(np.argmax(axes[name] == value)) for name, value in plane.slice.held.items()}
    order = np.ix_(*(np.unique(axes[name], return_index=True)[1] for name in plane.scales))
    names = [name for name in ("regime", "stable_irregular", *CAUSES) if name in dataset.data_vars]
    layers = {name: dataset[name].isel(held).transpose(*plane.scales).values[order] for name in names}
    layers.setdefault("stable_irregular", 0 * layers["regime"])
    return {name: layer.reshape(len(layer), -1) for name, layer in layers.items()}


def _pairs(regime: Integers) -> tuple[Integers, Integers]:
    """The indices of both points of each pair of neighbours whose decided regimes differ."""
    edges = neighbours(regime.shape)
    ends = regime.ravel()[edges]
    is_pair = (ends[0] != ends[1]) & np.isin(ends, DECIDED).all(axis=0)
    first, second = np.stack(np.unravel_index(edges[:, is_pair], regime.shape), axis=1)
    return first, second


def _in_cells(plane: Plane, middle: Floats, lines: list[TracedCurve]) -> Floats:
    """The distance of each pair from the nearest of the lines."""
    gaps = np.full(len(middle), np.inf)
    for line in lines:
        cells = np.zeros(line.points.shape)
        for axis, scale in enumerate(plane.scales.values()):
            cells[:, axis] = scale.cell(line.points[:, axis])
        gaps = np.minimum(gaps, distances(middle, cells))
    return gaps
