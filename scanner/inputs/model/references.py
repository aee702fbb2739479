"""What the names in one formula refer to, with their subscripts, and the indices that its sums bind."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scanner.arrays import Mask
from scanner.inputs.model.indices import Bound, Indexing, range_of
from scanner.inputs.model.keys import Cells
from scanner.inputs.model.operations import FormulaError
from scanner.inputs.model.parser import Words, split_subscripts
from scanner.inputs.model.stages import Chains
from scanner.inputs.model.tokens import NAME
from scanner.inputs.names import find_name, plain
from scanner.models.algebra import product_of, substituted, sum_over
from scanner.models.expressions import Expression, Index, Indices, constant, named


class _Shift(NamedTuple):
    """A subscript such as a+1, which is out of range for some values of its index."""

    text: str
    cells: Cells


class References:
    """The `Names` of one formula. `declared` and `meanings` are by plain name."""

    def __init__(
        self,
        declared: Mapping[str, tuple[str, str]],
        meanings: Mapping[str, Expression],
        chains: Chains | None,
        indexing: Indexing,
        bound: Mapping[str, Bound],
    ) -> None:
        self.declared, self.meanings, self.chains, self.indexing = declared, meanings, chains, indexing
        self.bound, self.shifts = dict(bound), list[_Shift]()

    def value(self, word: str, subscripts: Sequence[Words]) -> Expression:
        key, indexing = plain(word), self.indexing
        if key in self.bound and not subscripts:
            return indexing.as_value(self.bound[key])
        name, kind = self.declared.get(key, (word, "number" if key == "pi" else "index"))
        if kind == "index":
            raise FormulaError(
                f"the index {word!r} is not bound here; it must stand in the key, or in sum({word}, ...)"
            )
        if kind == "data":
            self._bind(name, subscripts)
        axes = indexing.axes.get(key, ())
        if subscripts and not axes:
            advice = (
                "put its values under [data]" if kind == "parameter" else "write round brackets for a product"
            )
            raise FormulaError(f"'[' cannot stand here, since {word!r} has no subscripts; {advice}")
        if len(subscripts) != len(axes):
            names = [range_of(axis).name if " " not in axis.name else "j" for axis in axes]
            total = f", or sum({names[0]}, {word}[{names[0]}])" if len(axes) == 1 and not subscripts else ""
            raise FormulaError(
                f"{word} needs {len(axes)} subscript{'s' * (len(axes) > 1)}: "
                f"write {word}[{','.join(names)}]{total}"
            )
        meaning = named(name, *axes) if kind == "data" else self.meanings.get(key, constant(math.pi))
        own = [indexing.subscript(*each, self.bound) for each in zip(subscripts, axes, strict=True)]
        text = f"{word}[{','.join(map(''.join, subscripts))}]"
        self.shifts += [
            _Shift(text, Cells((a,), (s,))) for a, s in zip(axes, own, strict=True) if s.index and s.offset
        ]
        return substituted(meaning, dict(zip(axes, own, strict=True))) if axes else meaning

    def _bind(self, name: str, subscripts: Sequence[Words]) -> None:
        if name not in self.indexing.tables:
            if not subscripts:
                raise FormulaError(f"{name} is data, and needs a subscript for each of its axes")
            known = [self.bound.get(plain(words[0])) if words else None for words in subscripts]
            loose = (at for at in known if at and at.index != at.over)  # a misfit may be the formula's fault
            own = " and ".join(f"{at.index.name.rstrip('*')} ranges over {at.over.name}" for at in loose)
            remark = f"; in the formula {own}, by where it stands on other names" * bool(own)
            self.indexing.bind_data(name, [each.over if each else None for each in known], remark)

    def total(
        self, function: str, word: str, body: Sequence[str], read: Callable[[], Expression]
    ) -> Expression:
        outer, earlier, over = dict(self.bound), self.shifts, self._range(function, word, body)
        # The sum's own name keeps it apart from an index outside that is spelt alike.
        index = Index(
            word + "*" * (1 + sum(each.index.name.count("*") for each in outer.values())), over.size
        )
        self.bound[plain(word)], self.shifts = Bound(index, over), []
        weight, term = self.indexing.weight(function, Bound(Index(word, over.size), over)), read()
        own = [each for each in self.shifts if each.cells.subscripts[0].index == index]
        self.bound, self.shifts = outer, earlier + [each for each in self.shifts if each not in own]
        exists = np.all([np.ones(index.size, bool), *(each.cells.exist((index,)) for each in own)], axis=0)
        if not exists.any():
            raise FormulaError(f"{own[0].text} is out of range for every {word}")
        weight = named(weight.name, index) if weight.name else weight
        return sum_over(index, product_of([self.indexing.constant(exists, (index,)), weight, term]))

    def _range(self, function: str, word: str, body: Sequence[str]) -> Index:
        """A declared index has its own. Any other ranges over the axes on which it stands."""
        indexing = self.indexing
        if index := indexing.declared.get(plain(word)) or (function != "sum" and indexing.degree):
            return index
        uses = [
            (body[at - 1], subscripts, axis)
            for at in range(1, len(body))
            if body[at] == "[" and NAME.fullmatch(body[at - 1])
            for subscripts in split_subscripts(body, at)[:1]
            for axis, words in enumerate(subscripts)
            if words[:1] == (word,)
        ]
        for name, subscripts, axis in sorted(
            uses, key=lambda use: find_name(use[0], indexing.sources) is not None
        ):
            if data := find_name(name, indexing.sources):
                self._bind(data, [() if words[:1] == (word,) else words for words in subscripts])
            if axis < len(axes := indexing.axes.get(plain(name), ())):
                return range_of(axes[axis])
        raise FormulaError(
            f"{word!r} is no declared index, and is the subscript of no compartment or data here"
        )

    def delayed(self, x: Expression, mean: Expression, stages: Expression) -> Expression:
        if self.chains is None:
            raise FormulaError(
                "delayed(...) belongs in the model's [definitions], where this may use it by name"
            )
        ranges = {each.index: each.over for each in self.bound.values()}
        return self.chains.delayed(x, mean, stages, ranges)

    def check_range(self, indices: Indices, where: Mask, advice: str) -> None:
        """That no subscript is out of range at these values of the key's indices."""
        for text, cells in self.shifts:
            for place in np.argwhere(where & ~cells.exist(indices))[:1]:
                index = cells.subscripts[0].index
                assert index is not None
                raise FormulaError(
                    f"{text} is out of range where {index.name} = {place[indices.index(index)] + 1}; {advice}"
                )
