"""One entry of [data]. A file's layout is told once a formula has shown which shape it must have."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import StrictBool, StrictInt, StrictStr

from scanner.inputs.data.cells import Sheet, read_sheet
from scanner.inputs.data.labels import tidied
from scanner.inputs.data.long import filtered, headed, read_long
from scanner.inputs.data.wide import Sizes, read_list, read_matrix
from scanner.inputs.encoding import locate
from scanner.inputs.numbers import shown, vector
from scanner.inputs.place import Place
from scanner.inputs.schema import Schema, table
from scanner.models.data import DataTable

FILE_KEYS = {"file", "sheet", "column", "transpose", "rows", "columns", "values", "where"}


class FileTable(Schema):
    file: object
    sheet: StrictStr | StrictInt | None = None
    column: StrictStr | StrictInt | None = None
    transpose: StrictBool = False
    rows: StrictStr | None = None
    columns: StrictStr | None = None
    values: StrictStr | None = None
    where: object = None


class Source(NamedTuple):
    """What was given, at which place; and the folder against which a path counts."""

    given: object
    place: Place
    base: Path | None = None


def sources_in(given: object, place: Place, base: Path | None) -> dict[str, Source]:
    return {str(name): Source(value, place / name, base) for name, value in table(given, place).items()}


def read_data(source: Source, sizes: Sequence[Sizes]) -> DataTable:
    """`sizes` has those that each axis may have. Its `reading` names the file, and what its rows are."""
    given, place, _ = source
    if isinstance(given, DataTable):
        return given
    if isinstance(given, str | os.PathLike):
        return _from_file(FileTable(file=given), source, sizes)
    if hasattr(given, "iloc"):
        return _from_pandas(given, place, sizes)
    if isinstance(given, Mapping) and FILE_KEYS & given.keys():
        return _from_file(FileTable.check(given, place), source, sizes)
    return _typed(given, place, len(sizes))


def _typed(given: object, place: Place, rank: int) -> DataTable:
    """Lists within lists, or tables by label."""
    labels = tuple(map(str, given)) if isinstance(given, Mapping) else None
    entries = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple):
        if not np.asarray(entries).ndim:
            raise place.error(
                f"expected a list or a file, got {shown(given)}; a number belongs in [parameters]"
            )
        entries = np.asarray(entries).tolist()
    assert isinstance(entries, list | tuple)
    if not entries:
        raise place.error("the list is empty")
    is_nested = isinstance(entries[0], list | tuple | Mapping) or np.ndim(entries[0]) > 0
    if is_nested != (rank > 1):
        raise place.error(
            f"the formulas give this {'more' if rank > 1 else 'fewer'} subscripts than it has axes"
        )
    if not is_nested:
        return DataTable(vector(entries, place), (labels,))
    rows = [_typed(row, place / f"row {i}", rank - 1) for i, row in enumerate(entries, 1)]
    for i, row in enumerate(rows, 1):
        if row.values.shape != rows[0].values.shape:
            raise place.error(f"row {i} has {row.values.size} values, but row 1 has {rows[0].values.size}")
        if row.labels != rows[0].labels:
            raise place.error(f"row {i} has other labels than row 1, or has them in another order")
    return DataTable(np.array([row.values for row in rows]), (labels, *rows[0].labels))


def _from_pandas(given: object, place: Place, sizes: Sequence[Sizes]) -> DataTable:
    import pandas  # whoever passes a DataFrame has imported it already

    frame = pandas.DataFrame(given)
    cells = frame.map(lambda cell: "" if pandas.isna(cell) else str(cell)).to_numpy().tolist()
    rows = [[str(label), *row] for label, row in zip(frame.index, cells, strict=True)]
    # A first column of text holds the labels, and the index then only counts.
    if len(frame.columns) > 1 and not pandas.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        frame, rows = frame.iloc[:, 1:], cells
    sheet = Sheet(str(place), rows, [*range(1, len(rows) + 1)])
    header = Sheet(sheet.origin, [["", *map(str, frame.columns)], *rows], [0, *sheet.lines])
    if not (rows and len(frame.columns)):
        raise place.error("the table is empty")
    if len(sizes) == 1 and len(frame.columns) == 1:
        return DataTable(sheet.numbers([1])[:, 0], (tidied(sheet.column(0)),))
    return _laid_out(header, sizes, None, place)


def _from_file(keys: FileTable, source: Source, sizes: Sequence[Sizes]) -> DataTable:
    _, place, base = source
    if not isinstance(keys.file, str | os.PathLike):
        raise (place / "file").error(f"expected a path, got {shown(keys.file)}")
    where, axes = table(keys.where, place / "where"), [*filter(None, (keys.rows, keys.columns))]
    if (axes or keys.values) and not (keys.values and len(axes) == len(sizes) and keys.column is None):
        needed = "rows, columns and values" if len(sizes) > 1 else "rows and values"
        raise place.error(f"in long form, name the columns that hold the {needed}, and no others")
    sheet = read_sheet(locate(keys.file, base), keys.sheet)
    if titles := [*axes, *filter(None, [keys.values]), *where]:
        sheet = filtered(headed(sheet, titles), where)
    if keys.values:
        found, sides = read_long(sheet, axes, keys.values), [f"the column {axis!r}" for axis in axes]
    else:
        found = _laid_out(sheet, sizes[::-1] if keys.transpose else sizes, keys.column, place)
        sides = ["its rows", "its columns"]
    if keys.transpose:
        found, sides = DataTable(found.values.T, found.labels[::-1]), sides[::-1]
    way = f", with the first subscript along {sides[0]} and the second along {sides[1]}" if sizes[1:] else ""
    return found._replace(reading=f"from {sheet.origin}{way}")


def _laid_out(sheet: Sheet, sizes: Sequence[Sizes], column: int | str | None, place: Place) -> DataTable:
    if len(sizes) > 2:
        raise place.error(
            f"a table holds a list or a matrix, but the formulas give this {len(sizes)} subscripts"
        )
    if len(sizes) == 2 and column is not None:
        raise (place / "column").error("this chooses a list, but the formulas give it two subscripts")
    return read_matrix(sheet, *sizes) if len(sizes) == 2 else read_list(sheet, sizes[0], column)
