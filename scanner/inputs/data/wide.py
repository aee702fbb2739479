"""A matrix or a list as it is laid out on a sheet, among titles, labels and totals."""

from collections.abc import Collection, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from scanner.errors import notice, suggestion
from scanner.inputs.data.cells import Sheet
from scanner.inputs.data.labels import numbering, tidied
from scanner.inputs.tables.layout import usual_width
from scanner.inputs.tables.table import is_number, is_unnamed
from scanner.inputs.tables.totals import is_summary
from scanner.models.data import DataTable

Sizes = Collection[int]  # that an axis may have
SAME_TOTAL = 0.01  # relative: a printed total is that of cells that were not yet rounded


class _Frame(NamedTuple):
    """The rows that hold data, of which the first `margin` cells are labels; and the header, as wide."""

    body: Sheet
    header: list[str] | None
    width: int
    margin: int


def read_matrix(sheet: Sheet, rows: Sizes, columns: Sizes) -> DataTable:
    body, header, width, margin = _frame(sheet)
    if not margin and (_has_corner(header) or _is_extra(body.column(0)[1:], width, columns)):
        margin = 1
    if header is None and _is_extra(body.rows[0][margin:], len(body.rows), rows):
        header, body = body.rows[0], body.only([*range(1, len(body.rows))])
    names = body.column(margin - 1) if margin else []
    while width > margin + 1 and not any(map(is_number, body.column(width - 1))):
        width -= 1
        role = "left aside" if names else "taken for the labels"
        notice(f"{sheet.origin}: column {width + 1} has no numbers, and is {role}")
        names = names or body.column(width)
    kept = [i for i in range(margin, width) if not (header and is_summary(header[i]))]
    if not kept:
        raise sheet.error("the table has no column of numbers")
    for i in sorted({*range(margin, width)} - {*kept}):
        notice(f"{sheet.origin}: the column {header and header[i]!r} is taken for a total, and left aside")
    values = body.numbers(kept)
    labels = [names, [header[i] for i in kept] if header else []]
    for axis, (sizes, word) in enumerate(((rows, "row"), (columns, "column"))):
        if _ends_in_total(np.moveaxis(values, axis, 0), sizes):
            notice(f"{sheet.origin}: the last {word} is the total of the others, and is left aside")
            values, labels[axis] = np.delete(values, -1, axis), labels[axis][:-1]
    return DataTable(values, tuple(map(tidied, labels)))


def read_list(sheet: Sheet, sizes: Sizes, column: int | str | None) -> DataTable:
    body, header, width, margin = _frame(sheet)
    is_counted = len(body.rows) == 2 and width > 2 and header is None and _counts(body.rows[0][margin:])
    if is_counted:
        header, body = body.rows[0], body.only([1])
    if len(body.rows) == 1 and column is None and 1 not in sizes:
        row = read_matrix(sheet, [1], sizes)
        return DataTable(row.values[-1], row.labels[1:])
    first, *others = body.column(0)
    if header is None and margin and _has_digit(*others) and not _has_digit(first) and len(others) in sizes:
        header, body = body.rows[0], body.only([*range(1, len(body.rows))])  # such as "age, 2020"
    if not margin and width > 1 and (_has_corner(header) or _counts(body.column(0))):
        margin = 1
    chosen = _chosen_column(sheet, header, range(margin, width), column)
    values, labels = body.numbers([chosen])[:, 0], body.column(margin - 1) if 0 < margin <= chosen else []
    if _ends_in_total(values, sizes):
        notice(f"{sheet.origin}: the last row is the total of the others, and is left aside")
        values, labels = values[:-1], labels[:-1]
    return DataTable(values, (tidied(labels),))


