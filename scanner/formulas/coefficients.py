"""a and b of Castillo-Chavez and Song (2004), scaled as in `centre_manifold.py`; and the sign of a."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol

from scanner.formulas.matrices import (
    LARGEST,
    NextGeneration,
    added_up,
    derivatives,
    rank_of,
    shortest,
    solution,
)
from scanner.formulas.symbols import Results, Symbols, exact


@dataclass(frozen=True)
class AtThreshold:
    """The disease-free `state`, at the transmission rate with which R0 is 1."""

    symbols: Symbols
    rates: dict[Symbol, Expr]
    state: dict[Symbol, Expr]
    threshold: Expr

    def _there(self, formula: Expr | Matrix) -> Expr | Matrix:
        return formula.xreplace(self.state).xreplace({self._transmission: self.threshold})

    @property
    def _transmission(self) -> Symbol:
        return self.symbols.parameters[self.symbols.problem.transmission]

    def coefficients(self, generation: NextGeneration, hosts: list[Symbol], totals: list[Expr]) -> Results:
        problem, classes, add_up = self.symbols.problem, self.symbols.classes, partial(added_up, self.symbols)
        diseased = [self.symbols.cells[name] for name in problem.diseased]
        right, left = (self._there(each).applyfunc(add_up) for each in generation.null_vectors())
        weights = (
            self.symbols.edge_shares[classes[name][1]]
            if name in classes and problem.levels[name]
            else exact(problem.levels[name])
            for name in problem.diseased
        )
        level, product = add_up(Matrix([*weights]).dot(right)), add_up(left.dot(right))
        slopes = derivatives(map(self.rates.get, diseased), diseased).diff(self._transmission)
        yield ("b",), shortest(add_up(left.dot(self._there(slopes) * right)) / product)
        direction = dict(
            zip([*diseased, *hosts], [*right, *self._response(right, diseased, hosts, totals)], strict=True)
        )
        # One term for each pair of compartments that meet in a rate, as papers write it.
        terms = defaultdict[tuple[str, str], list[Expr]](list)
        for weight, row in ((weight, row) for weight, row in zip(left, diseased, strict=True) if weight):
            for one, other, bend in _second_derivatives(self.rates[row], list(direction)):
                factor = (1 if one == other else 2) * weight * direction[one] * direction[other]
                pair = self.symbols.name_of(one), self.symbols.name_of(other)
                terms[pair].append(factor * shortest(self._there(bend)))
        found = [add_up(sympy.Add(*own)) / (level * product) for own in terms.values()]
        yield ("a",), (a := shortest(sympy.Add(*found)))
        yield from self._condition(a)

    def _response(
        self, right: Matrix, diseased: list[Symbol], hosts: list[Symbol], totals: list[Expr]
    ) -> list[Expr]:
        """Of the hosts at rest to a few infected. A conserved total takes the place of a host's equation."""
        if not hosts:
            return []
        equations, kept = [*map(self.rates.get, hosts), *totals], list[int]()
        by_hosts, by_diseased = (self._there(derivatives(equations, each)) for each in (hosts, diseased))
        numbers = np.array(by_hosts.applyfunc(self.symbols.value), float)
        for row in range(len(equations)):
            kept += [row] * (rank_of(numbers[[*kept, row]]) > len(kept))
        pushes = (by_diseased[kept, :] * right).applyfunc(partial(added_up, self.symbols))
        return list(solution(by_hosts[kept, :].applyfunc(sympy.factor), -pushes))

    def _sign(self, factor: Expr) -> int | None:
        """If it is certain, given that the threshold and the disease-free amounts are positive."""
        for positive in dict.fromkeys([self.threshold, *self.state.values()]):
            parts = (
                each
                for each in sympy.Mul.make_args(positive)
                if each.is_positive is None and not each.is_number
            )
            if (
                len(unsure := list(parts)) == 1
                and (power := unsure[0].as_base_exp())[1].is_odd
                and power[0].is_Add
            ):
                side = int(np.sign(self.symbols.value(power[0])))
                factor = factor.subs(power[0], side * sympy.Dummy(positive=True))
        return 1 if factor.is_positive else -1 if factor.is_negative else 0 if factor.is_zero else None

    def _condition(self, a: Expr) -> Results:
        """What has the sign of a; and the two sides of the inequality that says it is positive."""
        whole, factors = sympy.factor(a) if sympy.count_ops(a) <= LARGEST else a, []
        for factor in sympy.Mul.make_args(a if whole.is_positive is None else whole):
            base, power = factor.as_base_exp()
            if (known := self._sign(factor)) is not None:
                factors.append(sympy.Integer(known))
            elif not power.is_even:
                factors.append(base if power.is_odd else factor)
        sign = sympy.Mul(*factors)
        terms = [shortest(term) for term in sympy.Add.make_args(sign)]
        losses = [term for term in terms if terms[1:] and self.symbols.value(term) < 0]
        yield ("backward",), sign
        yield ("backward", "more"), shortest(sympy.Add(*(term for term in terms if term not in losses)))
        yield ("backward", "less"), shortest(sympy.Add(*(-term for term in losses)))


def _second_derivatives(rate: Expr, cells: list[Symbol]) -> Iterator[tuple[Symbol, Symbol, Expr]]:
    """By each pair of cells once, unless it vanishes."""
    used = [cell for cell in cells if rate.has(cell)]
    for at, one in enumerate(used):
        slope = rate.diff(one)
        yield from ((one, other, slope.diff(other)) for other in used[at:] if slope.has(other))
