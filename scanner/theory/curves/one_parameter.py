"""The bifurcations of equilibria along one parameter: those of a plane whose second axis has no effect."""

from typing import NamedTuple

import numpy as np

from scanner.models.contract import Model
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.tracing import Tracer

AT_KINK = 1e-4  # of the range and of the level: differences that straddle a kink can feign a zero this near
INSET = 1e-5  # of the range: so would differences that reach past its end, and out of the domain


class Bifurcation(NamedTuple):
    """
    Attributes:
        kind: "transcritical", "fold", "hopf" or "border".
        value: Of the parameter.
        level: The infected level of the equilibrium; zero where the infection invades.
    """

    kind: str
    value: float
    level: float


def locate_bifurcations(model: Model, plane: Plane) -> list[Bifurcation]:
    (scale,) = plane.scales.values()
    # Newton's method starts from every value given, so a finer grid tells closer bifurcations apart.
    positions = scale.position(scale.grid).clip(INSET, 1 - INSET)
    starts = np.column_stack([positions, np.full(len(positions), 0.5)])
    lines = Tracer(model, plane, with_criticality=False, with_borders=True, starts=starts).local
    found = [(line.kind, line.points[len(line.points) // 2, 0], line.level) for line in lines]
    borders = [(position, level) for kind, position, level in found if kind == "border"]

    def is_at_kink(position: float, level: float) -> bool:
        return any(abs(position - at) < AT_KINK and abs(level / kink - 1) < AT_KINK for at, kink in borders)

    bifurcations = [
        Bifurcation(kind, float(scale.clipped_value(position)), level)
        for kind, position, level in found
        if kind == "border" or model.kind == "built-in" or not is_at_kink(position, level)
    ]
    return sorted(bifurcations, key=lambda bifurcation: bifurcation.value)
