"""Formulas in the syntax of model files, and in LaTeX."""

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol
from sympy.printing.str import StrPrinter

from scanner.formulas.contract import Formula
from scanner.formulas.symbols import LONGEST_FRACTION
from scanner.formulas.typesetting import latex_name


class _Text(StrPrinter):
    def __init__(self, names: Mapping[Symbol, str]) -> None:
        super().__init__()
        self.names = names

    def _print_Symbol(self, symbol: Symbol) -> str:
        return self.names[symbol]

    def _print_Max(self, largest: Expr) -> str:
        return f"max({', '.join(map(self._print, largest.args))})"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp in (-1, sympy.S.Half, -sympy.S.Half):
            return str(super()._print_Pow(power, rational))
        level = sympy.printing.precedence.PRECEDENCE["Pow"]
        return "^".join(self.parenthesize(each, level, strict=False) for each in power.args)


def _decimal(value: float) -> Expr:
    is_whole = abs(value) < LONGEST_FRACTION and abs(value - round(value)) < 1e-13 * abs(value)
    return sympy.Integer(round(value)) if is_whole else sympy.Float(value, 15)


def printed(formula: Expr, names: Mapping[Symbol, str | int], degree: str) -> Formula:
    """`degree` is the index of a network, for its moments."""
    ugly = [own for own in formula.atoms(sympy.Rational) if max(abs(own.p), own.q) > LONGEST_FRACTION]
    formula = formula.xreplace({own: _decimal(float(own)) for own in ugly})
    used = {own: names[own] for own in sorted(formula.free_symbols, key=str)}
    powers = {own: "" if at == 1 else f"^{at}" for own, at in used.items() if isinstance(at, int)}
    text = {
        own: f"mean({degree}, {degree}{powers[own]})" if own in powers else str(at)
        for own, at in used.items()
    }
    latex = {
        own: rf"\langle k{powers[own]} \rangle" if own in powers else latex_name(str(at))
        for own, at in used.items()
    }
    plain = {own: f"x{number}" for number, own in enumerate(used)}
    return Formula(
        _Text(text).doprint(formula),
        sympy.latex(formula, symbol_names=latex, ln_notation=True),
        _Text(plain).doprint(formula),
        list(used.values()),
    )
