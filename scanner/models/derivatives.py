"""Derivatives of a graph of formulas, element by element: no sum over an index is entered."""

from collections.abc import Callable, Sequence

from scanner.models.algebra import sum_of
from scanner.models.expressions import ONE, ZERO, Expression, call, constant, negative, nodes_of

# From a node, its one operand and that one's change to its own. A divisor is never squared, which would
# underflow in a deep trough.
_OF_ONE: dict[str, Callable[[Expression, Expression, Expression], Expression]] = {
    "negative": lambda f, x, dx: negative(dx),
    "reciprocal": lambda f, x, dx: negative(dx / x / x),
    "exp": lambda f, x, dx: dx * f,
    "expm1": lambda f, x, dx: dx * (f + ONE),
    "log": lambda f, x, dx: dx / x,
    "log1p": lambda f, x, dx: dx / (ONE + x),
    "sqrt": lambda f, x, dx: dx / (f + f),
    "sin": lambda f, x, dx: dx * call("cos", x),
    "cos": lambda f, x, dx: negative(dx * call("sin", x)),
    "tanh": lambda f, x, dx: dx * (ONE - f * f),
    "abs": lambda f, x, dx: dx * call("sign", x),
    **dict.fromkeys(("sign", "floor", "step", "isfinite"), lambda f, x, dx: ZERO),
}


def response(root: Expression, leaf: Expression, change: Expression, fixed: set[Expression]) -> Expression:
    """How `root` changes if `leaf` does, while the other nodes among `fixed` stay as they are."""
    changes = {leaf: change}
    for node in nodes_of(root, known=fixed | {leaf}):
        below = [changes.get(each, ZERO) for each in node.operands]
        if any(each != ZERO for each in below):
            changes[node] = _change(node, below)
    return changes.get(root, ZERO)


def _change(node: Expression, changes: Sequence[Expression]) -> Expression:
    if node.kind == "sum":
        return sum_of(changes)
    if node.kind == "where":
        return ZERO if changes[1] == changes[2] == ZERO else call("where", node.operands[0], *changes[1:])
    if node.kind in _OF_ONE:
        return _OF_ONE[node.kind](node, node.operands[0], changes[0])
    return sum_of(_through(node, at, change) for at, change in enumerate(changes) if change != ZERO)


def _through(node: Expression, at: int, change: Expression) -> Expression:
    """What the change of the operand at this place adds."""
    if node.kind == "product":
        return call("product", change, *node.operands[:at], *node.operands[at + 1 :])
    x, y = node.operands
    if node.kind == "power":
        lower = constant(y.value - 1) if y.kind == "number" else y - ONE
        return change * node * call("log", x) if at else change * y * call("power", x, lower)
    if node.kind == "mod":
        return negative(change * call("floor", x / y)) if at else change
    is_first = call("step", y - x if node.kind == "min" else x - y)
    return change * (ONE - is_first if at else is_first)