def _chosen_column(sheet: Sheet, header: list[str] | None, numeric: range, column: int | str | None) -> int:
    if isinstance(column, str) or (header and column and column > numeric.stop and str(column) in header):
        alike = [title for title in header or () if title.casefold() == str(column).casefold()]
        column = alike[0] if len(alike) == 1 else column
        if not header or str(column) not in header:
            advice = suggestion(str(column), filter(None, header)) if header else "it has no header"
            raise sheet.error(f"there is no column {column!r}; {advice}")
        return header.index(str(column))
    if column is not None and not 1 <= column <= numeric.stop:
        raise sheet.error(f"there is no column {column}; it has {numeric.stop}, counted from 1")
    if column is None and len(numeric) != 1:
        example = repr(header[numeric.stop - 1]) if header else numeric.stop
        raise sheet.error(
            f"a list is needed, but there are {len(numeric)} columns of numbers; "
            f"choose one, as in column = {example}"
        )
    return numeric[0] if column is None else column - 1


def _frame(sheet: Sheet) -> _Frame:
    numeric = [i for i, row in enumerate(sheet.rows) if any(map(is_number, row[1:] or row))]
    width = usual_width([sheet.rows[i] for i in numeric])
    # A title or a footnote may hold a year, but fills few cells.
    full = [i for i in numeric if 2 * len(sheet.rows[i]) > width and not _is_header(sheet.rows[i])]
    if not full:
        raise sheet.error("the table has no rows of numbers")
    above = [row for row in sheet.rows[: full[0]] if len(row) >= max(width - 1, min(width, 2))]
    body = sheet.only([*range(full[0], full[-1] + 1)])
    for i, row in enumerate(body.rows):
        if len(row) != width:
            hint = "; a decimal comma needs quotes" if body.separator == "," and len(row) > width else ""
            raise body.error(f"expected {width} cells, found {len(row)}{hint}", i)
    labelled = takewhile(
        lambda cells: 2 * sum(map(is_number, cells)) < len(cells), map(body.column, range(width))
    )
    margin = len(list(labelled))
    totals = [i for i, row in enumerate(body.rows) if any(map(is_summary, row[: max(margin, 1)]))]
    if len(totals) < len(body.rows):
        for i in totals[:1]:
            others = f", like {len(totals) - 1:,} more" * (len(totals) > 1)
            notice(
                f"{sheet.origin}, line {body.lines[i]}: this row is taken for a total, and left aside{others}"
            )
        body = body.only(sorted({*range(len(body.rows))} - {*totals}))
    # R writes no cell above its labels.
    header = ([""] * (width - len(above[-1])) + above[-1])[:width] if above else None
    return _Frame(body, header, width, margin)


def _is_header(row: list[str]) -> bool:
    """With numbers in it. pandas leaves the corner empty."""
    numbers = sum(map(is_number, row[1:]))
    return (len(row) > 1 and not row[0] and _counts(row[1:])) or (len(row) > 4 and 2 * numbers < len(row) - 2)


def _has_corner(header: list[str] | None) -> bool:
    return bool(header and is_unnamed(header[0]))


def _counts(cells: Sequence[str]) -> bool:
    """Whether these are the numbers or the first ages of groups."""
    labels = tidied([cell for cell in cells if not is_summary(cell)]) or ()
    numbers = [label.rstrip("+") for label in labels]
    if not (numbers and all(each.isascii() and each.isdigit() and len(each) < 5 for each in numbers)):
        return False
    return numbering(numbers) is not None or all(int(a) < int(b) for a, b in pairwise(numbers))


def _is_extra(cells: Sequence[str], count: int, sizes: Sizes) -> bool:
    """Whether the first of so many rows or columns holds labels that are numbers, as these cells do."""
    return count not in sizes and any(count - extra in sizes for extra in (1, 2)) and _counts(cells)


def _ends_in_total(values: np.ndarray, sizes: Sizes) -> bool:
    is_longer = len(values) not in sizes and len(values) - 1 in sizes
    return is_longer and np.allclose(values[-1], values[:-1].sum(axis=0), rtol=SAME_TOTAL, atol=0)


def _has_digit(*cells: str) -> bool:
    return all(any(map(str.isdigit, cell)) for cell in cells)
