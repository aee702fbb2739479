"""The Jacobian of a model with groups, from its graph: which entries it has, and formulas for them.

Each sum over an index is one more unknown. So a force of infection or a pool of beds adds rows and columns to
a sparse matrix, where it would fill a dense one.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.models.derivatives import response
from scanner.models.evaluation import along, constants_in, shape_of
from scanner.models.expressions import (
    ONE,
    ZERO,
    Expression,
    Index,
    Indices,
    call,
    constant,
    depending_on,
    nodes_of,
)
from scanner.models.file_model import CellModel

LEAST_SCALE = constant(1e-280)  # of an unknown: a smaller one has no reciprocal


class Jacobian:
    """Rows and columns are the model's cells, and then the unknowns, each of which depends on earlier ones.

    Attributes:
        formulas: They give all entries. If `is_relative`, those are responses to relative changes.
        sources: Of each entry, its place among their `count` values. Entries in one place add up.
    """

    def __init__(self, model: CellModel, compartments: Collection[str], is_relative: bool = False) -> None:
        self._model, form = model, model.form
        roots = {name: rate for name, rate in form.rates.items() if name in compartments}
        varying = depending_on(form.rates, *roots.values())
        nodes = [node for node in nodes_of(*roots.values()) if node in varying]
        self._variables = {node for node in nodes if node.kind in ("name", "sum over")}
        self._variables |= {each for node in nodes if node.kind == "sum over" for each in self._shared(node)}
        self._places: dict[Expression, Integers] = {}
        self.size = model.layout.size
        for node in (each for each in nodes if each in self._variables and each.kind != "name"):
            shape = shape_of(node.indices)
            self._places[node] = self.size + np.arange(math.prod(shape)).reshape(shape)
            self.size += math.prod(shape)
        self._scales = {node: _scale(node) if is_relative else ONE for node in self._variables}
        self._starts, self.count = dict[Expression, int](), 0
        blocks = [
            block
            for name, rate in roots.items()
            for block in self._blocks(rate, model.groups.of(name), model.layout.places(name))
        ]
        for node, places in self._places.items():
            term = node.operands[0] if node.kind == "sum over" else node
            blocks += self._blocks(term, node.indices, places, node)
        self.rows, self.columns, self.sources = np.concatenate(blocks, axis=1)
        self.formulas = list(self._starts)

    def _within(self, root: Expression, fixed: set[Expression]) -> list[Expression]:
        below = (each for node in nodes_of(root, known=fixed) for each in node.operands)
        return [each for each in dict.fromkeys([root, *below]) if each in fixed]

    def _shared(self, total: Expression) -> list[Expression]:
        """A factor such as I[j]/N[j] is an unknown too, or each of its parts would have the whole matrix."""
        (term,) = total.operands
        factors = term.operands if term.kind == "product" else ()
        narrow = (each for each in factors if len(each.indices) < len(term.indices))
        return [each for each in narrow if len(self._within(each, self._variables)) > 1]

    def _blocks(
        self, root: Expression, axes: Indices, places: Integers, unknown: Expression | None = None
    ) -> Iterator[Integers]:
        """For each variable in this equation: the rows, columns and sources of its entries."""
        fixed, indices = self._variables - {unknown}, tuple(sorted({*axes, *root.indices}))
        grid = dict(zip(indices, np.indices(shape_of(indices), sparse=True), strict=True))
        for variable in self._within(root, fixed):
            if (change := response(root, variable, self._scales[variable], fixed)) == ZERO:
                continue
            is_entry = along(indices, change.indices, _support(change, self._model.form.data), np)
            if unknown and self._scales[unknown] != ONE:
                change = change * call("power", self._scales[unknown], constant(-1))
            shape = shape_of(change.indices)
            if change not in self._starts:
                self._starts[change], self.count = self.count, self.count + math.prod(shape)
            sources = self._starts[change] + np.arange(math.prod(shape)).reshape(shape)
            parts = _at(places, axes, grid), self._columns(variable, grid), _at(sources, change.indices, grid)
            *table, is_entry = (np.broadcast_to(each, shape_of(indices)) for each in (*parts, is_entry))
            yield np.array([each[is_entry] for each in table])

    def _columns(self, variable: Expression, grid: Mapping[Index, Integers]) -> Integers:
        if variable.kind != "name":
            return _at(self._places[variable], variable.indices, grid)
        places = self._model.layout.places(variable.name)
        positions = (each.offset + (grid[each.index] if each.index else 0) for each in variable.subscripts)
        return places[
            tuple(np.clip(at, 0, size - 1) for at, size in zip(positions, places.shape, strict=True))
        ]

    def dependence(self) -> Mask:
        """Whether the rate of each row's cell depends on each column's."""
        cells = self._model.layout.size
        reached = np.eye(self.size, cells, dtype=bool)
        order = np.argsort(self.rows, kind="stable")
        in_row = np.split(self.columns[order], np.searchsorted(self.rows[order], range(1, self.size)))
        for row in range(cells, self.size):
            reached[row] = reached[in_row[row]].any(axis=0)
        return np.array([reached[columns].any(axis=0) for columns in in_row[:cells]])


def _at(places: Integers, axes: Sequence[Index], grid: Mapping[Index, Integers]) -> Integers:
    return places[tuple(grid[index] for index in axes)]


def _scale(variable: Expression) -> Expression:
    if variable.kind == "name":
        return variable
    size = call("abs", variable)
    return size + call("step", LEAST_SCALE - size)


def _support(root: Expression, data: Mapping[str, Floats]) -> Mask:
    """Where no constant factor makes it zero."""
    constants, masks = constants_in(data, root), dict[Expression, Mask]()
    for node in nodes_of(root):
        if node in constants:
            masks[node] = constants[node] != 0
        elif node.kind in ("sum", "product", "negative"):
            parts = (along(node.indices, each.indices, masks[each], np) for each in node.operands)
            masks[node] = reduce(np.logical_and if node.kind == "product" else np.logical_or, parts)
        else:
            masks[node] = np.ones(shape_of(node.indices), bool)
    return masks[root]
