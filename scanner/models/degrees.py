"""A network's degree distribution."""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Degrees:
    """Distinct degrees in ascending order, with positive probabilities that sum to 1.

    Degree 0 may be among them, but not alone. `nodes` and `edges` are None where they are not known.
    """

    degree: Floats
    probability: Floats
    nodes: int | None = None
    edges: int | None = None

    @classmethod
    def power_law(cls, exponent: float = 2.5, max_degree: int = 100) -> "Degrees":
        degree = np.arange(1.0, max_degree + 1)
        logarithm = -exponent * np.log(degree)
        weight = np.exp(logarithm - logarithm.max())
        return cls(degree[weight > 0], weight[weight > 0] / weight.sum())

    def moment(self, order: int) -> float:
        return float(self.probability @ self.degree**order)

    def __str__(self) -> str:
        known = {"nodes": self.nodes, "edges": self.edges, "degree classes": len(self.degree)}
        counts = ", ".join(f"{count:,} {name}" for name, count in known.items() if count is not None)
        return f"{counts}, ⟨k⟩ = {self.moment(1):.6f}, ⟨k²⟩ = {self.moment(2):.6f}"
