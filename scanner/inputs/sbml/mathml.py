"""From libSBML's trees of MathML to expressions. A condition becomes 1 or 0, by way of `step`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import libsbml

from scanner.inputs.model.operations import FormulaError
from scanner.inputs.sbml.algebra import (
    TIME,
    add,
    divide,
    in_order,
    multiply,
    number,
    parts_of,
    rewritten,
    subtract,
)
from scanner.models.expressions import ONE, ZERO, Expression, call, named, names_in, negative

MOST_PARTS = 20_000  # of one formula, with its functions written out
PI = named("<pi>")
_FINITE = ("number", "name", "sum", "product", "negative", "step", "sin", "cos")

_exp, _log, _sin, _cos = (partial(call, name) for name in ("exp", "log", "sin", "cos"))
_abs, _floor = partial(call, "abs"), partial(call, "floor")


def _at_least(left: Expression, right: Expression) -> Expression:
    return call("step", subtract(left, right))


def _not(condition: Expression) -> Expression:
    return subtract(ONE, condition)


def _is_condition(term: Expression) -> bool:
    if term.kind == "sum":
        return (
            len(term.operands) == 2 and term.operands[0] == ONE and _is_condition(negative(term.operands[1]))
        )
    if term.kind == "product":
        return all(map(_is_condition, term.operands))
    return (
        term in (ZERO, ONE)
        or term.kind == "step"
        or (term.kind, *(x.kind for x in term.operands)) == ("abs", "sign")
    )


def _truth(term: Expression) -> Expression:
    """Any number but 0 is true."""
    return term if _is_condition(term) else _abs(call("sign", term))


def _logical(rule: Callable[..., Expression]) -> Callable[..., Expression]:
    return lambda *terms: rule(*map(_truth, terms))


def _unequal(left: Expression, right: Expression) -> Expression:
    return _truth(subtract(left, right))


def _quotient(above: Expression, below: Expression) -> Expression:
    return multiply(call("sign", divide(above, below)), _floor(_abs(divide(above, below))))


def _chained(relation: Callable[[Expression, Expression], Expression]) -> Callable[..., Expression]:
    return lambda *terms: multiply(*(relation(*pair) for pair in pairwise(terms)))


def _extreme(name: str) -> Callable[..., Expression]:
    return lambda first, *others: call(name, first, *others) if others else first


_OPERATORS: dict[int, Callable[..., Expression]] = {
    libsbml.AST_PLUS: add,
    libsbml.AST_MINUS: lambda first, second=None: subtract(first, second) if second else negative(first),
    libsbml.AST_TIMES: multiply,
    libsbml.AST_DIVIDE: divide,
    libsbml.AST_POWER: lambda base, exponent: call("power", base, exponent),
    libsbml.AST_FUNCTION_POWER: lambda base, exponent: call("power", base, exponent),
    libsbml.AST_FUNCTION_ROOT: lambda degree, x: (
        call("sqrt", x) if degree == number(2) else call("power", x, divide(ONE, degree))
    ),
    libsbml.AST_FUNCTION_EXP: _exp,
    libsbml.AST_FUNCTION_LN: _log,
    libsbml.AST_FUNCTION_LOG: lambda base, x: divide(_log(x), _log(base)),
    libsbml.AST_FUNCTION_ABS: _abs,
    libsbml.AST_FUNCTION_SIN: _sin,
    libsbml.AST_FUNCTION_COS: _cos,
    libsbml.AST_FUNCTION_TAN: lambda x: divide(_sin(x), _cos(x)),
    libsbml.AST_FUNCTION_SINH: lambda x: divide(subtract(_exp(x), _exp(negative(x))), number(2)),
    libsbml.AST_FUNCTION_COSH: lambda x: divide(add(_exp(x), _exp(negative(x))), number(2)),
    libsbml.AST_FUNCTION_TANH: partial(call, "tanh"),
    libsbml.AST_FUNCTION_MIN: _extreme("min"),
    libsbml.AST_FUNCTION_MAX: _extreme("max"),
    libsbml.AST_FUNCTION_FLOOR: _floor,
    libsbml.AST_FUNCTION_CEILING: lambda x: negative(_floor(negative(x))),
    libsbml.AST_FUNCTION_QUOTIENT: _quotient,
    libsbml.AST_FUNCTION_REM: lambda above, below: subtract(above, multiply(below, _quotient(above, below))),
    libsbml.AST_RELATIONAL_GEQ: _chained(_at_least),
    libsbml.AST_RELATIONAL_LEQ: _chained(lambda left, right: _at_least(right, left)),
    libsbml.AST_RELATIONAL_GT: _chained(lambda left, right: _not(_at_least(right, left))),
    libsbml.AST_RELATIONAL_LT: _chained(lambda left, right: _not(_at_least(left, right))),
    libsbml.AST_RELATIONAL_EQ: _chained(lambda left, right: _not(_unequal(left, right))),
    libsbml.AST_RELATIONAL_NEQ: _unequal,
    libsbml.AST_LOGICAL_AND: _logical(multiply),
    libsbml.AST_LOGICAL_OR: _logical(lambda *conditions: _not(multiply(*map(_not, conditions)))),
    libsbml.AST_LOGICAL_XOR: _logical(lambda *conditions: call("mod", add(*conditions), number(2))),
    libsbml.AST_LOGICAL_NOT: _logical(_not),
    libsbml.AST_LOGICAL_IMPLIES: _logical(lambda first, second: _not(multiply(first, _not(second)))),
    libsbml.AST_CONSTANT_TRUE: lambda: ONE,
    libsbml.AST_CONSTANT_FALSE: lambda: ZERO,
    libsbml.AST_CONSTANT_PI: lambda: PI,
    libsbml.AST_CONSTANT_E: lambda: _exp(ONE),
    libsbml.AST_NAME_TIME: lambda: TIME,
}


class MathReader:
    """Reads one formula, and writes out the functions that it calls."""

    def __init__(self, model: libsbml.Model) -> None:
        self.model, self.parts = model, 0

    def read(self, node: libsbml.ASTNode | None, symbol: Callable[[str], Expression]) -> Expression:
        if node is None:
            raise FormulaError("the formula is missing")
        self._count(1)
        kind = node.getType()
        if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
            if not math.isfinite(node.getValue()):
                raise FormulaError("the formula has a number that is not finite")
            return number(float(f"{node.getValue():.15g}") if kind == libsbml.AST_REAL_E else node.getValue())
        if kind == libsbml.AST_NAME:
            return symbol(node.getName())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise FormulaError("a delay cannot be expressed; replace it with a chain of stages")
        if kind not in (*_OPERATORS, libsbml.AST_FUNCTION, libsbml.AST_FUNCTION_PIECEWISE):
            raise FormulaError(f"model files have no function {node.getName()!r}")
        operands = [self.read(node.getChild(index), symbol) for index in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._written_out(node.getName(), operands)
        try:
            return (
                _piecewise(*operands)
                if kind == libsbml.AST_FUNCTION_PIECEWISE
                else _OPERATORS[kind](*operands)
            )
        except TypeError:
            name = node.getName() or node.getOperatorName()
            raise FormulaError(f"{name} cannot take {len(operands)} arguments") from None

    def _written_out(self, name: str, arguments: list[Expression]) -> Expression:
        function = self.model.getFunctionDefinition(name)
        if function is None:
            raise FormulaError(f"the function {name!r} is not defined")
        if function.getNumArguments() != len(arguments):
            raise FormulaError(f"{name} takes {function.getNumArguments()} arguments, got {len(arguments)}")
        bound = {function.getArgument(index).getName(): given for index, given in enumerate(arguments)}
        return self.read(function.getBody(), partial(self._argument, name, bound))

    def _argument(self, function: str, bound: Mapping[str, Expression], name: str) -> Expression:
        if name not in bound:
            raise FormulaError(f"the function {function} uses {name!r}, which is none of its arguments")
        self._count(sum(1 for _ in parts_of(bound[name])))
        return bound[name]

    def _count(self, parts: int) -> None:
        self.parts += parts
        if self.parts > MOST_PARTS:
            raise FormulaError("the formula is too long, once its functions are written out")


def _piecewise(value: Expression, condition: Expression | None = None, *others: Expression) -> Expression:
    """Without an `otherwise`, SBML leaves the rest undefined, and simulators take 0."""
    if condition is None:
        return value
    otherwise = _piecewise(*others) if others else ZERO
    condition = _truth(condition)
    if condition.kind == "sum":  # 1 less another condition
        value, condition, otherwise = otherwise, negative(condition.operands[1]), value
    if condition.kind == "step" and (kinked := _as_kink(value, condition.operands[0], otherwise)):
        return kinked
    # A piece that is not chosen may be 1/0, which no factor of 0 would cancel.
    is_safe = all(part.kind in _FINITE for piece in (value, otherwise) for part in parts_of(piece))
    if is_safe and TIME.name in names_in(condition):  # a sum can be averaged over the seasons
        return add(multiply(value, condition), multiply(otherwise, _not(condition)))
    return call(
        "where", condition.operands[0].operands[0] if condition.kind == "abs" else condition, value, otherwise
    )


def _as_kink(above: Expression, excess: Expression, below: Expression) -> Expression | None:
    """With `min`, `max` or `abs`, where the pieces on both sides of `excess` = 0 are seen to meet."""
    terms = excess.operands if excess.kind == "sum" else (excess,)
    high = add(*(term for term in terms if term.kind != "negative"))
    low = add(*(negative(term) for term in terms if term.kind == "negative"))

    def replaced(term: Expression, old: Expression, new: Expression) -> Expression:
        return rewritten(term, lambda part: new if in_order(part) == in_order(old) else None)

    if above == excess and below == negative(above):
        return _abs(above)
    for piece, other, old, new, extreme in (
        (above, below, high, low, "max"),
        (above, below, low, high, "min"),
        (below, above, high, low, "min"),
        (below, above, low, high, "max"),
        (above, below, subtract(high, low), ZERO, "max"),
        (below, above, subtract(low, high), ZERO, "max"),
    ):
        if in_order(replaced(piece, old, new)) == in_order(other):
            return replaced(piece, old, call(extreme, old, new))
    return None
