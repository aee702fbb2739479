"""Linear algebra with formulas. Ranks and pivots are read from the numbers of the sample."""

from collections.abc import Iterable

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol

from scanner.arrays import Floats
from scanner.formulas.symbols import Symbols

LARGEST = 150  # operations: to factor more takes long, and gives pages of terms


def derivatives(formulas: Iterable[Expr], cells: list[Symbol]) -> Matrix:
    rows = [(formula, formula.free_symbols) for formula in formulas]
    return Matrix([[formula.diff(cell) if cell in used else 0 for cell in cells] for formula, used in rows])


def shortest(formula: Expr) -> Expr:
    """As one product, or as it stands with its common factors taken out."""
    plain = sympy.factor_terms(formula)
    return (
        min(sympy.factor(formula), plain, key=sympy.count_ops) if sympy.count_ops(plain) <= LARGEST else plain
    )


def added_up(symbols: Symbols, formula: Expr) -> Expr:
    """On a network it is always factored, since only whole sums over the classes give moments."""
    return sympy.factor(formula) if symbols.classes else shortest(formula)


def rank_of(numbers: Floats) -> int:
    return int(np.linalg.matrix_rank(numbers / (np.abs(numbers).max(axis=1, keepdims=True) + 1e-300), 1e-11))


def solution(matrix: Matrix, sides: Matrix) -> Matrix:
    """A block at a time, since the matrices of compartments are all but triangular."""
    found, is_full = sympy.zeros(*sides.shape), 0 in list(matrix.diagonal())
    for block in [list(range(matrix.rows))] if is_full else matrix.strongly_connected_components():
        rest, own = (sides[block, :] - matrix[block, :] * found).applyfunc(shortest), matrix[block, block]
        part = own.adjugate(method="berkowitz") * rest / sympy.factor(own.det(method="berkowitz"))
        for row, place in enumerate(block):
            found[place, :] = part[row, :].applyfunc(shortest)
    return found


class NextGeneration:
    """`matrix` is F V⁻¹ among the compartments that new infections enter. Its `blocks` are irreducible."""

    def __init__(self, infections: Matrix, transitions: Matrix, symbols: Symbols) -> None:
        entered = [row for row in range(infections.rows) if any(each != 0 for each in infections[row, :])]
        inverse = solution(transitions.applyfunc(sympy.factor), sympy.eye(transitions.rows))
        self.stays, self.offspring = inverse[:, entered], infections[entered, :] * inverse
        self.matrix, self.symbols = self.offspring[:, entered].applyfunc(shortest), symbols
        blocks = (self.matrix[block, block] for block in self.matrix.strongly_connected_components())
        self.blocks = [block for block in blocks if any(each != 0 for each in block)]

    def null_vectors(self) -> tuple[Matrix, Matrix]:
        """Of F - V, right and left. They hold where R0 is 1."""
        numbers = np.array(self.matrix.applyfunc(self.symbols.value), float)
        # The pivot must lie on a round of infections, or an eigenvector would vanish there.
        pivot = int(np.sum([np.linalg.matrix_power(numbers, n).diagonal() for n in range(1, 7)], 0).argmax())
        if rank_of(numbers) == 1:
            right, left = (
                each[:, pivot] / self.matrix[pivot, pivot] for each in (self.matrix, self.matrix.T)
            )
        else:
            singular = self.matrix - sympy.eye(self.matrix.rows)
            right, left = (_null_vector(each, pivot) for each in (singular, singular.T))
        right, left = (each.applyfunc(sympy.factor) for each in (right, left))
        return (self.stays * right).applyfunc(shortest), (self.offspring.T * left).applyfunc(sympy.factor)


def _null_vector(matrix: Matrix, pivot: int) -> Matrix:
    rest = [row for row in range(matrix.rows) if row != pivot]
    others = list(solution(matrix[rest, rest], -matrix[rest, pivot]))
    return Matrix([*others[:pivot], 1, *others[pivot:]])
