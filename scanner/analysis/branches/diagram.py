"""The bifurcation diagram along one parameter, as data."""

from typing import NamedTuple

from scanner.analysis.branches.joining import Branch, cycle_branches, equilibrium_branches
from scanner.analysis.branches.mesh import MeshPoint, ParameterLine, ascending
from scanner.errors import notice
from scanner.theory.api import Bifurcation, bifurcations_along


class BifurcationDiagram(NamedTuple):
    """The branches are the engine's, and the bifurcations the theory's."""

    mesh: list[MeshPoint]
    branches: list[Branch]
    bifurcations: list[Bifurcation]


def bifurcation_diagram(line: ParameterLine) -> BifurcationDiagram:
    mesh = line.mesh()
    bifurcations = _bifurcations(line) if any(point.equilibria for point in mesh) else []
    # Branches turn sharply at a fold, and on a log axis plunge at a transcritical point.
    finer = ascending(mesh + line.approaching([at.value for at in bifurcations]))
    return BifurcationDiagram(mesh, equilibrium_branches(finer) + cycle_branches(mesh), bifurcations)


def _bifurcations(line: ParameterLine) -> list[Bifurcation]:
    try:
        return bifurcations_along(line.model, line.fixed, line.name, line.values)
    except Exception as error:  # the branches are worth having without them
        notice(f"The bifurcation points are left out: {error}")
        return []
