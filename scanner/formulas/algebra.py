"""From a model's rates to its formulas, the cheapest first.

R0 is that of van den Driessche and Watmough (2002).
"""

from collections.abc import Iterable

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol

from scanner.formulas.coefficients import AtThreshold
from scanner.formulas.contract import Key, Problem
from scanner.formulas.matrices import NextGeneration, added_up, derivatives, rank_of, shortest
from scanner.formulas.symbols import Results, Symbols, exact

SAME = 1e-7  # relative, in the sample


class Algebra:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.symbols = problem, Symbols(problem)
        cells, rates = self.symbols.cells, self.symbols.by_cell(problem.rates)
        self.rates = {cells[name]: rate for name, rate in rates.items()}
        self.diseased = [cells[name] for name in problem.diseased]
        self.hosts = [cells[name] for name in problem.active if name not in problem.diseased]
        self.passive = {cell: sympy.S.Zero for name, cell in cells.items() if name not in problem.active}
        self.uninfected = dict.fromkeys(self.diseased, sympy.S.Zero) | self.passive
        self.transmission = self.symbols.parameters.get(problem.transmission, sympy.Dummy())

    def results(self) -> Results:
        """It stops at the first that has no closed form."""
        growth = derivatives(map(self.rates.get, self.diseased), self.diseased).xreplace(self.uninfected)
        infections = self._infections(growth)
        yield from self._matrices(infections, infections - growth)
        if (free := self._free_state()) is None:
            return
        yield from self._amounts(free | dict.fromkeys(self.diseased, sympy.S.Zero))
        infections, growth = (each.xreplace(free).applyfunc(sympy.factor) for each in (infections, growth))
        yield from self._matrices(infections, infections - growth)
        yield from self._amounts(self._passive_state(free))
        generation = NextGeneration(infections, infections - growth, self.symbols)
        radii = [self._radius(block) for block in generation.blocks]
        if not radii or None in radii:
            return
        yield ("R0",), sympy.Max(*radii, evaluate=False) if radii[1:] else radii[0]
        if (
            self.problem.transmission
            and not radii[1:]
            and (threshold := self._threshold(radii[0])) is not None
        ):
            yield ("threshold",), threshold
            at_rest = AtThreshold(self.symbols, self.rates, self.uninfected | free, threshold)
            yield from at_rest.coefficients(generation, self.hosts, self._totals())

    def _matching(self, candidates: Iterable[Expr], value: float, size: float) -> Expr | None:
        return next(
            (each for each in candidates if abs(self.symbols.value(each) - value) <= SAME * size), None
        )

    def _infections(self, growth: Matrix) -> Matrix:
        """F. Of equations, an entry is what needs the transmission or the hosts, as the scan has it."""
        if self.problem.inflows is not None:
            inflows = self.symbols.by_cell(self.problem.inflows)
            gains = [inflows[name] for name in self.problem.diseased]
            return derivatives(gains, self.diseased).xreplace(self.uninfected)
        rates, numbers = Matrix([self.rates[cell] for cell in self.diseased]), self.problem.sample.infections
        rests = (
            rates.xreplace(dict.fromkeys(gone, sympy.S.Zero)) for gone in ([self.transmission], self.hosts)
        )
        options = [
            0 * growth,
            *(growth - derivatives(rest, self.diseased).xreplace(self.uninfected) for rest in rests),
        ]

        def entry(row: int, column: int) -> Expr:
            own = (option[row, column] for option in options)
            found = self._matching(
                own, numbers[row, column], abs(numbers[row, column]) + 1e-9 * np.abs(numbers).max()
            )
            return sympy.nan if found is None else found

        return Matrix(*growth.shape, entry)

    def _matrices(self, infections: Matrix, transitions: Matrix) -> Results:
        """On a network they act on the means over the ends of edges."""
        places = [self.symbols.classes.get(name, (name, None)) for name in self.problem.diseased]
        for key, matrix in (("F", infections), ("V", transitions)):
            entries: dict[Key, Expr] = {}
            for (row, column), entry in np.ndenumerate(np.array(matrix)):
                (one, degree), (other, _) = places[row], places[column]
                weight = 1 if degree is None else self.symbols.edge_shares[degree]
                entries[key, one, other] = entries.get((key, one, other), 0) + weight * entry
            yield from ((place, added_up(self.symbols, entry)) for place, entry in entries.items())

    def _totals(self) -> list[Expr]:
        """Each conserved total, less its size."""
        initial, cells, found = self.symbols.by_cell(self.problem.initial), self.symbols.cells, []
        for weights, size in self.problem.totals:
            if size is None:
                own = sum(exact(weight) * initial.get(name, 0) for name, weight in weights.items())
            else:
                own = self.symbols.parameters[size] if isinstance(size, str) else exact(size)
            found.append(sum(exact(weight) * cells[name] for name, weight in weights.items()) - own)
        return found

    def _free_state(self) -> dict[Symbol, Expr] | None:
        numbers = {cell: self.problem.sample.free[str(self.symbols.names[cell])] for cell in self.hosts}
        empty = {cell: sympy.S.Zero for cell, amount in numbers.items() if amount == 0}
        unknown = [cell for cell in self.hosts if cell not in empty]
        rates = (
            each.xreplace(self.uninfected | empty)
            for each in (*map(self.rates.__getitem__, unknown), *self._totals())
        )
        equations = [own for own in (_without_factors(rate, unknown) for rate in rates) if own != 0]
        for root in (
            sympy.solve(equations, unknown, dict=True, check=False, simplify=False) if unknown else [{}]
        ):
            is_whole = len(root) == len(unknown) and not any(own.has(*unknown) for own in root.values())
            if is_whole and all(
                self._matching([own], numbers[cell], numbers[cell]) for cell, own in root.items()
            ):
                return empty | {cell: sympy.factor(own) for cell, own in root.items()}
        return None

    def _passive_state(self, free: dict[Symbol, Expr]) -> dict[Symbol, Expr]:
        """Of the compartments that only keep count, those whose own equations settle them."""
        known, cells = free | dict.fromkeys(self.diseased, sympy.S.Zero), list(self.passive)
        rates = [self.rates[cell].xreplace(known) for cell in cells]
        roots = (
            sympy.solve([own for own in rates if own.has(*cells)], cells, dict=True, check=False)
            if cells
            else []
        )
        return (
            {cell: sympy.factor(own) for cell, own in roots[0].items() if not own.has(*cells)}
            if len(roots) == 1
            else {}
        )

    def _amounts(self, state: dict[Symbol, Expr]) -> Results:
        """One formula serves all classes of a network, if they agree."""
        by_name: dict[str, set[Expr]] = {}
        for cell, amount in state.items():
            by_name.setdefault(self.symbols.name_of(cell), set()).add(amount)
        yield from ((("disease_free", name), own.pop()) for name, own in by_name.items() if len(own) == 1)

    def _radius(self, block: Matrix) -> Expr | None:
        """The largest eigenvalue of an irreducible part of the next-generation matrix."""
        numbers = np.array(block.applyfunc(self.symbols.value), float)
        if not np.isfinite(numbers).all():
            return None
        roots, trace = (
            np.abs(np.linalg.eigvals(numbers)),
            added_up(self.symbols, block.trace()),
        )
        rank, entries = rank_of(numbers), [entry for entry in block if entry != 0]
        if rank == 1:
            return trace
        if len(entries) == block.rows:  # one round through all of them, as with a vector
            return sympy.Pow(sympy.factor(sympy.Mul(*entries)), sympy.Rational(1, block.rows), evaluate=False)
        if all(sympy.cancel(entry / entries[0]).is_number for entry in entries):  # the rest is data
            return exact(roots.max() / self.symbols.value(entries[0])) * entries[0]
        if rank == 2:
            square = sympy.factor(2 * (block * block).trace() - trace**2)
            return (trace + sympy.sqrt(square)) / 2
        return None

    def _threshold(self, r0: Expr) -> Expr | None:
        """The transmission rate at which R0 is 1."""
        whole = r0.base if r0.is_Pow and r0.exp.is_positive else r0
        rest, own = sympy.factor_terms(whole).as_independent(self.transmission, as_Add=False)
        # The other factors are kept out of the search, which they would slow down.
        (base, power), rate = sympy.powsimp(own).as_base_exp(), sympy.Dummy(positive=True)
        roots = sympy.solve(base - rate, self.transmission, check=False, simplify=False)
        roots = [root.xreplace({rate: rest ** (-1 / power)}) for root in roots]
        wanted = self.problem.sample.threshold
        found = self._matching(roots, wanted, wanted)
        return found if found is None else shortest(found)


def _without_factors(rate: Expr, cells: list[Symbol]) -> Expr:
    """Its numerator, less the cells that divide it: those are known not to be empty."""
    factors = sympy.Mul.make_args(sympy.factor_terms(sympy.numer(sympy.together(rate))))
    return sympy.Mul(*(each for each in factors if each.as_base_exp()[0] not in cells))
