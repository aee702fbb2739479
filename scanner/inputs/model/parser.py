"""The parser of rates. It knows arithmetic and a few functions, and hands nothing to Python."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Protocol

from scanner.errors import suggestion
from scanner.inputs.model.operations import FormulaError, apply, finite_constant, folded
from scanner.inputs.model.tokens import NAME, NUMBER
from scanner.models.expressions import Expression

MAX_NESTING = 100

FUNCTIONS = (
    "exp",
    "log",
    "ln",
    "sqrt",
    "sin",
    "cos",
    "tanh",
    "abs",
    "sign",
    "floor",
    "min",
    "max",
    "step",
    "mod",
)
SUMS = ("sum", "mean", "edge_mean")
CALLS = (*FUNCTIONS, *SUMS, "delayed", "where")  # a file may take those past the first for names of its own
_USAGES = {
    "mod": (2, "mod(t, 365)"),
    "delayed": (3, "delayed(I, tau, 10)"),
    "where": (3, "where(D, 1/D, 0)"),
}

Words = tuple[str, ...]


class Names(Protocol):
    """What the names in one formula mean."""

    def value(self, word: str, subscripts: Sequence[Words]) -> Expression: ...

    def total(
        self, function: str, word: str, body: Sequence[str], read: Callable[[], Expression]
    ) -> Expression:
        """`read` gives the term, whose tokens are `body`, while `word` is bound."""

    def delayed(self, x: Expression, mean: Expression, stages: Expression) -> Expression: ...


def words_in(tokens: list[str]) -> list[str]:
    """The names that stand for values. What precedes a bracket is a call, which the parser checks."""
    bound = {
        word
        for name, _, word in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if name in SUMS and _ == "("
    }
    words, is_subscript = [], False
    for token, after in zip(tokens, [*tokens[1:], ""], strict=False):
        is_subscript = token == "[" or (is_subscript and token != "]")
        if NAME.match(token) and after != "(" and not is_subscript and token not in bound:
            words.append(token)
    return words


def split_subscripts(tokens: Sequence[str], start: int) -> tuple[tuple[Words, ...], int]:
    """Those in the bracket that opens here, and the place after it."""
    found: list[list[str]] = [[]]
    for place in range(start + 1, len(tokens)):
        if tokens[place] == "]":
            return tuple(map(tuple, found)), place + 1
        if tokens[place] == ",":
            found.append([])
        else:
            found[-1].append(tokens[place])
    raise FormulaError("a square bracket is opened and never closed")


def parse(tokens: list[str], scope: Names) -> Expression:
    if not tokens:
        raise FormulaError("the formula is empty")
    parser = _Parser(tokens, scope)
    result = parser.sum()
    parser.expect("")
    return result


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, tokens: list[str], scope: Names) -> None:
        self.tokens = [*tokens, ""]
        self.scope = scope
        self.position = 0
        self.depth = 0

    def take(self, *wanted: str) -> str | None:
        token = self.tokens[self.position]
        if token not in wanted:
            return None
        self.position += 1
        return token

    def expect(self, closing: str) -> None:
        if self.take(closing) is not None:
            return
        token = self.tokens[self.position]
        if not token:
            raise FormulaError("a bracket is opened and never closed")
        before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
        if NUMBER.match(token):
            hint = "a number without spaces" if NUMBER.match(before) else "a power with ^"
            raise FormulaError(
                f"an operator is missing between {before!r} and {token!r}; write {hint}, or a product with *"
            )
        hint = ", as no bracket is open" if token in ")]" else ""
        if token == "," and before.isdigit() and after[:1].isdigit():
            hint = "; write decimals with a point, and thousands without a comma"
        raise FormulaError(f"{token!r} cannot stand here{hint}")

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else apply("negative", term))
        return apply("sum", *terms)

    def product(self) -> Expression:
        result = self.power()
        while sign := self.take("*", "/"):
            result = apply("product" if sign == "*" else "quotient", result, self.power())
        return result

    def power(self) -> Expression:
        """As in mathematics, -x^2 is -(x^2) and a^b^c is a^(b^c). All nesting passes through here."""
        if self.depth > MAX_NESTING:
            raise FormulaError(f"the formula is nested more than {MAX_NESTING} levels deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            result = self.power() if sign == "+" else apply("negative", self.power())
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = apply("power", result, self.power())
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        token = self.tokens[self.position]
        self.position += 1
        if token == "(":
            result = self.sum()
            self.expect(")")
            return result
        if NUMBER.match(token):
            return finite_constant(float(token))
        if NAME.match(token):
            return self.call(token) if self.take("(") else self.scope.value(token, self.subscripts())
        raise FormulaError(
            f"expected a number, a name or a bracket, got {repr(token) if token else 'the end'}"
        )

    def subscripts(self) -> tuple[Words, ...]:
        if self.tokens[self.position] != "[":
            return ()
        found, self.position = split_subscripts(self.tokens, self.position)
        return found

    def total(self, function: str) -> Expression:
        word, start = self.tokens[self.position], self.position + 2
        if not NAME.fullmatch(word) or self.tokens[self.position + 1] != ",":
            raise FormulaError(f"{function} takes an index and a formula, as in {function}(j, I[j])")
        depths = accumulate((token == "(") - (token == ")") for token in self.tokens[start:])
        length = next((at for at, depth in enumerate(depths) if depth < 0), len(self.tokens))
        self.position = start
        result = self.scope.total(function, word, self.tokens[start : start + length], self.sum)
        self.expect(")")
        return folded(result)

    def call(self, name: str) -> Expression:
        if name not in CALLS:
            raise FormulaError(f"there is no function {name!r}; {suggestion(name, CALLS)}")
        if name in SUMS:
            return self.total(name)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if name in ("min", "max"):
            if len(arguments) == 1:
                raise FormulaError(f"{name} takes two or more arguments, got 1")
            return reduce(lambda one, other: apply(name, one, other), arguments)
        count, usage = _USAGES.get(name, (1, f"{name}(0.5*x)"))
        if len(arguments) != count:
            wanted = ("one argument", "two arguments", "three arguments")[count - 1]
            raise FormulaError(f"{name} takes {wanted}, got {len(arguments)}; write it as {usage}")
        if name == "delayed":
            return self.scope.delayed(*arguments)
        if name == "where":  # the sign shows the method that the rate may jump
            return apply(name, apply("sign", arguments[0]), *arguments[1:])
        return apply("log" if name == "ln" else name, *arguments)
