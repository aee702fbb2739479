"""The bifurcation curves and special points of a slice, as users get them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanner.arrays import Floats
from scanner.errors import notice
from scanner.files import as_csv
from scanner.models.contract import Model
from scanner.theory.curves.diagram import Diagram, Gap, TracedCurve
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.tracing import Tracer

FOUND_BY_INTEGRATION = ("homoclinic", "cycle-fold", "period-doubling", "torus")


@dataclass(frozen=True, eq=False)
class Curve:
    """A bifurcation curve, as an ordered polyline. In a map with one axis it is one x, and y is NaN.

    Attributes:
        kind: Such as "fold", "hopf" or "homoclinic".
        criticality: Of a Hopf curve: "supercritical" or "subcritical".
        numerical: Whether it comes from no closed form.
    """

    kind: str
    x: Floats
    y: Floats
    criticality: str | None
    numerical: bool


@dataclass(frozen=True)
class SpecialPoint:
    """Where curves meet or end, such as "backward-threshold", "bogdanov-takens", "bautin" or "cusp"."""

    kind: str
    x: float
    y: float


@dataclass(frozen=True)
class Untraced:
    """A kind of curve that is missing or cut short near this place. With one axis, y is None."""

    kind: str
    x: float
    y: float | None
    reason: str


@dataclass(frozen=True, eq=False)
class Curves:
    """The bifurcations in a slice. `x` and `y` name its axes, and `held` has the values of the others."""

    x: str
    y: str | None
    held: dict[str, float]
    curves: tuple[Curve, ...]
    points: tuple[SpecialPoint, ...]
    untraced: tuple[Untraced, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `scanner curves --json` prints."""
        curves = [
            vars(curve)
            | {"x": curve.x.tolist(), "y": [None if math.isnan(y) else y for y in curve.y.tolist()]}
            for curve in self.curves
        ]
        points, untraced = ([dict(vars(each)) for each in own] for own in (self.points, self.untraced))
        found = {"curves": curves, "points": points, "untraced": untraced}
        return {"x": self.x, "y": self.y, "held": dict(self.held), **found}

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_csv(self) -> str:
        """One row for each vertex, with the number of its curve, and then one for each special point."""
        axes, held = [self.x, self.y] if self.y else [self.x], list(self.held.values())
        rows: list[list[object]] = []
        for number, curve in enumerate(self.curves, 1):
            facts = [number, curve.kind, curve.criticality, str(curve.numerical).lower()]
            vertices = np.column_stack([curve.x, curve.y])[:, : len(axes)].tolist()
            rows += ([*facts, *vertex, *held] for vertex in vertices)
        rows += (["", point.kind, "", "", point.x, point.y, *held] for point in self.points)
        return as_csv(["curve", "kind", "criticality", "numerical", *axes, *self.held], rows)


def trace(plane: Plane, numerical: bool) -> Curves:
    model, tracer = plane.experiment.model, Tracer(plane)
    *_, diagram = tracer.stages() if numerical else [tracer.diagram]
    curves = tuple(_curve(model, plane, line) for line in diagram.lines)
    points = tuple(SpecialPoint(mark.kind, *_place(plane, mark.point)) for mark in diagram.marks)
    return Curves(*plane.slice, curves, points, untraced_in(plane, diagram))


def untraced_in(plane: Plane, diagram: Diagram) -> tuple[Untraced, ...]:
    def described(gap: Gap) -> Untraced:
        x, y = _place(plane, gap.point)
        return Untraced(gap.kind, x, y if plane.slice.y else None, gap.reason)

    return tuple(map(described, diagram.gaps))


def in_words(untraced: Sequence[Untraced]) -> list[tuple[str, str, str]]:
    """For each kind and reason: the kind, the first place, and the reason."""
    places: dict[tuple[str, str], list[str]] = {}
    for each in untraced:
        words = f"{each.x:.7g}" if each.y is None else f"({each.x:.7g}, {each.y:.7g})"
        places.setdefault((each.kind, each.reason), []).append(words)
    return [
        (
            kind,
            "near " + (" and ".join(own) if len(own) < 3 else f"{own[0]} and {len(own) - 1} more places"),
            reason,
        )
        for (kind, reason), own in places.items()
    ]


def notice_untraced(untraced: Sequence[Untraced]) -> None:
    for kind, where, reason in in_words(untraced):
        notice(f"Not traced: {kind} {where}: {reason}.")


def _curve(model: Model, plane: Plane, line: TracedCurve) -> Curve:
    x, y = plane.coordinates(line.points if plane.slice.y else line.points[len(line.points) // 2][None])
    moves = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    is_numerical = line.kind in FOUND_BY_INTEGRATION or model.kind != "built-in"
    return Curve(line.kind, x[moves], y[moves], line.criticality, is_numerical)


def _place(plane: Plane, point: Floats) -> tuple[float, float]:
    x, y = plane.coordinates(point[None])
    return float(x[0]), float(y[0])
