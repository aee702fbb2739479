"""Computing a graph of formulas, with NumPy or with JAX."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from types import ModuleType

import numpy as np

from scanner.arrays import Floats
from scanner.models.expressions import Expression, depending_on, nodes_of
from scanner.models.values import Amount, Amounts, Field, Values, array_library

_OPERATORS: dict[str, Callable[..., Amount]] = {
    "sum": lambda *terms: reduce(operator.add, terms),
    "negative": lambda *x: -x[0],
    "reciprocal": lambda *x: 1 / x[0],
    "step": lambda *x: (x[0] >= 0) * 1.0,
}
_NUMPY_NAMES = {"min": "minimum", "max": "maximum"}


@dataclass(frozen=True, eq=False)
class Formulas:
    """A `Field` that gives these `results`. Indexed values have their indices as their last axes.

    Attributes:
        compartments: The names of the entries of y.
        data: Constant arrays by name.
        opaque: What an opaque node calls.
    """

    results: Sequence[Expression]
    compartments: Sequence[str]
    data: Mapping[str, Floats]
    opaque: Field | None = None

    @cached_property
    def _nodes(self) -> list[Expression]:
        """Without the reciprocals that only serve as divisors."""
        nodes = nodes_of(*self.results)
        used = {*self.results, *(each for node in nodes for each in _arguments(node))}
        return [node for node in nodes if node in used]

    @cached_property
    def _varying(self) -> set[Expression]:
        return depending_on(self.compartments, *self.results)

    def __call__(self, y: Amounts, p: Values) -> Amounts:
        given = {**vars(p), **self.data, **dict(zip(self.compartments, y, strict=False))}
        xp = array_library([*y, *(given[node.name] for node in self._nodes if node.kind == "name")])
        values: dict[Expression, Amount] = {}
        for node in self._nodes:
            if node.kind == "name":
                values[node] = _as_array(given[node.name], node, xp)
            elif node.kind == "opaque":
                assert self.opaque is not None
                values[node] = self.opaque(tuple(y), p)
            else:
                values[node] = computed(node, values, xp)
        return tuple(
            values[n] if n in self._varying else values[n] + xp.zeros_like(y[0]) for n in self.results
        )


def computed(node: Expression, values: Mapping[Expression, Amount], xp: ModuleType) -> Amount:
    """From the `values` of the nodes below."""
    if node.kind == "number":
        return node.value
    if node.kind == "entry":
        return values[node.operands[0]][int(node.value)]
    if node.kind == "sum over":
        (term,) = node.operands
        return values[term].sum(axis=term.indices.index(node.name) - len(term.indices))
    arguments = [_along(node.indices, each.indices, values[each], xp) for each in _arguments(node)]
    if node.kind == "product":
        result = 1 / arguments[0] if node.operands[0].kind == "reciprocal" else arguments[0]
        for factor, value in zip(node.operands[1:], arguments[1:], strict=True):
            result = result / value if factor.kind == "reciprocal" else result * value
        return result
    if node.kind == "power":
        # Products are faster than pow, and have a derivative at zero and below it.
        return arguments[0] ** (int(node.operands[1].value) if is_whole_power(node) else arguments[1])
    if node.kind == "mod":
        return arguments[0] - arguments[1] * xp.floor(arguments[0] / arguments[1])
    return (_OPERATORS.get(node.kind) or getattr(xp, _NUMPY_NAMES.get(node.kind, node.kind)))(*arguments)


def is_whole_power(power: Expression) -> bool:
    exponent = power.operands[1]
    return exponent.kind == "number" and exponent.value % 1 == 0 and abs(exponent.value) < 1e3


def _arguments(node: Expression) -> Sequence[Expression]:
    """A product divides by what its reciprocals hold, which rounds once and not twice."""
    if node.kind != "product":
        return node.operands
    return [factor.operands[0] if factor.kind == "reciprocal" else factor for factor in node.operands]


def _as_array(value: Amount, name: Expression, xp: ModuleType) -> Amount:
    if type(value) in (int, float):  # Python's own numbers raise on 1/0, where arrays give inf
        return xp.asarray(float(value))
    if name.subscripts == name.indices:
        return value
    axes = [name.subscripts.index(index) - len(name.indices) for index in name.indices]
    return xp.moveaxis(value, axes, range(-len(axes), 0))


def _along(indices: tuple[str, ...], own: tuple[str, ...], value: Amount, xp: ModuleType) -> Amount:
    """With an axis of length one for each index that the value lacks."""
    lacking = [place - len(indices) for place, index in enumerate(indices) if index not in own]
    return xp.expand_dims(value, tuple(lacking)) if lacking and np.ndim(value) else value
