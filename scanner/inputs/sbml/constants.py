"""Rules that only state a number, such as 1/(70*365), as parameters that can be scanned."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from scanner.inputs.sbml.algebra import rewritten, value_of
from scanner.inputs.sbml.mathml import PI
from scanner.models.evaluation import computed
from scanner.models.expressions import Expression, named, names_in, nodes_of

CHOSEN = ".chosen"  # after a symbol: its rule, once the symbol itself is the piece that the defaults choose


def with_constants(
    formulas: Mapping[str, Expression], wanted: Collection[str], is_start: Callable[[str], bool]
) -> tuple[dict[str, float], dict[str, Expression]]:
    """The parameters and the definitions. Only a rule that is `wanted` becomes a parameter.

    `is_start` tells what only copies the amounts at the start, and so counts as a number.
    """
    numbers = {
        symbol: value for symbol, formula in formulas.items() if (value := value_of(formula)) is not None
    }
    starts = {symbol: _value(formula, {}) for symbol, formula in formulas.items() if is_start(symbol)}
    fixed = {symbol: value for symbol, value in starts.items() if value is not None}
    parameters, definitions = {}, {}
    for symbol, formula in formulas.items():
        piece = _chosen_piece(formula, numbers)
        if (value := _value(piece, fixed) if symbol in wanted else numbers.get(symbol)) is None:
            definitions[symbol] = formula
            continue
        parameters[symbol] = value
        if piece != formula:
            definitions[symbol + CHOSEN] = _with_piece(formula, named(symbol), numbers)

    return parameters, definitions


def by_rules(term: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """With the whole rule for each symbol that has become a piece of it."""
    return rewritten(term, lambda part: named(own) if (own := part.name + CHOSEN) in definitions else None)


def _value(term: Expression, known: Mapping[str, float]) -> float | None:
    if not (known := {**known, PI.name: math.pi}).keys() >= {*names_in(term)}:
        return None
    values: dict[Expression, float] = {}
    with np.errstate(all="ignore"):
        for node in nodes_of(term):
            values[node] = np.float64(known[node.name] if node.name else computed(node, values, np))
    return float(values[term]) if np.isfinite(values[term]) else None


def _choice(term: Expression, numbers: Mapping[str, float]) -> int | None:
    """Which operand a `where` takes at the defaults."""
    condition = _value(term.operands[0], numbers) if term.kind == "where" else None
    return None if condition is None else 1 if condition else 2


def _chosen_piece(term: Expression, numbers: Mapping[str, float]) -> Expression:
    return _chosen_piece(term.operands[at], numbers) if (at := _choice(term, numbers)) else term


def _with_piece(term: Expression, piece: Expression, numbers: Mapping[str, float]) -> Expression:
    if not (at := _choice(term, numbers)):
        return piece
    operands = list(term.operands)
    operands[at] = _with_piece(operands[at], piece, numbers)
    return Expression("where", tuple(operands))
