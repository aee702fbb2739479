"""Tidy formulas, and the text that a model file holds for them. Numbers here are never negative."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from scanner.models.expressions import ONE, ZERO, Expression, call, constant, named, negative

TIME = named("<time>")  # no SBML identifier looks like this


def number(value: float) -> Expression:
    return negative(constant(-value)) if value < 0 else constant(abs(value))


def value_of(term: Expression) -> float | None:
    if term.kind == "negative" and (value := value_of(term.operands[0])) is not None:
        return -value
    return term.value if term.kind == "number" else None


def add(*terms: Expression) -> Expression:
    kept = [term for term in _spread("sum", terms) if value_of(term) != 0]
    return call("sum", *kept) if len(kept) > 1 else (*kept, ZERO)[0]


def subtract(first: Expression, second: Expression) -> Expression:
    return add(first, negative(second))


def multiply(*factors: Expression) -> Expression:
    signed = [factor.kind == "negative" for factor in factors]
    bare = (
        negative(factor) if has_sign else factor for factor, has_sign in zip(factors, signed, strict=True)
    )
    kept = [factor for factor in _spread("product", tuple(bare)) if factor != ONE]
    if ZERO in kept:
        return ZERO
    product = call("product", *kept) if len(kept) > 1 else (*kept, ONE)[0]
    return negative(product) if sum(signed) % 2 else product


def divide(above: Expression, below: Expression) -> Expression:
    return above if below == ONE else multiply(above, call("reciprocal", below))


def per_size(rate: Expression, size: Expression) -> Expression:
    """Most rates have the size of their compartment as a factor, which then cancels."""
    if rate.kind == "negative":
        return negative(per_size(rate.operands[0], size))
    factors = list(_spread("product", (rate,)))
    if size not in factors:
        return divide(rate, size)
    factors.remove(size)
    return multiply(*factors)


def _spread(kind: str, operands: tuple[Expression, ...]) -> Iterator[Expression]:
    for operand in operands:
        yield from operand.operands if operand.kind == kind else [operand]


def parts_of(term: Expression) -> Iterator[Expression]:
    """As often as its text has them."""
    yield term
    for operand in term.operands:
        yield from parts_of(operand)


def rewritten(term: Expression, replacement: Callable[[Expression], Expression | None]) -> Expression:
    if (replaced := replacement(term)) is not None:
        return replaced
    operands = tuple(rewritten(operand, replacement) for operand in term.operands)
    rebuild = {"sum": add, "product": multiply}.get(term.kind)
    if term.kind == "where" and (condition := value_of(operands[0])) is not None:
        return operands[1 if condition else 2]
    return rebuild(*operands) if rebuild else replace(term, operands=operands)


def in_order(term: Expression) -> Expression:
    """The same for formulas that differ only in the order of terms and of factors."""
    operands = [in_order(operand) for operand in term.operands]
    if term.kind in ("sum", "product"):
        operands.sort(key=lambda operand: operand.digest)
    return replace(term, operands=tuple(operands))


def text_of(term: Expression, names: Mapping[str, str]) -> str:
    def plain(part: Expression) -> str:
        return text_of(part, names)

    def bracketed(part: Expression, *loose: str) -> str:
        return f"({plain(part)})" if part.kind in ("sum", "negative", *loose) else plain(part)

    if term.kind == "number":
        return repr(term.value).removesuffix(".0")
    if term.kind == "name":
        return names[term.name]
    if term.kind == "negative":
        return f"-{bracketed(term.operands[0])}"
    if term.kind == "sum":
        first, *others = term.operands
        signed = (
            f"- {plain(part)[1:]}" if part.kind == "negative" else f"+ {plain(part)}" for part in others
        )
        return " ".join([plain(first), *signed])
    if term.kind in ("product", "reciprocal"):
        factors = "".join(
            f"/{bracketed(part.operands[0], 'product', 'reciprocal')}"
            if part.kind == "reciprocal"
            else f"*{bracketed(part)}"
            for part in _spread("product", (term,))
        )
        return factors[1:] if factors[0] == "*" else f"1{factors}"
    if term.kind == "power":
        return "^".join(bracketed(part, "product", "reciprocal", "power") for part in term.operands)
    return f"{term.kind}({', '.join(map(plain, term.operands))})"
