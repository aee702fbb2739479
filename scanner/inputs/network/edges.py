"""A degree distribution from an edge list or a graph, taken as simple and undirected."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence, Sized
from itertools import chain
from pathlib import Path
from typing import Protocol, TypeGuard

import numpy as np

from scanner.errors import notice
from scanner.inputs.names import resolve_name
from scanner.inputs.numbers import shown
from scanner.inputs.place import Place
from scanner.inputs.tables.reader import read_table
from scanner.inputs.tables.table import Table, is_number
from scanner.models.degrees import Degrees

_END = re.compile(
    r"(from|to|source|target|src|dst|ego|alter|sender|receiver|tail|head)([ _.]?node)?([ _.]?id)?"
    r"|(node|vertex|person|user|id|v)[ _.]?(id)?[ _.]?([12abij]|from|to)|[ijuv]",
    re.IGNORECASE,
)
_ATTRIBUTE = re.compile(r"weight|time(stamp)?|date|duration|count", re.IGNORECASE)
_FRACTION_OR_DATE = re.compile(
    r"[-+]?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?|\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d.*"
)
_WHOLE_AS_FLOAT = re.compile(r"\d{1,15}[.,]0+|\d([.,]\d+)?[eE]\+(0?\d|1[0-4])")
_MISSING = re.compile(r"na|n/a|nan|null|none|inf(inity)?|#.+", re.IGNORECASE)
_OTHER_FORMATS = (".gml", ".graphml", ".gexf", ".net", ".json", ".dot", ".adjlist")


class Graph(Protocol):
    """As much of a networkx graph as is used."""

    nodes: Sized

    def edges(self) -> Iterable[tuple[Hashable, Hashable]]: ...


def is_graph(value: object) -> TypeGuard[Graph]:
    return hasattr(value, "nodes") and callable(getattr(value, "edges", None))


def read_edges(path: Path, columns: Sequence[int | str] | None, header: bool | None, place: Place) -> Degrees:
    """`columns` and `header` are the user's choices, which stand in the table at `place`."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise Place(str(path)).error("this is no edge list; save the graph with one pair of nodes a line")
    names = [column for column in columns or () if isinstance(column, str)]
    table = read_table(path, lambda title: header is not False and _is_title(title, names), has_names=True)
    if table.header is None and (header or names or (header is None and _starts_with_header(table))):
        table = table.with_first_row_as_header()
    ends = _given_ends(table, columns, place / "columns") if columns else _find_ends(table)
    first, second = (table.columns[index] for index in ends)
    # Plain whole numbers, the common case, need no second look.
    unusual = {label for label in set(first).union(second) if not (label.isascii() and label.isdigit())}
    if unusual:
        _check_labels(table, ends, unusual)
        same = {label: _usual_spelling(label) for label in unusual}
        first, second = ([same.get(label, label) for label in end] for end in (first, second))
    return _count_degrees(first, second, Place(table.origin))


def given_edges(given: object, place: Place) -> Degrees:
    """From a networkx graph, whose isolated nodes count with degree 0, or from pairs of nodes."""
    nodes = len(given.nodes) if is_graph(given) else None
    if is_graph(given):
        given = given.edges()
    elif hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    try:
        if not isinstance(given, Iterable):
            raise TypeError
        pairs = [() if isinstance(pair, str) else tuple(pair) for pair in given]
        for row, pair in enumerate(pairs, 1):
            if len(pair) != 2 or any(node is None or node != node for node in pair):
                raise place.error(f"entry {row}: expected a pair of nodes, got {shown(pair)}")
        return _count_degrees([pair[0] for pair in pairs], [pair[1] for pair in pairs], place, nodes)
    except TypeError:
        raise place.error(f"expected a path, a graph or pairs of nodes, got {shown(given)}") from None


def _count_degrees(
    first: Sequence[Hashable], second: Sequence[Hashable], place: Place, nodes: int | None = None
) -> Degrees:
    index: dict[Hashable, int] = {}
    numbered = (index.setdefault(label, len(index)) for label in chain(first, second))
    one, other = np.fromiter(numbered, np.int64).reshape(2, -1)
    pairs = np.sort((np.minimum(one, other) * len(index) + np.maximum(one, other))[one != other])
    edges = pairs[np.diff(pairs, prepend=-1) > 0]  # np.unique hashes, which is far slower here.
    if len(edges) == 0:
        raise place.error("the network has no edge between two different nodes")
    nodes_by_degree = np.bincount(np.bincount(np.concatenate(np.divmod(edges, len(index)))))
    nodes_by_degree[0] = 0 if nodes is None else nodes - nodes_by_degree[1:].sum()
    degree, total = np.flatnonzero(nodes_by_degree), int(nodes_by_degree.sum())
    return Degrees(degree.astype(np.float64), nodes_by_degree[degree] / total, total, len(edges))


