"""A model with one class of nodes for each degree of an uncorrelated network."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

from scanner.errors import InputError
from scanner.models.contract import Model, NodeCount
from scanner.models.degrees import Degrees
from scanner.models.file_model import FileModel
from scanner.models.groups import MOST_CELLS
from scanner.models.network.compression import Classes, choose_node_count, gauss_classes, linked_count
from scanner.models.network.lumping import lumped
from scanner.models.network.smoothness import is_resolved, obstacle_to_compression

Builder = Callable[[Classes], FileModel]  # reads the model's text anew


class NetworkModel(FileModel):
    """Its compartments have every degree. A scan integrates `nodes` Gauss nodes that stand in for them."""

    build: Builder
    degrees: Degrees
    nodes: NodeCount

    def __init__(self, build: Builder, degrees: Degrees, nodes: NodeCount = None) -> None:
        self.__dict__.update(vars(build(Classes.of(degrees))), build=build, degrees=degrees, nodes=nodes)

    @cached_property
    def _obstacle(self) -> str:
        return obstacle_to_compression(self)

    def resolved(self) -> NetworkModel:
        if self.nodes == "all" or (self._obstacle and self.nodes is None):
            return self._with(nodes="all")
        if self._obstacle:
            raise InputError(f'model {self.name}: network.groups must be "all", since {self._obstacle}')
        count = self.nodes or choose_node_count(self.degrees, self._is_resolved)
        return self._with(nodes=min(count, linked_count(self.degrees)))

    def _is_resolved(self, count: int) -> bool:
        # The estimate for any network is made for the built-in model's formulas.
        return self.kind == "built-in" or is_resolved(self, self.build(self.classes_for(count)))

    def _with(self, nodes: NodeCount) -> NetworkModel:
        if nodes == self.nodes:
            return self
        model = object.__new__(NetworkModel)
        model.__dict__.update(vars(self), nodes=nodes)
        return model

    def classes_for(self, nodes: NodeCount) -> Classes:
        if not isinstance(nodes, int) and self.kind != "built-in":
            return Classes.of(self.degrees)
        count = nodes if isinstance(nodes, int) else linked_count(self.degrees)
        # Nodes without links take no part in the built-in model, but another may count them.
        return gauss_classes(self.degrees, count, has_unlinked=self.kind != "built-in")

    def scanned(self) -> FileModel:
        """On the classes that a scan integrates, and with the level in place of its parts where it can be."""
        return _scanned(self)

    def in_cells(self) -> Model:
        model = self.scanned()
        if (size := model.groups.size_of(model.compartments)) > MOST_CELLS:
            because = f", which is not possible since {self._obstacle}" if self._obstacle else ""
            raise InputError(
                f"model {self.name}: on this network it has {size:,} compartments, and at most "
                f"{MOST_CELLS:,} are allowed; fewer degrees must stand in for all{because}"
            )
        return model.in_cells()

    def provenance(self) -> dict[str, object]:
        degrees = self.degrees
        known = {
            "degrees": degrees.degree,
            "degree_probabilities": degrees.probability,
            "network_nodes": degrees.nodes,
            "network_edges": degrees.edges,
            "network_groups": self.nodes,
        }
        return super().provenance() | {name: value for name, value in known.items() if value is not None}

    def remarks(self) -> list[str]:
        because = f", since {self._obstacle}" if self._obstacle else ""
        nodes = self.resolved().nodes
        return [*super().remarks(), f"Network: {self.degrees}; groups integrated: {nodes}{because}."]

    def on_network(self, degrees: Degrees | None, nodes: NodeCount) -> NetworkModel:
        # A count of nodes suits only the degrees that it was chosen for.
        kept = self.nodes if degrees is None or self.nodes == "all" else None
        return NetworkModel(self.build, degrees or self.degrees, nodes or kept)


@lru_cache(maxsize=32)
def _scanned(model: NetworkModel) -> FileModel:
    own = model.build(model.classes_for(model.resolved().nodes))
    return lumped(own.with_form(own.form, zeros=model.zeros))
