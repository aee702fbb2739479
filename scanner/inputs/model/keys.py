"""Keys with subscripts, such as "S[a+1]": the cells that each covers, and formulas given in such pieces."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scanner.arrays import Mask
from scanner.inputs.model.indices import QUOTES, Bound, Indexing, axes_over, range_of
from scanner.inputs.model.operations import FormulaError, faults_at
from scanner.inputs.model.parser import Words, split_subscripts
from scanner.inputs.model.tokens import NAME, tokenize
from scanner.inputs.names import plain, without_latex
from scanner.inputs.place import Place
from scanner.models.algebra import product_of, substituted, sum_over
from scanner.models.evaluation import shape_of
from scanner.models.expressions import Expression, Index, Indices, Subscript
from scanner.models.groups import is_stage


class Key(NamedTuple):
    """A name, with the words of each subscript."""

    name: str
    subscripts: tuple[Words, ...] = ()

    def __str__(self) -> str:
        return self.name + f"[{','.join(map(''.join, self.subscripts))}]" * bool(self.subscripts)


def read_key(text: str, place: Place) -> Key:
    """S(t) is S, and so is S(0) among the initial values."""
    text = re.sub(r"\((t|0)\)$" if "initial" in place.keys else r"\(t\)$", "", without_latex(text).strip())
    name, bracket, rest = text.partition("[")
    if not bracket:
        return Key(text.strip())
    with faults_at(place):
        subscripts, end = split_subscripts(tokens := tokenize(bracket + rest), 0)
    if end < len(tokens):
        raise place.error(f"{tokens[end]!r} cannot stand after the subscripts")
    return Key(name.strip(), subscripts)


def find_axes(indexing: Indexing, keys: Iterable[tuple[Key, Place]]) -> None:
    """Of each name: along every axis, one of its keys has a declared index, or a label of one."""
    by_name: dict[str, list[tuple[Key, Place]]] = {}
    for key, place in keys:
        by_name.setdefault(plain(key.name), []).append((key, place))
    for name, own in by_name.items():
        for key, place in own:
            if len(key.subscripts) != len(own[0][0].subscripts):
                raise place.error(
                    f"{key} has other subscripts than {own[0][0]}; a name has as many everywhere"
                )
        if rank := len(own[0][0].subscripts):
            indexing.axes[name] = axes_over(_range_along(indexing, own, axis) for axis in range(rank))


def _range_along(indexing: Indexing, keys: Sequence[tuple[Key, Place]], axis: int) -> Index:
    written = [key.subscripts[axis] for key, _ in keys]
    for words in written:
        if words and (index := indexing.declared.get(plain(words[0]))):
            return index
    labels = {"".join(words).strip(QUOTES) for words in written}
    fitting = [each for each in indexing.declared.values() if labels & {*indexing.labels.get(each.name, ())}]
    is_counted = all(label.isdigit() for label in labels)
    if len(fitting := fitting or [*indexing.declared.values()] * is_counted) == 1:
        return fitting[0]
    (key, place), word = keys[0], "".join(written[0][:1])
    if NAME.fullmatch(word):
        raise place.error(
            f"{word!r} is no index, nor a label of one; declare it under [indices], as in {word} = 16"
        )
    raise place.error(f"it is not said which index {key} belongs to; write one of its keys with that index")


def bound_in(indexing: Indexing, keys: Sequence[Key], used: Sequence[str] = ()) -> dict[str, Bound]:
    """By plain name. Beside a declared one, a name that the formula has `used` is an index too."""
    found, others = {}, {}
    for key in keys:
        for words, axis in zip(key.subscripts, indexing.axes.get(plain(key.name), ()), strict=True):
            word = words[0] if words else ""
            if index := indexing.declared.get(plain(word)):
                found[plain(word)] = Bound(index, index)
            elif (
                word in used
                and NAME.fullmatch(word)
                and word not in indexing.labels.get(range_of(axis).name, ())
            ):
                others[plain(word)] = Bound(Index(word, axis.size), range_of(axis))
    return found | others if found else {}


class Cells(NamedTuple):
    """Those of a name with these `axes` that a key's subscripts reach."""

    axes: Indices
    subscripts: tuple[Subscript, ...]

    @classmethod
    def of(cls, indexing: Indexing, key: Key, bound: Mapping[str, Bound]) -> "Cells":
        axes = indexing.axes.get(plain(key.name), ())
        own = tuple(indexing.subscript(*each, bound) for each in zip(key.subscripts, axes, strict=True))
        if len({each.index for each in own if each.index}) < sum(bool(each.index) for each in own):
            raise FormulaError(f"{key} has one index twice, which only a formula may have")
        return cls(axes, own)

    def exist(self, indices: Indices) -> Mask:
        """For each value of these indices, whether the subscripts are in range."""
        grids = dict(zip(indices, np.indices(shape_of(indices), sparse=True), strict=True))
        is_inside = np.ones(shape_of(indices), bool)
        for axis, each in zip(self.axes, self.subscripts, strict=True):
            place = each.offset + (grids[each.index] if each.index else 0)
            is_inside &= (place >= 0) & (place < axis.size)
        return is_inside

    def places(self, indices: Indices, where: Mask) -> tuple[np.ndarray, ...]:
        """Along each axis, for those values of the indices."""
        values = dict(zip(indices, np.argwhere(where).T, strict=True))
        none = np.zeros(where.sum(), int)
        return tuple(each.offset + (values[each.index] if each.index else none) for each in self.subscripts)

    def covered(self, indices: Indices, where: Mask) -> Mask:
        cover = np.zeros(shape_of(self.axes), bool)
        cover[self.places(indices, where)] = True
        return cover

    def placed(self, indexing: Indexing, term: Expression, indices: Indices, where: Mask) -> Expression:
        """What a term gives each cell, in the name's own axes: the sum over those values of the indices."""
        own = {
            each.index: Subscript(axis, -each.offset) for axis, each in zip(*self, strict=True) if each.index
        }
        others = [index for index in indices if index not in own]
        is_even = (where == where.any(tuple(map(indices.index, others)), keepdims=True)).all()
        term = term if is_even else product_of([indexing.constant(where, indices), term])
        for index in sorted(others, key=is_stage):
            term = sum_over(index, term)
        cover, term = self.covered(indices, where), substituted(term, own)
        return term if cover.all() else product_of([indexing.constant(cover, self.axes), term])
