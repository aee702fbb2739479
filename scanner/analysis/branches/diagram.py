"""The bifurcation diagram along one parameter, as data."""

from typing import NamedTuple

from scanner.analysis.branches.joining import Branch, cycle_branches, equilibrium_branches, joined
from scanner.analysis.branches.loose_ends import end_on_loops
from scanner.analysis.branches.mesh import MeshPoint, ParameterLine, ascending
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.sections import periods_of, section
from scanner.arrays import Floats
from scanner.theory.curves.one_parameter import Bifurcation, OneParameter

OF_EQUILIBRIA = "transcritical", "fold", "hopf", "border"
DOTS = 120  # of an irregular attractor


class Dots(NamedTuple):
    """The u at which an attractor crosses the section. It repeats after `periods`, or with 0 never.

    `shown` has the extremes of the line's formula on it, if there is one.
    """

    value: float
    periods: int
    u: Floats
    shown: tuple[float, ...]


class BifurcationDiagram(NamedTuple):
    """The branches are the engine's, and the bifurcations the theory's.

    The `dots` are of irregular attractors, and under forcing of all that have infection.
    """

    line: ParameterLine
    mesh: list[MeshPoint]
    branches: list[Branch]
    bifurcations: list[Bifurcation]
    dots: list[Dots]

    @property
    def is_stroboscopic(self) -> bool:
        return bool(self.line.model.forcing_period)


def bifurcation_diagram(line: ParameterLine) -> BifurcationDiagram:
    mesh = line.mesh()
    if not any(point.equilibria or point.limit_sets.attractors for point in mesh):
        return BifurcationDiagram(line, mesh, [], [], [])
    theory = OneParameter(line.model, line.fixed, line.name, line.values)
    bifurcations = theory.bifurcations(with_cycles=True)
    dots = [each for point in mesh for each in _dots(line, point)]
    if line.model.forcing_period:
        free = [[at for at in point.equilibria if at.kind == "free"] for point in mesh]
        return BifurcationDiagram(line, mesh, joined(mesh, free), bifurcations, dots)
    # Branches turn sharply at a fold, and on a log axis plunge at a transcritical point.
    finer = ascending(mesh + line.approaching([at.value for at in bifurcations if at.kind in OF_EQUILIBRIA]))
    cycles = cycle_branches(mesh)
    end_on_loops(line, theory, mesh, cycles)
    return BifurcationDiagram(line, mesh, equilibrium_branches(finer) + cycles, bifurcations, dots)


def _dots(line: ParameterLine, point: MeshPoint) -> list[Dots]:
    space = PhaseSpace(point.limit_sets)
    kinds = ("endemic", "cycle", "irregular") if space.forcing_period else ("irregular",)
    return [
        Dots(point.value, periods_of(space, at), section(space, at, DOTS)[:, 1], point.shown.get(id(at), ()))
        for at in point.limit_sets.attractors
        if at.kind in kinds
    ]
