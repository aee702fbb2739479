"""Cuts a text table into a header and columns of cells, whichever program wrote it."""

import csv
from collections.abc import Callable
from dataclasses import replace

from scanner.errors import InputError, notice
from scanner.inputs.encoding import PathLike, read_text
from scanner.inputs.tables.layout import (
    SAMPLE_LINES,
    commented_header,
    content_lines,
    declared_separator,
    find_header,
    find_separator,
    has_row_labels,
    last_lines,
    split_rows,
    trimmed,
    usual_width,
)
from scanner.inputs.tables.table import Table, is_number
from scanner.inputs.tables.totals import label_of, left_aside, summary_rows


def read_table(
    path: PathLike, is_title: Callable[[str], bool], *, one_column: bool = False, has_names: bool = False
) -> Table:
    """Reads the table that follows any title lines, without the rows that sum it up.

    Args:
        is_title: Whether a cell is a column name that the caller expects; this marks the header.
        one_column: Whether the table may be a single column, so that a line `0,5` may be one number.
        has_names: Whether text is data, so that a row with two names is no total whatever they are.
    """
    origin = str(path)
    numbers, lines, comments = content_lines(read_text(path))
    if declared := declared_separator(lines):
        numbers, lines = numbers[1:], lines[1:]
    if not lines:
        raise InputError(f"{origin}: the table is empty")
    separator = declared or find_separator(lines, one_column)
    try:
        head = _sample(lines, separator)
        header, start = find_header(head, _sample(last_lines(lines), separator), is_title)
        if start == len(lines):
            raise InputError(f"{origin}: the table is empty: it has a header, but no rows")
        for index in reversed(_summaries(origin, numbers[start:], lines[start:], separator, has_names)):
            del numbers[start + index], lines[start + index]
        if start == len(lines):
            raise InputError(f"{origin}: the table is empty: it has a total, but no rows")
        rows = _sample(lines[start:], separator)
        width = usual_width(rows)
        if header is None:
            header = commented_header(comments.get(numbers[start], ""), separator, width, is_title)
        elif len(header) == width - 1 and has_row_labels(rows, lines[start], separator):
            header = ["", *header]
        for number, row in zip(numbers[:start], head, strict=False):
            if header is None and any(map(is_number, row)):
                notice(f"{origin}, line {number}: taken for a title, and left aside")
        table = Table(origin, separator, header, [], numbers[start:])
        return _with_cells(table, lines[start:], len(header) if header else width, rows[0])
    except csv.Error as error:
        raise InputError(f"{origin}: cannot be read as a table: {error}") from None


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    return [trimmed(row) for row in split_rows(lines[:SAMPLE_LINES], separator)]


def _summaries(
    origin: str, numbers: list[int], lines: list[str], separator: str, has_names: bool
) -> list[int]:
    def label(row: int) -> str:
        return label_of(next(split_rows([lines[row]], separator)), has_names)

    suspects = [row for row, line in enumerate(lines) if "otal" in line or "OTAL" in line]
    found = summary_rows(len(lines), label, suspects)
    for row in found:
        notice(f"{origin}, line {numbers[row]}: {left_aside(label(row))}")
    return found


def _with_cells(table: Table, lines: list[str], width: int, first_row: list[str]) -> Table:
    """The cells go through one flat list, for a million small lists would cost the collector seconds."""
    cells: list[str] = []
    numbers = []
    # A row may stop short of closing remarks, but a missing number could have shifted the others.
    needed = max((i + 1 for i, cell in enumerate(first_row[:width]) if is_number(cell)), default=1)
    for number, line, row in zip(table.lines, lines, split_rows(lines, table.separator), strict=True):
        if not row or row == table.header:
            continue
        if len(row) != width:
            row = trimmed(row)
            if table.separator == "\t" and len(line.split()) == width:
                row = line.split()
            if not needed <= len(row) <= width:
                hint = "; a decimal comma needs quotes" if table.separator == "," and len(row) > width else ""
                raise InputError(
                    f"{table.origin}, line {number}: expected {width} cells, found {len(row)}{hint}: "
                    f"{line.strip()[:80]}"
                )
            row += [""] * (width - len(row))
        cells += row
        numbers.append(number)
    if not numbers:
        raise InputError(f"{table.origin}: the table is empty: it has a header, but no rows")
    return replace(
        table, columns=[list(map(str.strip, cells[i::width])) for i in range(width)], lines=numbers
    )
