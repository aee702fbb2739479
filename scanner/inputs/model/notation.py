"""What papers leave unwritten, written out: `βS(t)[1 - p]e^x` becomes `β*S*(1 - p)*exp(1)^x`.

Whatever has two meanings is refused, with both.
"""

import math
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from itertools import accumulate
from re import fullmatch

from scanner.inputs.model.operations import FormulaError
from scanner.inputs.model.parser import CALLS, FUNCTIONS, SUMS
from scanner.inputs.model.tokens import CLOSING, NAME, NUMBER, two_readings
from scanner.inputs.names import GREEK, plain

LONGEST_PRODUCT = 60  # characters of names that are run together
POWERS, SIGNS = ("^", "**"), ("+", "-")
DELAY_ADVICE = (
    "reads as a fixed delay, which is not supported; write a delay as delayed(x, tau, 10), or a stay as "
    '"R -> S" = { after = "tau", stages = 10 }'
)


class Notation:
    """
    Attributes:
        kinds: What each declared name is, such as "parameter", by its plain spelling.
        indexed: Those of them that take subscripts.
        products: Each word that was read as several names, with that reading.
    """

    def __init__(self, kinds: Mapping[str, str], indexed: Collection[str], products: dict[str, str]) -> None:
        self.kinds, self.indexed, self.products = kinds, indexed, products

    def written_out(self, tokens: list[str]) -> list[str]:
        bound = {word for name, word in zip(tokens, tokens[2:], strict=False) if name in SUMS}
        self.kinds = dict.fromkeys(map(plain, filter(NAME.fullmatch, bound)), "index") | dict(self.kinds)
        return self._with_products(self._without_time(self._with_round_brackets(tokens)))

    def _kind(self, token: str) -> str:
        return self.kinds.get(plain(token), "number" * (plain(token) == "pi"))

    def _with_round_brackets(self, tokens: list[str]) -> list[str]:
        """Square ones are left for subscripts, and braces until the products are in. Words come apart too."""
        found, opened = list[str](), list[tuple[str, str]]()  # what closes each, as written and as kept
        for at, token in enumerate(tokens):
            if token in CLOSING:
                is_round = token == "[" and not self._is_subscript(found, tokens[at + 1 : at + 3])
                found.append("{" if is_round else token)
                opened.append((CLOSING[token], CLOSING[found[-1]]))
            elif token in CLOSING.values() and opened:
                wanted, kept = opened.pop()
                if token != wanted:
                    raise FormulaError(
                        f"{token!r} cannot stand here, as {wanted!r} must close a bracket first"
                    )
                found.append(kept)
            elif NAME.fullmatch(token) and not (opened and opened[-1][1] == "]"):
                found += self._names_in(token, found, "".join(tokens[at + 1 : at + 2]))
            else:
                found.append(token)
        return found

    def _is_subscript(self, before: list[str], inside: list[str]) -> bool:
        """A name that has none may still be given one by mistake."""
        if not before or not NAME.fullmatch(name := before[-1]) or self._is_call(name):
            return False
        is_place = len(inside) == 2 and inside[1] in "]," and self._kind(inside[0]) in ("", "index")
        return plain(name) in self.indexed or not self._kind(name) or is_place

    def _is_call(self, word: str) -> bool:
        return word in FUNCTIONS or (word in CALLS and not self._kind(word))

    def _names_in(self, word: str, before: list[str], after: str) -> list[str]:
        """Any word that is not just one product of declared names is left to be reported as unknown."""
        is_meant = fullmatch(f"{GREEK}|time", word) or word in CALLS or hasattr(math, word)
        if self._kind(word) or is_meant or len(word) > LONGEST_PRODUCT or self._is_misspelt(word):
            return [word]
        last = {*CALLS} if after in CLOSING else {"e"} if after in POWERS else set()
        readings = self._splits(word, last)
        if len(readings) > 1:
            raise two_readings(word, *map("*".join, readings))
        if not readings or len(names := readings[0]) == 1:
            return [word]
        if _power_before(before) is not None:
            raise two_readings(f"^{word}", f"^({'*'.join(names)})", f"^{'*'.join(names)}")
        self.products[word] = "*".join(names)
        return names

    def _is_misspelt(self, word: str) -> bool:
        """As `Nh` is for `N_h`."""
        return any(name.replace("_", "") == plain(word).replace("_", "") for name in self.kinds)

    def _splits(self, word: str, last: Collection[str]) -> list[list[str]]:
        """From the back, and at most two for each ending, so that the work stays small."""
        endings: dict[int, list[list[str]]] = {len(word): [[]]}
        for start in reversed(range(len(word))):
            pieces = ((word[start:stop], stop) for stop in range(len(word), start, -1))
            endings[start] = [
                [piece, *rest]
                for piece, stop in pieces
                if endings[stop] and NAME.match(piece) and not _is_small(piece[0])
                if self._kind(piece) or (stop == len(word) and piece in last)
                for rest in endings[stop]
            ][:2]
        return endings[0]

    def _without_time(self, tokens: list[str]) -> list[str]:
        """S(t) is S, but S(t - 1) is a delay."""
        found, skipped = list[str](), 0
        for at, token in enumerate(tokens):
            if at < skipped:
                continue
            name, inside = found[-1] if found else "", tokens[at + 1 : at + 3]
            if token == "(" and name.lower() in ("delay", "lag") and not self._kind(name):
                raise FormulaError(f"{name}(...) {DELAY_ADVICE}")
            is_timed = (
                token == "(" and inside[:1] in (["t"], ["time"]) and self._kind(inside[0]) in ("", "time")
            )
            if is_timed and (name == "]" or self._kind(name) in ("compartment", "definition")):
                if inside[1:] != [")"]:
                    raise FormulaError(f"{'X[...]' if name == ']' else name}({inside[0]} ...) {DELAY_ADVICE}")
                skipped = at + 3
            elif is_timed and inside[1:] == [")"] and self._kind(name) and not self._is_call(name):
                raise FormulaError(
                    f"{name} is constant, so write it without ({inside[0]}); one that varies with the "
                    "seasons belongs in [definitions], and needs a forcing_period"
                )
            else:
                found.append(token)
        return found

    def _with_products(self, tokens: list[str]) -> list[str]:
        found, divides = list[str](), [False]  # at each depth: whether the last factor is a divisor
        is_subscript = False
        for at, token in enumerate(tokens):
            last = found[-1] if found else ""
            has_ended = last in (")", "]", "}") or bool(NAME.fullmatch(last) or NUMBER.fullmatch(last))
            if token in ("(", "{") and NAME.fullmatch(last):
                has_ended = self._is_factor(last, tokens[at:])
            if has_ended and not is_subscript and (token in ("(", "{") or NAME.fullmatch(token)):
                self._check_product(found, token, divides[-1])
                found.append("*")
            if token in CLOSING:
                divides.append(False)
            elif token in CLOSING.values() and len(divides) > 1:
                divides.pop()
            elif token in ("*", "/", ",") or (token in SIGNS and has_ended):
                divides[-1] = token == "/"
            is_subscript = token == "[" or (is_subscript and token != "]")
            found.append(token)
        return list(self._plainly(found))

    def _is_factor(self, name: str, bracket: list[str]) -> bool:
        """Rather than a function of what the bracket holds."""
        if self._is_call(name) or not self._kind(name):
            return False
        depths = accumulate((token in CLOSING) - (token in CLOSING.values()) for token in bracket)
        levels = list(zip(bracket, depths, strict=True))
        end = next((at for at, (_, depth) in enumerate(levels) if not depth), len(levels))
        outer = {token for token, depth in levels[2:end] if depth == 1}
        is_argument = "," in outer or end == 2
        may_be_call = is_argument or (self._kind(name) == "definition" and outer.isdisjoint(SIGNS))
        if bracket[0] == "(" and may_be_call:
            raise FormulaError(
                f"{name!r} is not a function; write {name} alone if the bracket only lists what it depends "
                f"on, or a product as {name}*(...)"
            )
        return True

    def _check_product(self, before: list[str], token: str, is_divisor: bool) -> None:
        between = f"an operator is missing between {before[-1]!r} and {token!r}"
        if is_divisor:
            raise FormulaError(f"{between}, and a/b c may mean a/(b*c) or a/b*c; write one of the two")
        if before[-1] not in CLOSING.values() and (at := _power_before(before[:-1])) is not None:
            is_signed_name = before[-2] in SIGNS and NAME.fullmatch(before[-1])
            if is_signed_name or (before[at - 1 : at] == ["e"] and not self._kind("e")):
                raise FormulaError(f"{between}, and a^b c may mean a^(b*c) or a^b*c; write one of the two")

    def _plainly(self, tokens: list[str]) -> Iterator[str]:
        for token, after in zip(tokens, [*tokens[1:], ""], strict=False):
            if token == "e" and after in POWERS and not self._kind(token):
                yield from ("exp", "(", "1", ")")
            else:
                yield {"{": "(", "}": ")"}.get(token, token)


def _is_small(letter: str) -> bool:
    """A raised or lowered letter, as in Iᵖ, is no factor."""
    return unicodedata.decomposition(letter).startswith(("<sub>", "<super>"))


def _power_before(tokens: list[str]) -> int | None:
    """The place of the ^ whose exponent comes next, if one does."""
    at = len(tokens) - 1 - (tokens[-1:] in (["+"], ["-"]))
    return at if at >= 0 and tokens[at] in POWERS else None
