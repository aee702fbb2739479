"""The operations of a formula, each in a form that keeps its digits when the infected level is tiny."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from scanner.inputs.place import Place
from scanner.models.algebra import product_of, rewritten
from scanner.models.evaluation import computed, is_whole_power
from scanner.models.expressions import ONE, Expression, call, constant, names_in, negative

_MINUS_ONE = constant(-1)


class FormulaError(ValueError):
    """A fault in one formula. The reader of the file adds the place."""


@contextmanager
def faults_at(place: Place) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise place.error(str(error)) from None


def finite_constant(value: float) -> Expression:
    if not np.isfinite(value):
        raise FormulaError("a part of the formula is not a finite number, as with 1/0 or log(0)")
    return constant(value)


def apply(kind: str, *operands: Expression) -> Expression:
    """`kind` is as in `Expression`, or "quotient"."""
    if kind in ("quotient", "mod") and operands[1].kind == "number" and not operands[1].value:
        return finite_constant(np.inf)
    node = operands[0] / operands[1] if kind == "quotient" else call(kind, *operands)
    if all(operand.kind == "number" for operand in operands):
        with np.errstate(all="ignore"):
            return finite_constant(computed(node, {each: np.float64(each.value) for each in operands}, np))
    if kind == "power" and operands[0] == constant(math.e):
        return call("exp", operands[1])
    if node.kind == "product" and node.indices:
        return product_of([node])
    if kind == "sum":
        terms = _with_expm1(operands)
        return call("sum", *terms) if len(terms) > 1 else terms[0]
    if kind == "log" and (rest := _minus_one(operands[0])) is not None:
        return apply("log1p", rest)
    return negative(operands[0]) if kind == "negative" else node


def folded(term: Expression) -> Expression:
    """A number, if it has no names: Python's own numbers would raise where arrays overflow."""
    if names_in(term):
        return term
    return rewritten(term, lambda node: apply(node.kind, *node.operands) if node.operands else node)


def _minus_one(term: Expression) -> Expression | None:
    """x, if the term is 1 + x."""
    if term.kind != "sum" or ONE not in term.operands:
        return None
    at = term.operands.index(ONE)
    return apply("sum", *term.operands[:at], *term.operands[at + 1 :])


def _less_one(term: Expression) -> Expression | None:
    """The term less 1, if it is exp(x) or a power of 1 + x. A negative base has no logarithm."""
    if term.kind == "power" and not is_whole_power(term) and _minus_one(term.operands[0]) is not None:
        logarithm = apply("log", term.operands[0])
        small = apply("expm1", apply("product", term.operands[1], logarithm))
        return call("where", call("isfinite", logarithm), small, term + _MINUS_ONE)
    return apply("expm1", term.operands[0]) if term.kind == "exp" else None


def _with_expm1(terms: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """The terms of a sum, with exp(x) - 1 or 1 - exp(x) drawn into one."""
    ones = {ONE, _MINUS_ONE}.intersection(terms)
    for position, term in enumerate(terms):
        is_negated = term.kind == "negative"
        one = ONE if is_negated else _MINUS_ONE
        if one in ones and (joined := _less_one(negative(term) if is_negated else term)) is not None:
            others = (other for at, other in enumerate(terms) if at not in (position, terms.index(one)))
            return (apply("negative", joined) if is_negated else joined, *others)
    return terms
