"""A model's graph as sympy's expressions, with one for each cell. No text is parsed."""

import operator
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr, Symbol

from scanner.formulas.contract import DEGREES, SHARES, Key, Problem, classes_of
from scanner.models.algebra import bound_by
from scanner.models.evaluation import along, as_array, shape_of
from scanner.models.expressions import Expression, nodes_of
from scanner.models.groups import DEGREE, EDGE_SHARE, NODE_SHARE

Table = NDArray[np.object_]
Results = Iterator[tuple[Key, Expr]]
FEW = 1e-20  # infected, against the hosts: enough to choose the side of a kink
LONGEST_FRACTION = 10**7  # one with more digits is printed as a decimal
SMOOTH: dict[str, Callable[..., Expr]] = {
    "sum": sympy.Add,
    "product": sympy.Mul,
    "negative": operator.neg,
    "reciprocal": lambda x: 1 / x,
    "power": sympy.Pow,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "isfinite": lambda x: sympy.S.Zero,  # it only chooses a form that keeps more digits
    "where": lambda condition, chosen, other: other if condition == 0 else chosen,
} | {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}


def exact(value: float) -> Expr:
    """The parser has already made a double of 1/365."""
    short = Fraction(value).limit_denominator(10**6)
    own = short if abs(short - Fraction(value)) <= 4e-16 * abs(value) else Fraction(repr(float(value)))
    return sympy.Rational(own.numerator, own.denominator)


class Symbols:
    """
    Attributes:
        names: Of each symbol. That of a moment of the degrees is its order.
        near: The value of each in the sample, with a few infected.
        has_kinks: Whether a min, a max or the like was replaced by the side that it takes there.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, groups, (values, free, *_) = problem, problem.groups, problem.sample
        self.parameters = {
            name: Symbol(name, real=True) if name in problem.signed else Symbol(name, positive=True)
            for name in values
        }
        self.cells = {cell: Symbol(cell) for name in problem.rates for cell in groups.cells_of(name)}
        self.names: dict[Symbol, str | int] = {
            own: name for name, own in (self.parameters | self.cells).items()
        }
        few = FEW * max(*free.values(), 1e-3)
        self.near = {own: values[name] for name, own in self.parameters.items()}
        self.near |= {
            own: free.get(cell, 0) + few * (cell in problem.diseased) for cell, own in self.cells.items()
        }
        self.classes = classes_of(groups)
        self.has_kinks, self._known = False, dict[Expression, Table]()
        self._arrays = {name: np.vectorize(exact, "O")(array) for name, array in problem.data.items()}
        for name, own in self.parameters.items():
            self._arrays[name] = np.array(sympy.S.Zero if name in problem.zeros else own)
        for name in problem.rates:
            cells = np.array([self.cells[cell] for cell in groups.cells_of(name)])
            self._arrays[name] = cells.reshape(shape_of(groups.of(name)))
        if groups.degree:
            self._add_moments()

    def _add_moments(self) -> None:
        moments = [Symbol(f"moment {order}", positive=True) for order in range(1, len(DEGREES))]
        self.names |= {own: order for order, own in enumerate(moments, 1)}
        self.near |= {own: float(np.power(DEGREES, order) @ SHARES) for order, own in enumerate(moments, 1)}
        powers = sympy.Matrix([[k**order for k in DEGREES] for order in range(len(DEGREES))])
        shares = np.array(list(powers.solve(sympy.Matrix([1, *moments]))))
        self._arrays |= {NODE_SHARE: shares, EDGE_SHARE: shares * self._arrays[DEGREE] / moments[0]}

    @property
    def edge_shares(self) -> Table:
        return self._arrays[EDGE_SHARE]

    def name_of(self, cell: Symbol) -> str:
        """One for all classes of a network."""
        name = str(self.names[cell])
        return self.classes[name][0] if name in self.classes else name

    def value(self, formula: Expr) -> float:
        """In the sample; NaN unless that is a real number."""
        found = formula.xreplace(
            {own: sympy.Float(self.near[own], 30) for own in formula.free_symbols}
        ).evalf(30)
        return float(found) if found.is_real else np.nan

    def upright(self, formula: Expr) -> Expr:
        """With each sum in a product turned so that it is positive in the sample, and rid of vast numbers."""

        def turned(product: Expr) -> Expr:
            factors = []
            for base, power in (factor.as_base_exp() for factor in product.args):
                unit = sympy.S.One
                if base.is_Add and power.is_integer:
                    least = min(abs(term.as_coeff_Mul()[0]) for term in base.args)
                    unit = (least if least > LONGEST_FRACTION else unit) * (-1 if self.value(base) < 0 else 1)
                factors += [(base / unit) ** power, unit**power]
            return sympy.Mul(*factors)

        return formula.replace(lambda part: part.is_Mul, turned)

    def by_cell(self, formulas: Mapping[str, Expression]) -> dict[str, Expr]:
        found: dict[str, Expr] = {}
        for node in nodes_of(*formulas.values(), known=self._known):
            self._known[node] = np.asarray(self._converted(node), object)
        for name, node in formulas.items():
            order = tuple(sorted(axes := self.problem.groups.of(name)))
            table = np.broadcast_to(along(order, node.indices, self._known[node], np), shape_of(order))
            entries = table.transpose([order.index(index) for index in axes]).ravel()
            found |= dict(zip(self.problem.groups.cells_of(name), entries, strict=True))
        return found

    def _converted(self, node: Expression) -> Table | Expr:
        if node.kind == "number":
            return exact(node.value)
        if node.kind == "name":
            return as_array(self._arrays[node.name], node, np)
        if node.kind == "sum over":
            (term,) = node.operands
            return self._known[term].sum(axis=term.indices.index(bound_by(node)))
        rule = SMOOTH.get(node.kind) or (lambda *x: self._side(node.kind, *x))
        tables = (along(node.indices, each.indices, self._known[each], np) for each in node.operands)
        entries = np.broadcast_arrays(*tables)
        rows = zip(*(each.ravel() for each in entries), strict=True)
        return np.array([rule(*row) for row in rows], object).reshape(entries[0].shape)

    def _side(self, kind: str, first: Expr, second: Expr = sympy.S.One) -> Expr:
        x, y = self.value(first), self.value(second)
        self.has_kinks |= bool(first.free_symbols | second.free_symbols)
        match kind:
            case "min" | "max":
                return first if (x < y) == (kind == "min") else second
            case "abs":
                return first if x >= 0 else -first
            case "mod":
                return first - second * int(np.floor(x / y))
        return sympy.Integer({"step": x >= 0, "sign": np.sign(x), "floor": np.floor(x)}[kind] * 1)
