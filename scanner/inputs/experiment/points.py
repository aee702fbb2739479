"""A table of parameter points: one parameter a column, one point a row."""

import os
import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.errors import notice
from scanner.inputs.data.cells import WORKBOOKS, read_sheet
from scanner.inputs.encoding import locate
from scanner.inputs.names import find_name, plain, unknown_name
from scanner.inputs.numbers import shown, vector
from scanner.inputs.place import Place
from scanner.inputs.tables.reader import read_table
from scanner.inputs.tables.table import is_unnamed, numeric_columns
from scanner.inputs.tables.totals import label_of, left_aside, summary_rows
from scanner.models.contract import Model

if TYPE_CHECKING:
    import pandas

_UNIT = re.compile(r"\s+[(\[].*[)\]]$")
_LOOKALIKES = str.maketrans("ol", "01")


class Titled(NamedTuple):
    """A table of which `read` gives some columns, by their places, as numbers."""

    titles: list[str]
    read: Callable[[list[int]], list[Floats]]
    place: Place
    lines: Sequence[int] = ()  # of its rows, in a file


def point_columns(given: object, model: Model, place: Place, base: Path | None) -> dict[str, Floats]:
    """The columns that name parameters, from a path, a mapping of columns or a DataFrame."""
    table = titled(given, model, place, base)
    chosen = parameter_columns(table.titles, model, table.place)
    if others := left_over(table.titles, chosen):
        notice(f"{table.place}: left aside, as they name no parameter: {', '.join(others)}")
    columns = table.read(list(chosen.values()))
    # Under any other label, or none, a total cannot be told from a point that happens to be one.
    if len(table.lines) > 2 and all(np.isclose(each[-1], each[:-1].sum(), 1e-3, 0) for each in columns):
        notice(
            f"{table.place}, line {table.lines[-1]}: this row is the sum of the others, "
            "but is scanned as a point"
        )
    return dict(zip(chosen, columns, strict=True))


def titled(
    given: object, model: Model, place: Place, base: Path | None, sheet: str | int | None = None
) -> Titled:
    if isinstance(given, str | os.PathLike):
        return _read_file(locate(given, base), [*model.parameters, "R0"], sheet)
    if not hasattr(given, "items"):
        raise place.error(f"expected a path or columns by name, got {shown(given)}")
    titles, cells = [str(title) for title, _ in given.items()], [column for _, column in given.items()]

    def read(wanted: list[int]) -> list[Floats]:
        own = _without_summaries(cells, place) if hasattr(given, "iloc") else cells
        columns = {titles[index]: vector(own[index], place / titles[index]) for index in wanted}
        if len({len(values) for values in columns.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
            raise place.error(f"the columns differ in length: {lengths}")
        if not any(len(values) for values in columns.values()):
            raise place.error("the table has no rows")
        return list(columns.values())

    return Titled(titles, read, place)


def _without_summaries(columns: "list[pandas.Series]", place: Place) -> "list[pandas.Series]":
    """A DataFrame has its labels in the index, or in a column."""

    def label(row: int) -> str:
        cells = [columns[0].index[row], *(column.iloc[row] for column in columns)]
        return label_of([str(cell) for cell in cells if str(cell) not in ("nan", "None", "<NA>")])

    found = summary_rows(len(columns[0]), label)
    for row in found:
        notice(f"{place}: {left_aside(label(row))}")
    return [column.iloc[: min(found, default=None)] for column in columns]


def _read_file(path: Path, known: list[str], sheet: str | int | None) -> Titled:
    def is_title(title: str) -> bool:
        return _loose_match(title, known) is not None

    if path.suffix.lower() in WORKBOOKS or sheet is not None:
        table = read_sheet(path, sheet).as_table(is_title)
    else:
        table = read_table(path, is_title, one_column=True)
    place = Place(table.origin)
    if table.header is None:
        raise place.error(f"no header names the columns; choose from {', '.join(known)}")
    return Titled(table.header, partial(numeric_columns, table), place, table.lines)


def _loose_match(title: str, known: Sequence[str]) -> str | None:
    """The one name that `title` spells once its unit and its case are set aside."""
    bare = _UNIT.sub("", title)
    alike = [name for name in known if plain(name).lower() == plain(bare).lower()]
    return find_name(bare, known) or (alike[0] if len(alike) == 1 else None)


def parameter_columns(titles: Sequence[str], model: Model, place: Place) -> dict[str, int]:
    """The column of each parameter. A column that was meant for one must never be passed over."""
    known = [*model.parameters, "R0"]
    exact = [find_name(title, known) for title in titles]
    # A lone `B` may well be another quantity than `b`, unless the whole header has changed its case.
    recased = any(
        len(title) > 1 and not find_name(_UNIT.sub("", title), known) and _loose_match(title, known)
        for title in titles
    )
    chosen: dict[str, int] = {}
    for index, (title, name) in enumerate(zip(titles, exact, strict=True)):
        if (
            name is None
            and title not in (*model.compartments, *model.aliases)
            and (len(title) > 1 or recased)
        ):
            name = _loose_match(title, known)
            if name is None or name in exact:
                continue
            notice(f"{place}: the column {title!r} is read as {name}")
        if name in chosen:
            raise place.error(f"the columns {titles[chosen[name]]!r} and {title!r} both give {name}")
        if name is not None:
            chosen[name] = index
    for title in left_over(titles, chosen):
        if title not in model.compartments:
            _refuse_near_miss(title, [name for name in known if name not in chosen], model, place)
    if not chosen:
        raise place.error(f"no column names a parameter; choose from {', '.join(known)}")
    return chosen


def left_over(titles: Sequence[str], chosen: dict[str, int]) -> list[str]:
    return [title for at, title in enumerate(titles) if at not in chosen.values() and not is_unnamed(title)]


def _refuse_near_miss(title: str, unused: Sequence[str], model: Model, place: Place) -> None:
    if find_name(title, model.aliases):
        raise place.error(f"the column {unknown_name(title, unused, model.aliases)}")
    if re.fullmatch(r"[?\ufffd]+\d*|R\?", title):
        raise place.error(f"the column {title!r} lost a letter when it was saved; spell it out, as in mu1")
    word = plain(_UNIT.sub("", title)).lower().translate(_LOOKALIKES)
    likeness = {}
    for name in unused:
        target = plain(name).lower().translate(_LOOKALIKES)
        # The first letter is seldom mistyped, which keeps `id` apart from `d` and `delta` from `beta`.
        ratio = SequenceMatcher(None, word, target).ratio()
        if ratio >= (0.65 if word[:1] == target[:1] else 0.8):
            likeness[name] = ratio
    if likeness:
        nearest = max(likeness, key=lambda name: likeness[name])
        raise place.error(f"the column {title!r} names no parameter; did you mean {nearest!r}?")
