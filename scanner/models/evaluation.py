"""Computing a graph of formulas, with NumPy or with JAX."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import zip_longest
from types import ModuleType
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.models.algebra import bound_by
from scanner.models.expressions import Expression, Index, Indices, depending_on, nodes_of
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
    "where": lambda xp, *x: xp.where(x[0] != 0, x[1], x[2]),
}
_NUMPY_NAMES = {"min": "minimum", "max": "maximum"}


class _Step(NamedTuple):
    """`rule` is None for a name, an opaque node and a `constant`. `arguments` are places of earlier steps."""

    node: Expression
    rule: Rule | None
    arguments: list[int]
    constant: Floats | None


@dataclass(frozen=True, eq=False)
class Formulas:
    """A `Field` that gives these `results`. Indexed values have their indices as their last axes.

    Attributes:
        compartments: The names of the entries of y.
        data: Constant arrays by name.
        opaque: What an opaque node calls.
        rank: How many indices the first compartment has.
        axes: Of each result. By default its own indices.
    """

    results: Sequence[Expression]
    compartments: Sequence[str]
    data: Mapping[str, Floats]
    opaque: Field | None = None
    rank: int = 0
    axes: Sequence[Indices] = ()

    @cached_property
    def _program(self) -> tuple[list[_Step], list[tuple[int, bool]]]:
        """The steps; then each result's place, and whether it varies.

        SciPy calls a field a million times, so all that can be decided from the graph is decided here.
        """
        constants = constants_in(self.data, *self.results)
        nodes = nodes_of(*self.results, known=constants)
        # A reciprocal that only serves as a divisor is left out.
        used = dict.fromkeys([*self.results, *(each for node in nodes for each in _arguments(node))])
        nodes = [node for node in (*constants, *nodes) if node in used]
        places = {node: place for place, node in enumerate(nodes)}
        steps = [
            _Step(node, None, [], constants.get(node))
            if node in constants or node.kind in ("name", "opaque")
            else _Step(node, _rule(node), [places[each] for each in _arguments(node)], None)
            for node in nodes
        ]
        varying = depending_on(self.compartments, *self.results)
        return steps, [(places[node], node in varying) for node in self.results]

    @cached_property
    def _has_pieces(self) -> bool:
        return any(step.node.kind == "where" for step in self._program[0])

    def __call__(self, y: Amounts, p: Values) -> Amounts:
        """A piece that is not chosen may divide by zero, which is worth no warning."""
        return np.errstate(all="ignore")(self._computed)(y, p) if self._has_pieces else self._computed(y, p)

    def _computed(self, y: Amounts, p: Values) -> Amounts:
        given, (steps, results) = {**vars(p), **dict(zip(self.compartments, y, strict=False))}, self._program
        read = (given[step.node.name] for step in steps if step.node.name and step.constant is None)
        xp = array_library([*y, *read])
        values: list[Amount] = []
        for node, rule, arguments, constant in steps:
            if rule:
                values.append(rule(xp, *[values[place] for place in arguments]))
            elif constant is not None:  # in the precision of the state
                values.append(constant if xp is np else constant.astype(xp.result_type(y[0], float)))
            elif node.kind == "name":
                values.append(as_array(given[node.name], node, xp))
            else:
                assert self.opaque is not None
                values.append(self.opaque(tuple(y), p))

        def whole(at: int, varies: bool, axes: Indices | None) -> Amount:
            value, own = values[at], steps[at].node.indices
            if varies and axes in (None, own):
                return value
            axes, zero = own if axes is None else axes, xp.zeros_like(y[0])[(..., *[0] * self.rank)]
            value = along(order := tuple(sorted(axes)), own, value, xp) + along(order, (), zero, xp)
            value = xp.broadcast_to(value, (*value.shape[: value.ndim - len(axes)], *shape_of(order)))
            return _ordered(value, order, axes, xp)

        return tuple(whole(result[0], result[1], axes) for result, axes in zip_longest(results, self.axes))


def constants_in(data: Mapping[str, Floats], *roots: Expression) -> dict[Expression, Floats]:
    """The value of each node that follows from the data alone."""
    nodes = nodes_of(*roots) if data else []
    varying = depending_on({node.name for node in nodes if node.kind == "name"} - data.keys(), *roots)
    values: dict[Expression, Floats] = {}
    with np.errstate(all="ignore"):
        for node in (each for each in nodes if each not in varying):
            value = as_array(data[node.name], node, np) if node.name else computed(node, values, np)
            values[node] = np.asarray(value, float)
    of_data = depending_on(data, *roots)
    return {node: value for node, value in values.items() if node in of_data}


def shape_of(axes: Indices) -> tuple[int, ...]:
    return tuple(index.size for index in axes)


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
        axis = term.indices.index(bound_by(node)) - len(term.indices)
        if not _is_contraction(node):
            return lambda xp, terms: terms.sum(axis=axis)
        # Many states at once would make a vast array of the products.
        return lambda xp, vector, matrix: (
            vector @ matrix
            if xp is np and matrix.ndim == 2
            else (xp.expand_dims(vector, -1) * matrix).sum(axis=axis)
        )
    rule, indices = _elementwise(node), [each.indices for each in _arguments(node)]
    if not node.indices:
        return rule
    return lambda xp, *x: rule(
        xp, *(along(node.indices, own, value, xp) for own, value in zip(indices, x, strict=True))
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
        return node.operands[0].operands if _is_contraction(node) else node.operands
    return [factor.operands[0] if factor.kind == "reciprocal" else factor for factor in node.operands]


def _is_contraction(node: Expression) -> bool:
    """Whether it is a sum of a vector times a matrix, whose first axis is then the bound one."""
    if node.kind != "sum over" or len(node.indices) != 1 or (term := node.operands[0]).kind != "product":
        return False
    own = [each.indices for each in term.operands if each.kind != "reciprocal"]
    return len(term.operands) == 2 and own == [(bound_by(node),), (bound_by(node), *node.indices)]


def as_array(value: Amount, name: Expression, xp: ModuleType) -> Amount:
    if type(value) in (int, float):  # Python's own numbers raise on 1/0, where arrays give inf
        return np.float64(value) if xp is np else xp.asarray(float(value))
    if isinstance(value, tuple):  # of scalars, in a graph that has been written out
        return value[name.subscripts[0].offset]
    axes: list[Index] = []  # of the subscripts that are done, which are the last ones
    for subscript in reversed(name.subscripts):
        index, offset, later = subscript.index, subscript.offset, [slice(None)] * len(axes)
        if index is None:
            value = value[(..., min(max(offset, 0), value.shape[-1 - len(axes)] - 1), *later)]
            continue
        if offset := min(max(offset, 1 - index.size), index.size - 1):
            inner, end = (np.s_[offset:], np.s_[-1:]) if offset > 0 else (np.s_[:offset], np.s_[:1])
            parts = [value[(..., inner, *later)], *[value[(..., end, *later)]] * abs(offset)]
            value = xp.concatenate(parts if offset > 0 else parts[::-1], axis=-1 - len(axes))
        if index in axes:
            value = xp.diagonal(value, 0, -1 - len(axes), axes.index(index) - len(axes))
            axes = [*(each for each in axes if each != index), index]
        else:
            axes.insert(0, index)
    return _ordered(value, tuple(axes), name.indices, xp)


def _ordered(value: Amount, own: Indices, wanted: Indices, xp: ModuleType) -> Amount:
    places = [own.index(index) - len(own) for index in wanted]
    return value if own == wanted else xp.moveaxis(value, places, range(-len(own), 0))


def along(indices: Indices, own: Indices, value: Amount, xp: ModuleType) -> Amount:
    """With an axis of length one for each index that the value lacks."""
    lacking = tuple(place - len(indices) for place, index in enumerate(indices) if index not in own)
    library = np if isinstance(value, np.ndarray) else xp
    return library.expand_dims(value, lacking) if lacking and np.ndim(value) else value
