"""The names that a model file declares, and the formulas that use them."""

import graphlib
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from scanner.inputs.model.operations import FormulaError
from scanner.inputs.model.parser import NAME, parse, tokenize, words_in
from scanner.inputs.names import plain, unknown_name
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import table
from scanner.models.expressions import ZERO, Expression, constant, named, nodes_of

MAX_ENTRIES, MAX_OPERATIONS = 1000, 20_000


class Formula(NamedTuple):
    text: str
    tokens: list[str]
    place: Place


class Scope:
    """The names of one model, and the formulas built on them."""

    def __init__(self) -> None:
        self.declared: dict[str, tuple[str, str]] = {}
        self.meanings: dict[str, Expression] = {}
        self.has_clock = False
        self._nodes: set[Expression] = set()

    def declare(self, name: str, kind: str, place: Place) -> None:
        if not NAME.fullmatch(name) or tokenize(name[:100]) != [name]:
            raise place.error(
                f"{shown(name)} is not a name: use up to 100 letters, digits and _, a letter first"
            )
        if plain(name) in self.declared:
            earlier, earlier_kind = self.declared[plain(name)]
            raise place.error(f"{name!r} cannot be a {kind}, as {earlier!r} is already a {earlier_kind}")
        self.declared[plain(name)] = name, kind

    def add_name(self, name: str, kind: str, place: Place, meaning: Expression | None = None) -> None:
        self.declare(name, kind, place)
        self.meanings[plain(name)] = meaning or named(name)

    def add_clock(self, clock: str, definitions: Iterable[str]) -> None:
        """`t` and `time` stand for the time, unless the file gives them another meaning."""
        self.has_clock = True
        for word in {"t", "time"} - {*self.declared, *map(plain, definitions)}:
            self.declared[word], self.meanings[word] = (word, "time"), named(clock)

    def used_by(self, formula: Formula) -> list[str]:
        for name, bracket, time in zip(formula.tokens, formula.tokens[1:], formula.tokens[2:], strict=False):
            is_delayed = time == "t" and self.declared.get(plain(name), ("", ""))[1] == "compartment"
            if bracket == "(" and (
                name.lower() in ("delay", "lag")
                or (is_delayed and (self.has_clock or "t" not in self.declared))
            ):
                raise formula.place.error(
                    f"{name}(...) reads as a delay, which is not supported; write a compartment by "
                    "its name alone, and a delay as a chain of stages"
                )
        for word in formula.tokens:
            if word in ("t", "time") and word not in self.declared:
                raise formula.place.at(word).error(
                    f"{word!r} is unknown, and rates cannot depend on time without a forcing_period"
                )
        words = [word for word in words_in(formula.tokens) if plain(word) != "pi" or "pi" in self.declared]
        for word in words:
            if plain(word) not in self.declared:
                raise formula.place.at(word).error(unknown_name(word, (n for n, _ in self.declared.values())))
        return [plain(word) for word in words]

    def add(self, formula: Formula) -> Expression:
        self.used_by(formula)
        with faults_at(formula.place):
            # A definition that is called like a function is not yet built, but is known all the same.
            names = {"pi": constant(math.pi)} | dict.fromkeys(self.declared, ZERO) | self.meanings
            result = parse(formula.tokens, names)
        self._nodes.update(nodes_of(result, known=self._nodes))
        if len(self._nodes) > MAX_OPERATIONS:
            raise formula.place.error(f"the model has more than {MAX_OPERATIONS:,} operations")
        return result

    def define(self, definitions: dict[str, Formula]) -> None:
        """Definitions may use each other in any order."""
        for name, formula in definitions.items():
            self.declare(name, "definition", formula.place)
        by_key = {plain(name): formula for name, formula in definitions.items()}
        needs = {key: [used for used in self.used_by(f) if used in by_key] for key, f in by_key.items()}
        try:
            for key in graphlib.TopologicalSorter(needs).static_order():
                self.meanings[key] = self.add(by_key[key])
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            chain = " -> ".join(self.declared[key][0] for key in cycle)
            raise by_key[cycle[0]].place.error(f"the definitions form a cycle: {chain}") from None


@contextmanager
def faults_at(place: Place) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise place.error(str(error)) from None


def entries(given: object, place: Place) -> list[tuple[str, object, Place]]:
    found = table(given, place)
    if len(found) > MAX_ENTRIES:
        raise place.error(f"at most {MAX_ENTRIES:,} entries are allowed, got {len(found):,}")
    return [(key, value, place / key) for key, value in found.items()]


def read_formula(value: object, place: Place) -> Formula:
    text = value if isinstance(value, str) else f"{number(value, place)!r}"
    with faults_at(place):
        return Formula(" ".join(text.split()), tokenize(text), place)
