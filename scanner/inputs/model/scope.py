"""The names that a model file declares, and the formulas that use them."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scanner.arrays import Mask
from scanner.errors import notice
from scanner.inputs.model.indices import Bound, Indexing
from scanner.inputs.model.keys import Cells, Key, bound_in, find_axes
from scanner.inputs.model.notation import Notation
from scanner.inputs.model.operations import faults_at
from scanner.inputs.model.parser import parse, words_in
from scanner.inputs.model.references import References
from scanner.inputs.model.stages import Chains
from scanner.inputs.model.tokens import NAME, tokenize
from scanner.inputs.names import plain, unknown_name, with_powers
from scanner.inputs.numbers import number, shown
from scanner.inputs.place import Place
from scanner.inputs.schema import table
from scanner.models.algebra import sum_of
from scanner.models.evaluation import constants_in, shape_of
from scanner.models.expressions import Expression, named, nodes_of

MAX_ENTRIES, MAX_OPERATIONS = 1000, 20_000
EVERYWHERE = np.ones((), bool)


class Formula(NamedTuple):
    text: str
    tokens: list[str]
    place: Place


Piece = tuple[Key, Formula]


class Scope:
    """The names of one model, and the formulas built on them. Without `chains` there are no delays."""

    def __init__(self) -> None:
        self.declared: dict[str, tuple[str, str]] = {}
        self.meanings: dict[str, Expression] = {}
        self.indexing = Indexing()
        self.chains: Chains | None = None
        self._products: dict[str, str] = {}
        self._nodes: set[Expression] = set()

    def declare(self, name: str, kind: str, place: Place) -> None:
        check_name(name, place)
        if plain(name) in self.declared:
            earlier, earlier_kind = self.declared[plain(name)]
            raise place.error(f"{name!r} cannot be {_a(kind)}, as {earlier!r} is already {_a(earlier_kind)}")
        self.declared[plain(name)] = name, kind

    def add_name(self, name: str, kind: str, place: Place, meaning: Expression | None = None) -> None:
        self.declare(name, kind, place)
        self.meanings[plain(name)] = meaning or named(name)

    def add_clock(self, clock: str, definitions: Iterable[str]) -> None:
        """`t` and `time` stand for the time, unless the file gives them another meaning."""
        for word in {"t", "time"} - {*self.declared, *map(plain, definitions)}:
            self.declared[word], self.meanings[word] = (word, "time"), named(clock)

    def is_constant(self, name: str) -> bool:
        """Of a name in the graph."""
        return name in self.indexing.arrays or self.declared.get(plain(name), ("", ""))[1] == "parameter"

    def written_out(self, formula: Formula) -> Formula:
        """Once all names are declared."""
        kinds = {key: kind for key, (_, kind) in self.declared.items()}
        indexed = {*filter(self._is_indexed, kinds)}
        with faults_at(formula.place):
            return formula._replace(
                tokens=Notation(kinds, indexed, self._products).written_out(formula.tokens)
            )

    def notice_products(self, place: Place) -> None:
        """A name that was never declared could pass for one."""
        if readings := [f"{word} as {product}" for word, product in self._products.items()]:
            notice(f"{place}: read {', '.join(readings)}.")

    def used_by(self, formula: Formula, bound: Iterable[str] = ()) -> list[str]:
        """Of a formula that is `written_out`."""
        words = [word for word in words_in(formula.tokens) if plain(word) not in bound]
        for word in words + [name for name in formula.tokens if name in ("t", "time")] * (
            not self.indexing.axes
        ):
            if word in ("t", "time") and word not in self.declared:
                raise formula.place.at(word).error(
                    f"{word!r} is unknown, and rates cannot depend on time without a forcing_period"
                )
        words = [word for word in words if plain(word) != "pi" or "pi" in self.declared]
        for word in words:
            if plain(word) not in self.declared:
                raise formula.place.at(word).error(self._unknown(word))
        return [plain(word) for word in words]

    def _unknown(self, word: str) -> str:
        name, _, lowered = word.partition("_")
        if name in ("Σ", "sum"):
            return f"{word!r} is unknown; write a sum as sum({lowered or 'j'}, ...)"
        if lowered and self._is_indexed(plain(name)):
            return f"{word!r} is unknown; write a subscript in square brackets, as {name}[{lowered}]"
        return unknown_name(word, (own for own, _ in self.declared.values()))

    def _is_indexed(self, key: str) -> bool:
        return self.declared.get(key, ("", ""))[1] == "data" or bool(self.indexing.axes.get(key))

    def add(
        self,
        formula: Formula,
        bound: Mapping[str, Bound] | None = None,
        where: Mask = EVERYWHERE,
        advice: str = "",
    ) -> Expression:
        """`where` says for which values of the `bound` indices it holds, and `advice` how to narrow that."""
        self.used_by(formula := self.written_out(formula), bound := bound or {})
        names = References(self.declared, self.meanings, self.chains, self.indexing, bound)
        with faults_at(formula.place):
            result = parse(formula.tokens, names)
            names.check_range(tuple(each.index for each in bound.values()), where, advice)
        self._nodes.update(nodes_of(result, known=self._nodes))
        if len(self._nodes) > MAX_OPERATIONS:
            raise formula.place.error(f"the model has more than {MAX_OPERATIONS:,} operations")
        guarded = {node for node in nodes_of(result) if node.kind == "where"}
        unguarded, constants = {*nodes_of(result, known=guarded)}, constants_in(self.indexing.arrays, result)
        if not all(np.isfinite(constants[node]).all() for node in unguarded & constants.keys()):
            raise formula.place.error(
                "with these data a part of the formula is not a finite number, as with 1/0"
            )
        return result

    def piecewise(self, pieces: Sequence[Piece], is_whole: bool = True) -> Expression:
        """A name from formulas for some of its cells each. Where two meet, the one with fewer cells holds."""
        indexing, (first, formula) = self.indexing, pieces[0]
        if not (axes := indexing.axes.get(plain(first.name), ())):
            for key, other in pieces[1:]:
                raise other.place.error(f"{key} is given twice, in two spellings")
            return self.add(formula)
        parts, taken = [], np.zeros(shape_of(axes), bool)
        for key, formula in pieces:
            bound = bound_in(indexing, [key])
            with faults_at(formula.place):
                cells, indices = Cells.of(indexing, key, bound), tuple(each.index for each in bound.values())
            parts.append((cells.covered(indices, cells.exist(indices)), cells, indices, bound, key, formula))
        parts.sort(key=lambda part: part[0].sum())
        terms = []
        for at, (cover, cells, indices, bound, key, formula) in enumerate(parts):
            for narrow, *_, rival, _ in parts[:at]:
                if (narrow & cover).any() and not ((narrow <= cover).all() and (narrow != cover).any()):
                    raise formula.place.error(
                        f"{key} and {rival} both give some groups, and neither is the narrower"
                    )
            where = cells.exist(indices)
            where[where] = ~taken[cells.places(indices, where)]
            if not cover.any():
                raise formula.place.error(f"{key} is out of range for every group")
            advice = f'give that group a formula of its own, as in "{key.name}[1]" = ...'
            if where.any():
                terms.append(cells.placed(indexing, self.add(formula, bound, where, advice), indices, where))
            taken |= cover
        for place in np.argwhere(~taken)[: int(is_whole)]:
            raise formula.place.error(
                f"no formula is given for {first.name}[{','.join(map(str, place + 1))}]"
            )
        return sum_of(terms)

    def define(self, definitions: Sequence[Piece]) -> list[str]:
        """They may use each other in any order. Gives their names."""
        by_key: dict[str, list[Piece]] = {}
        for key, formula in definitions:
            if not (key.subscripts and plain(key.name) in by_key):
                self.declare(key.name, "definition", formula.place)
            by_key.setdefault(plain(key.name), []).append((key, formula))
        find_axes(self.indexing, ((key, formula.place) for key, formula in definitions))
        needs = {
            name: [
                used
                for _, formula in pieces
                for used in self.used_by(self.written_out(formula))
                if used in by_key
            ]
            for name, pieces in by_key.items()
        }
        try:
            for name in graphlib.TopologicalSorter(needs).static_order():
                self.meanings[name] = self.piecewise(by_key[name])
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            chain = " -> ".join(self.declared[key][0] for key in cycle)
            raise by_key[cycle[0]][0][1].place.error(f"the definitions form a cycle: {chain}") from None
        return [self.declared[name][0] for name in by_key]


def check_name(name: str, place: Place) -> None:
    if not NAME.fullmatch(name) or len(name) > 100 or with_powers(name) != name:
        raise place.error(f"{shown(name)} is not a name: use up to 100 letters, digits and _, a letter first")


def _a(kind: str) -> str:
    return {"data": "data", "index": "an index"}.get(kind, f"a {kind}")


def entries(given: object, place: Place) -> list[tuple[str, object, Place]]:
    found = table(given, place)
    if len(found) > MAX_ENTRIES:
        raise place.error(f"at most {MAX_ENTRIES:,} entries are allowed, got {len(found):,}")
    return [(key, value, place / key) for key, value in found.items()]


def read_formula(value: object, place: Place) -> Formula:
    text = value if isinstance(value, str) else f"{number(value, place)!r}"
    with faults_at(place):
        return Formula(" ".join(text.split()), tokenize(text), place)
