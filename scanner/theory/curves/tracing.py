"""The curves of one slice, by whichever method the model allows."""

from collections.abc import Iterator

from scanner.theory.curves.local import LocalBifurcations, Search
from scanner.theory.curves.plane import Plane, lattice
from scanner.theory.curves.polylines import TracedCurve, TracedPoint
from scanner.theory.equilibria.choice import is_large, theory_for_curves
from scanner.theory.equilibria.contract import Theory


class Tracer:
    """Traces the curves of equilibria when it is made, into `local` and `marks`."""

    def __init__(self, plane: Plane, search: Search) -> None:
        samples = plane.values(lattice(7, inset=0.013).reshape(-1, 2))
        self.plane, self.theory = plane, theory_for_curves(plane.experiment.model, samples)
        self.marks: list[TracedPoint] = []
        if isinstance(self.theory, Theory):
            found = LocalBifurcations(self.theory, plane, search)
            self.local, self.marks = found.lines, found.marks
        else:
            from scanner.theory.curves.changes import stability_changes

            self.local = stability_changes(self.theory, plane)

    def stages(self) -> Iterator[list[TracedCurve]]:
        """All curves so far, by rising cost: of equilibria, homoclinic, and of the multipliers of cycles."""
        yield (lines := self.local)
        if isinstance(self.theory, Theory):
            from scanner.theory.curves.homoclinic import homoclinics

            yield (lines := lines + homoclinics(self.theory, self.plane, lines, self.marks))
        if is_large(self.theory):
            return
        from scanner.theory.curves.multipliers import multiplier_curves

        yield lines + multiplier_curves(self.theory, self.plane, lines, self.marks)
