"""The bifurcation diagram along one parameter, as data."""

from typing import NamedTuple

from scanner.analysis.branches.joining import (
    Branch,
    Vertex,
    cycle_branches,
    equilibrium_branches,
    extend,
    joined,
)
from scanner.analysis.branches.mesh import MeshPoint, ParameterLine, ascending
from scanner.analysis.limit_sets import PeriodicOrbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.sections import periods_of, section
from scanner.arrays import Floats
from scanner.errors import notice
from scanner.theory.curves.diagram import OF_EQUILIBRIA
from scanner.theory.curves.one_parameter import Bifurcation, OneParameter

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
    """The branches are the engine's, but for cycles that only continuation reaches.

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
    theory, bifurcations = _theory(line)
    dots = [each for point in mesh for each in _dots(point)]
    if line.model.forcing_period:
        free = [[at for at in point.equilibria if at.kind == "free"] for point in mesh]
        return BifurcationDiagram(line, mesh, joined(mesh, free), bifurcations, dots)
    # Branches turn sharply at a fold, and on a log axis plunge at a transcritical point.
    finer = ascending(mesh + line.approaching([at.value for at in bifurcations if at.kind in OF_EQUILIBRIA]))
    cycles = cycle_branches(mesh)
    if theory:  # no run leads to an unstable cycle, or to a stable one between two such
        for rows in theory.cycles(is_stable=True):
            extend(cycles, _vertices(line, rows))
        cycles += [Branch(True, False, _vertices(line, rows)) for rows in theory.cycles(is_stable=False)]
    return BifurcationDiagram(line, mesh, equilibrium_branches(finer) + cycles, bifurcations, dots)


def _vertices(line: ParameterLine, rows: Floats) -> list[Vertex]:
    orbits = [PeriodicOrbit(row[4:], row[3], row[1], row[2], False) for row in rows]
    shown = line.shown_on(rows[:, 0], orbits)
    return [Vertex(*row[:4], *extremes) for row, extremes in zip(rows.tolist(), shown, strict=True)]


def _dots(point: MeshPoint) -> list[Dots]:
    space = PhaseSpace(point.limit_sets)
    kinds = ("endemic", "cycle", "irregular") if space.forcing_period else ("irregular",)
    return [
        Dots(point.value, periods_of(space, at), section(space, at, DOTS)[:, 1], point.shown.get(id(at), ()))
        for at in point.limit_sets.attractors
        if at.kind in kinds
    ]


def _theory(line: ParameterLine) -> tuple[OneParameter | None, list[Bifurcation]]:
    try:
        theory = OneParameter(line.model, line.fixed, line.name, line.values)
        return theory, theory.bifurcations(with_cycles=True)
    except Exception as error:  # the branches are worth having without them
        notice(f"The bifurcation points are left out: {error}")
        return None, []
