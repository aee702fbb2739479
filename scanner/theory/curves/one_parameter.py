"""The bifurcations of equilibria along one parameter: those of a plane whose second axis has no effect."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanner.experiment import Experiment
from scanner.inputs.experiment.reader import point_values
from scanner.maps.slices import Slice
from scanner.models.contract import Model
from scanner.theory.curves.local import Search
from scanner.theory.curves.plane import Plane, midline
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


def bifurcations_along(
    model: Model, fixed: Mapping[str, float], name: str, values: ArrayLike
) -> list[Bifurcation]:
    """The bifurcations of equilibria, by ascending value, as the parameter `name` runs over `values`.

    `name` may be "R0". Parameters that `fixed` leaves out take their defaults.
    """
    grid = np.asarray(values, float)
    others = point_values(model, {**fixed, name: grid[0]})
    del others[name]
    plane = Plane(Experiment(model, others, {name: grid}), Slice(name, None, {}))
    scale = plane.scales[name]
    # Newton's method starts from every value given, so a finer grid tells closer bifurcations apart.
    starts = midline(scale.position(scale.grid).clip(INSET, 1 - INSET))
    with np.errstate(all="ignore"):
        lines = Tracer(plane, Search(with_criticality=False, with_borders=True, starts=starts)).local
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
