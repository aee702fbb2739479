"""The bifurcations along one parameter: those of a plane whose second axis has no effect."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Floats
from scanner.experiment import Experiment
from scanner.inputs.experiment.reader import point_values
from scanner.maps.slices import Slice
from scanner.models.contract import Model
from scanner.theory.curves.plane import Plane, midline
from scanner.theory.curves.results import notice_untraced, untraced_in
from scanner.theory.curves.tracing import Tracer

INSET = 1e-5  # of the range, for a parameter of zero may be a special case


class Bifurcation(NamedTuple):
    """
    Attributes:
        kind, criticality: As for a `Curve`.
        value: Of the parameter.
        level: The infected level of the equilibrium or saddle, or the peak of the cycle.
    """

    kind: str
    value: float
    level: float
    criticality: str | None = None


class OneParameter:
    """As `name`, which may be "R0", runs over `values`. What `fixed` leaves out has its default."""

    @np.errstate(all="ignore")
    def __init__(self, model: Model, fixed: Mapping[str, float], name: str, values: ArrayLike) -> None:
        grid = np.asarray(values, float)
        others = point_values(model, {**fixed, name: grid[0]})
        del others[name]
        plane = Plane(Experiment(model, others, {name: grid}), Slice(name, None, {}))
        self.scale = plane.scales[name]
        self.tracer = Tracer(
            plane, starts=midline(self.scale.position(self.scale.grid).clip(INSET, 1 - INSET))
        )

    @np.errstate(all="ignore")
    def bifurcations(self, with_cycles: bool = False) -> list[Bifurcation]:
        """By ascending value."""
        *_, diagram = self.tracer.stages() if with_cycles else [self.tracer.diagram]
        notice_untraced(untraced_in(self.tracer.plane, diagram))
        middles = self.scale.clipped_value(
            np.array([at.points[len(at.points) // 2, 0] for at in diagram.lines])
        )
        found = zip(diagram.lines, middles.tolist(), strict=True)
        return sorted(
            (Bifurcation(at.kind, x, at.level, at.criticality) for at, x in found), key=lambda at: at.value
        )

    @np.errstate(all="ignore")
    def cycles(self, is_stable: bool) -> list[Floats]:
        """Once they are traced. A stretch's rows have a value, the extremes of u, a period and a state."""
        found = self.tracer.cycles.stretches(is_stable)
        return [np.c_[self.scale.value(rows[:, 0]), rows[:, 1:]] for rows in found]
