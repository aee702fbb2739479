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

Rule = Callable[..., Amount]  # of the array library, and then of the node's arguments


def _mod(xp: ModuleType, x: Amount, length: Amount) -> Amount:
    return x - length * xp.floor(x / length)


_OPERATORS: dict[str, Rule] = {
    "sum": lambda xp, *terms: reduce(operator.add, terms),
    "negative": lambda xp, *x: -x[0],
    "reciprocal": lambda xp, *x: 1 / x[0],
    "power": lambda xp, *x: x[0] ** x[1],
    "step": lambda xp, *x: (x[0] >= 0) * 1.0,
    "mod": _mod,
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
    def _program(self) -> tuple[list[tuple[Expression, Rule | None, list[int]]], list[tuple[int, bool]]]:
        """Each node with its rule and its arguments' places; then each result's place, and if it varies.

        SciPy calls a field a million times, so all that can be decided from the graph is decided here.
        """
        places = {node: place for place, node in enumerate(self._nodes)}
        steps = [
            (
                node,
                None if node.kind in ("name", "opaque") else _rule(node),
                [places[n] for n in _arguments(node)],
            )
            for node in self._nodes
        ]
        varying = depending_on(self.compartments, *self.results)
        return steps, [(places[node], node in varying) for node in self.results]

    def __call__(self, y: Amounts, p: Values) -> Amounts:
        given, (steps, results) = (
            {**vars(p), **self.data, **dict(zip(self.compartments, y, strict=False))},
            self._program,
        )
        xp = array_library([*y, *(given[node.name] for node, rule, _ in steps if not rule and node.name)])
        values: list[Amount] = []
        for node, rule, arguments in steps:
            if rule:
                values.append(rule(xp, *[values[place] for place in arguments]))
            elif node.kind == "name":
                values.append(_as_array(given[node.name], node, xp))
            else:
                assert self.opaque is not None
                values.append(self.opaque(tuple(y), p))
        return tuple(values[at] if varies else values[at] + xp.zeros_like(y[0]) for at, varies in results)


def computed(node: Expression, values: Mapping[Expression, Amount], xp: ModuleType) -> Amount:
    """From the `values` of the nodes below."""
    return _rule(node)(xp, *(values[each] for each in _arguments(node)))


def _rule(node: Expression) -> Rule:
    if node.kind == "number":
        return lambda xp: node.value
    if node.kind == "entry":
        return lambda xp, rates: rates[int(node.value)]
    if node.kind == "sum over":
        (term,) = node.operands
        return lambda xp, terms: terms.sum(axis=term.indices.index(node.name) - len(term.indices))
    rule, indices = _elementwise(node), [each.indices for each in _arguments(node)]
    if not node.indices:
        return rule
    return lambda xp, *x: rule(
        xp, *(_along(node.indices, own, value, xp) for own, value in zip(indices, x, strict=True))
    )


def _elementwise(node: Expression) -> Rule:
    if node.kind == "product":
        first, *others = (
            operator.truediv if each.kind == "reciprocal" else operator.mul for each in node.operands
        )

        def product(xp: ModuleType, result: Amount, *factors: Amount) -> Amount:
            result = 1 / result if first is operator.truediv else result
            for apply, factor in zip(others, factors, strict=True):
                result = apply(result, factor)
            return result

        return product
    if node.kind == "power" and is_whole_power(node):
        # Products are faster than pow, and have a derivative at zero and below it.
        return lambda xp, base, _: base ** int(node.operands[1].value)
    return _OPERATORS.get(node.kind) or (
        lambda xp, *x: getattr(xp, _NUMPY_NAMES.get(node.kind, node.kind))(*x)
    )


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
        return np.float64(value) if xp is np else xp.asarray(float(value))
    if name.subscripts == name.indices:
        return value
    axes = [name.subscripts.index(index) - len(name.indices) for index in name.indices]
    return xp.moveaxis(value, axes, range(-len(axes), 0))


def _along(indices: tuple[str, ...], own: tuple[str, ...], value: Amount, xp: ModuleType) -> Amount:
    """With an axis of length one for each index that the value lacks."""
    lacking = [place - len(indices) for place, index in enumerate(indices) if index not in own]
    return xp.expand_dims(value, tuple(lacking)) if lacking and np.ndim(value) else value
