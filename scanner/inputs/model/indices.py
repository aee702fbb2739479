"""The [indices] of a model, the data along them, and what a subscript means."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, notice, suggestion
from scanner.inputs.data.labels import ages, numbering, places_among
from scanner.inputs.data.reader import Source, read_data
from scanner.inputs.model.operations import FormulaError
from scanner.inputs.names import plain
from scanner.inputs.numbers import shown
from scanner.inputs.place import Place
from scanner.models.data import DataTable, Labels
from scanner.models.expressions import ONE, Expression, Index, Indices, Subscript, constant, named
from scanner.models.groups import DEGREE, EDGE_SHARE, MOST_CELLS, NODE_SHARE, Groups
from scanner.models.network.compression import Classes

QUOTES = "'\""


@dataclass(frozen=True)
class Bound:
    """An index as a formula uses it, and the declared one over whose positions it ranges."""

    index: Index
    over: Index


def range_of(axis: Index) -> Index:
    """A second axis along the same index has a prime."""
    return axis._replace(name=axis.name.rstrip("'"))


def axes_over(ranges: Iterable[Index]) -> Indices:
    axes: list[Index] = []
    for each in ranges:
        axes.append(each._replace(name=each.name + "'" * [*map(range_of, axes)].count(each)))
    return tuple(axes)


class Indexing:
    """
    Attributes:
        declared: The indices, by their plain names.
        axes: Of each compartment, definition and data that has any, by its plain name; without stages.
        arrays: All that the graph reads as data. The user's own are also among the `tables`.
    """

    def __init__(self) -> None:
        self.declared: dict[str, Index] = {}
        self.labels: dict[str, Sequence[str]] = {}
        self.degree: Index | None = None
        self.tells_degrees_apart = False
        self.axes: dict[str, Indices] = {}
        self.sources: dict[str, Source] = {}
        self.tables: dict[str, DataTable] = {}
        self.arrays: dict[str, Floats] = {}

    def resume(self, groups: Groups, arrays: Mapping[str, Floats], tables: Mapping[str, DataTable]) -> None:
        """As it was when this model had been read."""
        self.declared, self.degree = {plain(index.name): index for index in groups.declared}, groups.degree
        self.labels, self.axes = dict(groups.labels), dict(groups.written)
        self.arrays, self.tables = dict(arrays), dict(tables)
        self.sources = {name: Source(table, Place()) for name, table in tables.items()}

    def declare(self, name: str, given: object, place: Place, classes: Classes | None) -> None:
        if isinstance(given, str) and given == "degree":
            if self.degree:
                raise place.error(f"{self.degree.name} is the degree already; a sum may bind any other name")
            assert classes is not None
            self.degree = self.declared[plain(name)] = Index(name, len(classes.degree))
            self.arrays |= dict(zip((DEGREE, NODE_SHARE, EDGE_SHARE), classes, strict=True))
            # The labels of more classes would never be shown.
            self.labels[name] = tuple(f"{k:.7g}" for k in classes.degree[: MOST_CELLS + 1])
        elif isinstance(given, list) and given and all(type(each) in (str, int) for each in given):
            labels = self.labels[name] = tuple(str(each).strip() for each in given)
            if len(set(labels)) < len(labels) or not all(labels):
                raise place.error("each group needs a label of its own")
            self.declared[plain(name)] = Index(name, len(labels))
        elif type(given) is int and given >= 1:
            self.declared[plain(name)] = Index(name, given)
        else:
            raise place.error(f'expected a count from 1 up, a list of labels or "degree", got {shown(given)}')
        if (size := self.declared[plain(name)].size) > MOST_CELLS and self.declared[
            plain(name)
        ] != self.degree:
            raise place.error(
                f"a model may have at most {MOST_CELLS:,} compartments, and this makes {size:,}"
            )

    def constant(self, values: np.ndarray, indices: Indices) -> Expression:
        array = np.array(values, float)
        if array.min() == array.max():
            return constant(array.flat[0])
        name = "table " + hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:16]
        self.arrays[name] = array
        return named(name, *indices)

    def as_value(self, bound: Bound) -> Expression:
        if bound.over == self.degree:
            return named(DEGREE, bound.index)
        return self.constant(np.arange(bound.index.size) + 1, (bound.index,))

    def weight(self, function: str, bound: Bound) -> Expression:
        """Of each term of a sum, a mean or an edge mean."""
        if function == "sum":
            self.tells_degrees_apart |= bound.over == self.degree
            return ONE
        if bound.over != self.degree:
            raise FormulaError(
                f'{function}(...) is for an index that is "degree"; '
                f"for groups write sum({bound.index.name}, ...) with your own weights"
            )
        return named(NODE_SHARE if function == "mean" else EDGE_SHARE, bound.index)

    def subscript(self, words: Sequence[str], axis: Index, bound: Mapping[str, Bound]) -> Subscript:
        text, over = "".join(words), range_of(axis)
        if words and (own := bound.get(plain(words[0]))):
            if words[1:] and not (len(words) == 3 and words[1] in "+-" and _is_whole(words[2])):
                raise FormulaError(f"a subscript may add or subtract a whole number, but is {text!r}")
            if not self._is_alike(own.over, over):
                raise FormulaError(
                    f"{words[0]} has {own.over.size} groups, but stands where {over.name} belongs, "
                    f"which has {over.size}{' others' * (own.over.size == over.size)}"
                )
            self.tells_degrees_apart |= bool(words[1:]) and over == self.degree
            return Subscript(own.index, int("".join(words[1:]) or 0))
        self.tells_degrees_apart |= over == self.degree
        return Subscript(None, self._position(text, over))

    def _is_alike(self, one: Index, other: Index) -> bool:
        """An axis of data that no index has claimed is named with a space."""
        labels = [self.labels[each.name] for each in (one, other) if each.name in self.labels]
        is_plain = self.degree not in (one, other) and (not labels[1:] or labels[0] == labels[1])
        return one == other or (one.size == other.size and is_plain)

    def _position(self, text: str, over: Index) -> int:
        labels, label = list(self.labels.get(over.name, ())), text.strip(QUOTES)
        if _is_whole(text) and over != self.degree and 1 <= int(text) <= over.size:
            if text in labels and labels.index(text) != int(text) - 1:
                raise FormulaError(
                    f"{text} is both a label of {over.name} and the number of another; write '{text}'"
                )
            return int(text) - 1
        if label in labels:
            return labels.index(label)
        if over == self.degree and _is_whole(text):
            raise FormulaError(f"the network has no nodes of degree {text}")
        if _is_whole(text.lstrip("-")):
            raise FormulaError(
                f"the subscript {text} is out of range: {over.name} counts from 1 to {over.size}"
            )
        word = label.partition("+")[0].partition("-")[0] or label
        if not text or not (labels or word[0].isalpha()):
            raise FormulaError(f"a subscript is an index, a number or a label, got {shown(text)}")
        if plain(word) in self.declared or not labels or over == self.degree or len(word) == 1:
            raise FormulaError(
                f"the index {word!r} is not bound here; it must stand in the key, or in sum({word}, ...)"
            )
        raise FormulaError(f"{label!r} is no label of {over.name}; {suggestion(label, labels)}")

    def bind_data(self, name: str, ranges: Sequence[Index | None], remark: str = "") -> None:
        """Reads it along these indices. Where none is known, it takes the first that has the right size.

        `remark` ends the message if its shape does not fit.
        """
        source, known = self.sources[name], list(self.declared.values())
        found = read_data(
            source, [[each.size] if each else [index.size for index in known] for each in ranges]
        )
        shape, wanted = found.values.shape, [each.size if each else None for each in ranges]
        if len(shape) != len(ranges) or any(
            n not in (None, own) for n, own in zip(wanted, shape, strict=True)
        ):
            subscripts = ",".join(each.name if each else "j" for each in ranges)
            needed = " by ".join(str(n or own) for n, own in zip(wanted, (*shape, 1, 1), strict=False))
            raise source.place.error(
                f"{name}[{subscripts}] needs {needed} values, but there are {' by '.join(map(str, shape))}"
                + f" {found.reading.partition(', with')[0]}".rstrip()
                + remark
            )
        values, axes, labels = found.values, [], list[Labels]()
        for axis, (given, own) in enumerate(zip(ranges, found.labels, strict=True)):
            fitting = (each for each in known if each.size == shape[axis] and each != self.degree)
            axes.append(over := given or next(fitting, Index(f"axis {axis + 1} of {name}", shape[axis])))
            values = values.take(self._order(own, over, source.place), axis)
            labels.append(tuple(self.labels[over.name]) if own and over.name in self.labels else None)
        self.tells_degrees_apart |= self.degree in axes
        self.axes[plain(name)], self.arrays[name] = axes_over(axes), values
        self.tables[name] = DataTable(values, tuple(labels), found.reading)

    def bind_other_data(self) -> None:
        """Those that no rate uses may serve outputs."""
        for name in (name for name in self.sources if name not in self.tables):
            for rank in (1, 2, 3):
                with suppress(InputError):
                    self.bind_data(name, [None] * rank)
                    break
            else:
                self.bind_data(name, [None])

    def _order(self, labels: Labels, over: Index, place: Place) -> Sequence[int]:
        """Where each group of the index stands among these labels. An index without any adopts them."""
        known, same = self.labels.get(over.name), range(over.size)
        if labels is None:
            return same
        if twice := [label for at, label in enumerate(labels) if label in labels[:at]]:
            raise place.error(f"the label {twice[0]!r} is given twice")
        if (numbers := numbering(labels)) is not None and set(labels) != set(known or ()):
            return np.argsort(numbers).tolist()
        if known is None:
            order = np.argsort(ages(labels) or same).tolist()
            if order != [*same]:
                notice(f"{place}: the groups are put in the order of the numbers in their labels")
            self.labels[over.name] = tuple(labels[at] for at in order)
            return order
        places = places_among(labels, known)
        if all(at is None for at in places):
            pairs = ", ".join(f"{own} as {other}" for own, other in [*zip(labels, known, strict=True)][:3])
            notice(
                f"{place}: its labels are not those of {over.name}, so they are taken in order: {pairs}, ..."
            )
            return np.argsort(ages(labels) or same).tolist() if ages(known) else same
        if None in places or len(set(places)) < len(places):
            odd = next(label for at, label in enumerate(labels) if places[at] in (None, *places[:at]))
            lacking = next(label for at, label in enumerate(known) if at not in places)
            raise place.error(
                f"its label {odd!r} is not among those of {over.name}, and it lacks {lacking!r}"
            )
        return [places.index(at) for at in same]


def _is_whole(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 10
