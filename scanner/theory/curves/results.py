"""The bifurcation curves and special points of a slice, as users get them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanner.arrays import Floats
from scanner.errors import notice
from scanner.files import as_csv
from scanner.models.contract import Model
from scanner.theory.curves.local import Search
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.polylines import TracedCurve, TracedPoint
from scanner.theory.curves.tracing import Tracer
from scanner.theory.equilibria.choice import MOST_CONTINUED, is_large
from scanner.theory.equilibria.contract import Theory

FOUND_BY_INTEGRATION = ("homoclinic", "cycle-fold", "period-doubling")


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
    """Where curves meet or end: "backward-threshold", "bogdanov-takens", "bautin" or "cusp"."""

    kind: str
    x: float
    y: float


@dataclass(frozen=True, eq=False)
class Curves:
    """The bifurcations in a slice. `x` and `y` name its axes, and `held` has the values of the others."""

    x: str
    y: str | None
    held: dict[str, float]
    curves: tuple[Curve, ...]
    points: tuple[SpecialPoint, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `scanner curves --json` prints."""
        curves = [
            vars(curve)
            | {"x": curve.x.tolist(), "y": [None if math.isnan(y) else y for y in curve.y.tolist()]}
            for curve in self.curves
        ]
        points = [dict(vars(point)) for point in self.points]
        return {"x": self.x, "y": self.y, "held": dict(self.held), "curves": curves, "points": points}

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
    model, tracer = plane.experiment.model, Tracer(plane, Search())
    if numerical and is_large(tracer.theory):
        notice(
            f"{model.name} has over {MOST_CONTINUED} compartments, so its curves of cycles are not traced."
        )
    elif numerical and not (isinstance(tracer.theory, Theory) or model.forcing_period):
        notice(f"For {model.name}, homoclinic curves are not traced.")
    *_, lines = tracer.stages() if numerical else [tracer.local]
    curves = tuple(_curve(model, plane, line) for line in lines)
    points = tuple(_point(plane, mark) for mark in tracer.marks)
    return Curves(*plane.slice, curves, points)


def _curve(model: Model, plane: Plane, line: TracedCurve) -> Curve:
    x, y = plane.coordinates(line.points if plane.slice.y else line.points[len(line.points) // 2][None])
    moves = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    is_numerical = line.kind in FOUND_BY_INTEGRATION or model.kind != "built-in"
    return Curve(line.kind, x[moves], y[moves], line.criticality, is_numerical)


def _point(plane: Plane, mark: TracedPoint) -> SpecialPoint:
    x, y = plane.coordinates(mark.point[None])
    return SpecialPoint(mark.kind, float(x[0]), float(y[0]))
