"""The indices of a model's compartments, and its cells: each group and stage of each compartment."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, product

import numpy as np

from scanner.arrays import Integers
from scanner.models.evaluation import shape_of
from scanner.models.expressions import Index, Indices
from scanner.models.values import Amount, Amounts, array_library

MOST_CELLS = 2000
# These names have a space, so no file can declare them.
STAGE, DELAY = "stage of ", "delay "
DEGREE, NODE_SHARE, EDGE_SHARE = "the degree", "the share of nodes", "the share of edges"  # data


def is_stage(index: Index) -> bool:
    return index.name.startswith(STAGE)


@dataclass(frozen=True)
class Groups:
    """
    Attributes:
        axes: Of each compartment that has any. A stage comes last.
        degree: The index that ranges over the degrees of a network.
        tells_degrees_apart: A formula treats some degree otherwise than by its value.
        labels: Of the positions of an index, by its name. One without any counts from 1.
        declared: The indices that the file declares.
        written: The axes with which formulas write each compartment, definition and data, by plain name.
    """

    axes: Mapping[str, Indices] = field(default_factory=dict)
    degree: Index | None = None
    tells_degrees_apart: bool = False
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    declared: Indices = field(default=(), repr=False)
    written: Mapping[str, Indices] = field(default_factory=dict, repr=False)

    def of(self, name: str) -> Indices:
        return self.axes.get(name, ())

    def visible(self, name: str) -> Indices:
        """As the user wrote them."""
        return tuple(index for index in self.of(name) if not is_stage(index))

    def size_of(self, names: Iterable[str]) -> int:
        return sum(math.prod(shape_of(self.of(name))) for name in names)

    def labels_of(self, index: Index) -> Sequence[str]:
        counted = (f"{'stage ' * is_stage(index)}{number + 1}" for number in range(index.size))
        return self.labels.get(index.name.rstrip("'")) or list(counted)

    def cells_of(self, name: str, axes: Indices | None = None) -> list[str]:
        axes = self.of(name) if axes is None else axes
        places = product(*map(self.labels_of, axes))
        return [f"{name}[{','.join(labels)}]" for labels in places] if axes else [name]


class Layout:
    """Arrays with these axes, one after another in a row of cells. Further axes of the row come first."""

    def __init__(self, axes: Mapping[str, Indices]) -> None:
        self.shapes = {name: shape_of(own) for name, own in axes.items()}
        *starts, self.size = accumulate(map(math.prod, self.shapes.values()), initial=0)
        self.starts = dict(zip(axes, starts, strict=True))

    def places(self, name: str) -> Integers:
        shape = self.shapes[name]
        return self.starts[name] + np.arange(math.prod(shape)).reshape(shape)

    def split(self, cells: Amount) -> Amounts:
        xp = array_library(cells if isinstance(cells, tuple | list) else [cells])
        row = xp.moveaxis(xp.asarray(cells), 0, -1)
        return [
            row[..., start : start + math.prod(shape)].reshape((*row.shape[:-1], *shape))
            for start, shape in zip(self.starts.values(), self.shapes.values(), strict=True)
        ]

    def joined(self, arrays: Amounts) -> Amount:
        xp, shapes = array_library(arrays), self.shapes.values()
        rows = [
            xp.reshape(array, (*np.shape(array)[: np.ndim(array) - len(shape)], math.prod(shape)))
            for array, shape in zip(arrays, shapes, strict=True)
        ]
        return xp.moveaxis(xp.concatenate(rows, axis=-1), -1, 0)
