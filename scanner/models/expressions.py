"""Formulas as a graph, in which a definition costs the same however often it is used.

A file can chain thousands of operations, so nothing here recurses.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple


class Index(NamedTuple):
    name: str
    size: int


@dataclass(frozen=True)
class Subscript:
    """A position along an axis, counted from 0: that of the index plus the offset, or the offset alone.

    One beyond either end stands for that end, and whoever writes it must mask what it gives there.
    """

    index: Index | None
    offset: int = 0


Indices = tuple[Index, ...]


@dataclass(frozen=True)
class Expression:
    """A node of the graph. Nodes that compute the same in the same way are equal.

    Attributes:
        kind: "number", "name", "sum", "negative", "product", "reciprocal", "power", "sum over", a function
            of model files, or "opaque" for the derivatives that a Python `field` gives.
        value: That of a number; or which of an opaque node's results an "entry" takes.
        name: That of a compartment, a parameter or data.
        subscripts: Of a name whose values are an array, one for each axis; or what a "sum over" runs over.
        indices: Those that no sum has bound, in alphabetical order. The node has an axis for each.
        digest: Of the whole graph below, and the same in any process.
    """

    kind: str = field(compare=False)
    operands: tuple[Expression, ...] = field(default=(), compare=False, repr=False)
    value: float = field(default=0.0, compare=False)
    name: str = field(default="", compare=False)
    subscripts: tuple[Subscript, ...] = field(default=(), compare=False)
    indices: Indices = field(init=False, compare=False)
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        own = {each.index for each in self.subscripts if each.index}
        below = {index for operand in self.operands for index in operand.indices}
        free = below - own if self.kind == "sum over" else below | own
        parts = self.kind, self.value, self.name, self.subscripts, [each.digest for each in self.operands]
        self.__dict__.update(indices=tuple(sorted(free)), digest=digest_of(parts))

    def __add__(self, other: Expression) -> Expression:
        return call("sum", self, other)

    def __sub__(self, other: Expression) -> Expression:
        return self + negative(other)

    def __mul__(self, other: Expression) -> Expression:
        return call("product", self, other)

    def __truediv__(self, other: Expression) -> Expression:
        return self * call("reciprocal", other)

    def __reduce__(self) -> tuple[Callable[..., Expression], tuple[list[_Row]]]:
        """As a flat list, since pickling a deep graph for a cluster would recurse."""
        rows = {node: row for row, node in enumerate(nodes_of(self))}
        listed = [(n.kind, [rows[each] for each in n.operands], n.value, n.name, n.subscripts) for n in rows]
        return _rebuilt, (listed,)


_Row = tuple[str, list[int], float, str, tuple[Subscript, ...]]


def _rebuilt(rows: list[_Row]) -> Expression:
    nodes: list[Expression] = []
    for kind, operands, value, name, subscripts in rows:
        nodes.append(Expression(kind, tuple(nodes[row] for row in operands), value, name, subscripts))
    return nodes[-1]


def digest_of(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()


def constant(value: float) -> Expression:
    return Expression("number", value=float(value))


def named(name: str, *subscripts: Index | Subscript) -> Expression:
    own = tuple(each if isinstance(each, Subscript) else Subscript(each) for each in subscripts)
    return Expression("name", name=name, subscripts=own)


def call(kind: str, *operands: Expression) -> Expression:
    return Expression(kind, operands)


def negative(term: Expression) -> Expression:
    return term.operands[0] if term.kind == "negative" else call("negative", term)


ZERO, ONE = constant(0), constant(1)


def nodes_of(*roots: Expression, known: Collection[Expression] = ()) -> list[Expression]:
    """Each node once, after its operands. Those that are `known` are left out, with all below them."""
    found: dict[Expression, None] = {}
    waiting = [(root, False) for root in reversed(roots)]
    while waiting:
        node, has_operands = waiting.pop()
        if has_operands:
            found[node] = None
        elif node not in found and node not in known:
            waiting += [(node, True), *((operand, False) for operand in reversed(node.operands))]
    return list(found)


def names_in(*terms: Expression) -> list[str]:
    return list(dict.fromkeys(node.name for node in nodes_of(*terms) if node.kind == "name"))


def depending_on(names: Collection[str], *roots: Expression) -> set[Expression]:
    """The nodes, from these roots down, that use one of the names."""
    found: set[Expression] = set()
    for node in nodes_of(*roots):
        if (node.kind == "name" and node.name in names) or not found.isdisjoint(node.operands):
            found.add(node)
    return found