def _usual_spelling(label: str) -> str:
    """R writes node 100000 as 1e+05, and pandas writes 7 as 7.0 in a column that once had a gap."""
    label = unicodedata.normalize("NFKC", label)
    return f"{float(label.replace(',', '.')):.15g}" if _WHOLE_AS_FLOAT.fullmatch(label) else label


def _check_labels(table: Table, ends: Sequence[int], labels: set[str]) -> None:
    words = {label for label in labels if not is_number(label)}
    among_numbers = sum(is_number(cell) for i in ends for cell in table.columns[i][:100]) > min(
        len(table.lines), 100
    )
    # Among names, NA may be one; among numbers it marks a gap.
    gaps = {word for word in words if not word or (among_numbers and _MISSING.fullmatch(word))}
    for index in ends if gaps else ():
        for row, cell in enumerate(table.columns[index]):
            if cell in gaps:
                raise table.error(row, index, f"expected a node, got {shown(cell) if cell else 'nothing'}")
    if among_numbers and words:
        notice(f"{table.origin}: most nodes are numbers, but {min(words)!r} is counted as a node too")
    spellings: dict[str, str] = {}
    for word in sorted(set(map(_usual_spelling, words))):
        if (other := spellings.setdefault(word.casefold().rstrip("."), word)) != word:
            notice(f"{table.origin}: {other!r} and {word!r} are counted as different nodes")
            return


def _is_title(cell: str, names: Sequence[str]) -> bool:
    """Short titles such as `u` or `v1` are common as nodes too, so they do not mark a header alone."""
    return cell in names or (len(cell) > 1 and not cell[-1].isdigit() and _END.fullmatch(cell) is not None)


def _starts_with_header(table: Table) -> bool:
    """Where the nodes are words, a header looks like any other row."""
    top = [cells[0] for cells in table.columns]
    if len(table.lines) == 1 or len(top) == 1 or any(map(is_number, top)):
        return False
    below = set().union(*(cells[1:] for cells in table.columns))
    if any(cell in below for cell in top if cell):
        return False
    shapes = {re.sub(r"\d+", "0", cell) for cell in below}
    if all(re.sub(r"\d+", "0", cell) in shapes for cell in top) or all(len(c) == 1 for c in (*top, *below)):
        return False
    if not top[0] or sum(bool(_END.fullmatch(cell)) for cell in top) == 2 or all("0" in s for s in shapes):
        return True
    raise Place(f"{table.origin}, line {table.lines[0]}").error(
        f"cannot tell whether {', '.join(top)} is a header or an edge; "
        "say so with header = true or header = false in [network]"
    )


def _given_ends(table: Table, columns: Sequence[int | str], place: Place) -> list[int]:
    ends = []
    for column in columns:
        if isinstance(column, str):
            titles = table.header or []
            ends.append(titles.index(resolve_name(column, titles, str(place))))
        elif 1 <= column <= len(table.columns):
            ends.append(column - 1)
        else:
            raise place.error(f"{table.origin} has columns 1 to {len(table.columns)}, got {column}")
    if ends[0] == ends[1]:
        raise place.error("the two columns must differ")
    return ends


def _find_ends(table: Table) -> list[int]:
    content = [index for index in table.data_columns() if not _ATTRIBUTE.fullmatch(table.title(index))]
    if len(content) < 2:
        raise Place(table.origin).error("an edge list needs two columns of nodes, but this has one column")
    named = [index for index in content if table.header and _END.fullmatch(table.header[index])]
    samples = {index: table.columns[index][:1000] for index in content}
    possible = [index for index in content if not any(map(_FRACTION_OR_DATE.fullmatch, samples[index]))]
    numbers = [index for index in possible if all(map(is_number, samples[index]))]
    words = [index for index in possible if not any(map(is_number, samples[index]))]
    # Both ends of an edge are written alike, so the odd one of three columns is a weight or a label.
    alike = (numbers, words) if len(possible) == len(numbers) + len(words) == 3 else ()
    for ends in (content, named, possible, *alike):
        if len(ends) == 2:
            return ends
    listing = ", ".join(f"{i + 1} ({table.title(i) if table.header else samples[i][0]})" for i in content[:8])
    raise Place(table.origin).error(
        f"it is ambiguous which two columns hold the nodes: {listing}; "
        "choose them in [network], as in columns = [1, 2]"
    )
