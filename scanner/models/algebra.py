"""Rewriting a graph of formulas: products, sums over an index, substitution, and division by a factor."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from scanner.models.expressions import (
    ONE,
    ZERO,
    Expression,
    Index,
    Subscript,
    call,
    constant,
    negative,
    nodes_of,
)

NEXT_TO_NOTHING = constant(1e-290)  # keeps 0/0 out of a share


def sum_of(terms: Iterable[Expression]) -> Expression:
    kept = [term for term in terms if term != ZERO]
    return call("sum", *kept) if len(kept) > 1 else kept[0] if kept else ZERO


def factors_of(term: Expression) -> list[Expression]:
    found, waiting = [], [term]
    while waiting:
        node = waiting.pop()
        if node.kind in ("product", "negative"):
            waiting += [*reversed(node.operands), *[constant(-1)] * (node.kind == "negative")]
        else:
            found.append(node)
    return found


def product_of(factors: Iterable[Expression]) -> Expression:
    """Factors with the same indices are multiplied first, so that none is computed for each of the others."""

    def joined(parts: Sequence[Expression]) -> Expression:
        return call("product", *parts) if len(parts) > 1 else parts[0] if parts else ONE

    every = [each for factor in factors for each in factors_of(factor) if each != ONE]
    if ZERO in every:
        return ZERO
    kept = sorted((each for each in every if each != constant(-1)), key=lambda n: (len(n.indices), n.indices))
    product = joined([joined(list(alike)) for _, alike in groupby(kept, lambda each: each.indices)])
    return negative(product) if (len(every) - len(kept)) % 2 else product


def sum_over(index: Index, term: Expression) -> Expression:
    """Factors without the index are drawn out. It gets a name of its own, which no substitution can meet."""
    factors = factors_of(term)
    inner = product_of(each for each in factors if index in each.indices)
    outer = [each for each in factors if index not in each.indices]
    if inner == ONE:
        return product_of([constant(index.size), term])
    within = (int(bound_by(node).name[1:]) for node in nodes_of(inner) if node.kind == "sum over")
    bound = Subscript(Index(f"#{1 + max(within, default=0)}", index.size))
    total = Expression("sum over", (substituted(inner, {index: bound}),), subscripts=(bound,))
    return product_of([*outer, total])


def bound_by(total: Expression) -> Index:
    (subscript,) = total.subscripts
    assert subscript.index is not None
    return subscript.index


def rewritten(root: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """With `rule` applied to each node, once its operands have been rewritten."""
    done: dict[Expression, Expression] = {}
    for node in nodes_of(root):
        operands = tuple(done[each] for each in node.operands)
        done[node] = rule(node if operands == node.operands else replace(node, operands=operands))
    return done[root]


def substituted(root: Expression, places: Mapping[Index, Subscript]) -> Expression:
    """With other subscripts for these free indices."""

    def moved(old: Subscript) -> Subscript:
        new = places.get(old.index) if old.index else None
        return Subscript(new.index, new.offset + old.offset) if new else old

    done: dict[Expression, Expression] = {}
    for node in nodes_of(root):
        if places.keys().isdisjoint(node.indices):
            done[node] = node
        elif node.kind == "name":
            done[node] = replace(node, subscripts=tuple(map(moved, node.subscripts)))
        else:
            done[node] = replace(node, operands=tuple(done[each] for each in node.operands))
    return done[root]


def terms_of(total: Expression) -> list[Expression]:
    found, waiting = [], [total]
    while waiting:
        node = waiting.pop()
        if node.kind == "sum":
            waiting += reversed(node.operands)
        elif node.kind == "negative" and node.operands[0].kind == "sum":
            waiting += map(negative, reversed(node.operands[0].operands))
        else:
            found.append(node)
    return found


def collected(rate: Expression, amount: Expression) -> Expression:
    """With the amount drawn out of all terms that have it as a factor, which saves their products."""
    others, shares = [], []
    for term in terms_of(rate):
        if amount in factors_of(term):
            shares.append(per_capita(term, amount))
        else:
            others.append(term)
    common, own = ([each for each in shares if bool(each.indices) == has] for has in (False, True))
    return sum_of([*others, product_of([sum_of([sum_of(common), *own]), amount])])


def written_out(root: Expression) -> Expression:
    """With each sum over an index as a sum of its terms."""

    def rule(node: Expression) -> Expression:
        if node.kind != "sum over":
            return node
        index = bound_by(node)
        return sum_of(substituted(node.operands[0], {index: Subscript(None, at)}) for at in range(index.size))

    return rewritten(root, rule)


def per_capita(rate: Expression, amount: Expression) -> Expression:
    """The rate over the amount, which is cancelled from each term that has it as a factor."""

    def share(term: Expression) -> Expression:
        if amount not in (factors := factors_of(term)):
            return term / (amount + NEXT_TO_NOTHING)
        factors.remove(amount)
        return product_of(factors)

    return sum_of(map(share, terms_of(rate)))
