"""The curves of one slice, in stages of rising cost."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Floats, Integers
from scanner.errors import working_on
from scanner.theory.columns import Parameters
from scanner.theory.curves.closed_form import ClosedFormCurves
from scanner.theory.curves.diagram import MOST_CONTINUED, Diagram
from scanner.theory.curves.plane import Plane, lattice
from scanner.theory.curves.thresholds import add_threshold
from scanner.theory.equilibria.choice import searched_theory
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import EquilibriumTheory

if TYPE_CHECKING:
    from scanner.theory.curves.general.curves import GeneralCurves
    from scanner.theory.curves.saddles import Saddles

LINES, FORCED_LINES = 25, 9  # of the lattices on which curves without equations are sought


class Tracer:
    """Traces the curves of equilibria into the `diagram` when it is made.

    What needs JAX is imported late, so that the closed forms start fast.
    """

    def __init__(self, plane: Plane, with_criticality: bool = True, starts: Floats | None = None) -> None:
        """`starts` are more places from which closed forms are searched."""
        self.plane, model = plane, plane.experiment.model
        self.theory: EquilibriumTheory
        self.values: Callable[[Floats], Parameters]
        self.general: GeneralCurves | None = None
        self.size = 2  # compartments that bear on the infection; a built-in network is as cheap
        working_on("Tracing the bifurcations of equilibria")
        if model.kind == "built-in":
            theory = ClosedFormTheory(model)
            self.theory, self.values = theory, plane.values
            more = np.empty((0, 2)) if starts is None else starts
            self.diagram = ClosedFormCurves(theory, plane, more, with_criticality).diagram
            return
        from scanner.coordinates.special_cases import special_case
        from scanner.theory.curves.general import curves
        from scanner.theory.curves.general.atlas import Atlas

        model = special_case(model, plane.values(lattice(7, inset=0.013).reshape(-1, 2)))
        atlas = Atlas(searched_theory(model), lambda places, _: plane.values(places), plane.is_line)
        self.theory, self.values = atlas.theory, atlas.values
        self.size = len(atlas.theory.logs.names)
        if model.forcing_period:
            self.diagram = Diagram()
            add_threshold(self.diagram, plane, self._free_is_stable, FORCED_LINES)
        else:
            self.general = curves.GeneralCurves(atlas, plane, with_criticality)
            self.diagram = self.general.diagram

    def stages(self) -> Iterator[Diagram]:
        """The diagram with the curves of equilibria, then the homoclinic ones, and then those of cycles."""
        yield self.diagram
        from scanner.theory.curves.cycles.curves import CycleCurves
        from scanner.theory.curves.cycles.seeds import Seeds
        from scanner.theory.curves.homoclinic import add_homoclinics

        for saddles_at in self._saddle_finders():
            working_on("Shooting for homoclinic orbits")
            lines = self.general.lines + 2 if self.general else LINES
            add_homoclinics(self.diagram, saddles_at, self.plane.is_line, lines)
        yield self.diagram
        working_on("Looking for cycles")
        self.cycles = CycleCurves(self.diagram, self.plane, Seeds(self.theory, self.values), self.size)
        yield self.diagram

    def _saddle_finders(self) -> Iterable[Callable[[Floats], "Saddles"]]:
        from scanner.theory.curves.general.nearby import saddle_finders
        from scanner.theory.curves.saddles import closed_form_saddles

        if isinstance(theory := self.theory, ClosedFormTheory):
            return [lambda places: closed_form_saddles(theory, self.values(places))]
        return saddle_finders(self.general) if self.general and self.size <= MOST_CONTINUED else []

    def _free_is_stable(self, places: Floats) -> Integers:
        found = self.theory.equilibria(self.values(places))
        return np.where(found.is_valid, found.free_is_stable, -1)
