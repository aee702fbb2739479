"""The cells of a text table or of a workbook's sheet, as text, with the line of each row."""

import csv
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, notice, suggestion
from scanner.inputs.encoding import read_text
from scanner.inputs.tables.layout import (
    content_lines,
    declared_separator,
    find_separator,
    split_rows,
    trimmed,
)
from scanner.inputs.tables.table import Table, numeric_columns
from scanner.inputs.tables.totals import label_of, left_aside, summary_rows

WORKBOOKS = (".xlsx", ".xlsm")
MOST_CELLS_READ = 5_000_000


@dataclass(frozen=True)
class Sheet:
    """Rows end at their last filled cell, and empty ones are left out."""

    origin: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = "\t"

    def only(self, rows: list[int]) -> "Sheet":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def column(self, number: int) -> list[str]:
        return [row[number] if number < len(row) else "" for row in self.rows]

    def numbers(self, columns: list[int]) -> Floats:
        """With a row for each of the sheet's."""
        table = Table(
            self.origin, self.separator, None, [*map(self.column, range(max(columns) + 1))], self.lines
        )
        return np.column_stack(numeric_columns(table, columns))

    def as_table(self, is_title: Callable[[str], bool]) -> Table:
        """Below the first row that has an expected title, and without the rows that sum it up."""
        top = next((at for at, row in enumerate(self.rows[:-1]) if any(map(is_title, row))), None)
        if top is None:
            return Table(self.origin, self.separator, None, [], [])
        rows = self.rows[top + 1 :]
        sums = summary_rows(len(rows), lambda row: label_of(rows[row]))
        for row in sums:
            notice(f"{self.origin}, line {self.lines[top + 1 + row]}: {left_aside(label_of(rows[row]))}")
        body, header = self.only([top + 1 + at for at in range(len(rows)) if at not in sums]), self.rows[top]
        if not body.rows:
            raise self.error("the table is empty: it has a total, but no rows")
        return Table(self.origin, self.separator, header, [*map(body.column, range(len(header)))], body.lines)

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.origin}{'' if row is None else f', line {self.lines[row]}'}: {cause}")


def read_sheet(path: Path, sheet: str | int | None) -> Sheet:
    if path.suffix.lower() in WORKBOOKS and path.is_file():
        found = _from_workbook(path, sheet)
    elif sheet is not None and path.is_file():
        raise InputError(f"{path}: only a workbook, such as .xlsx, has sheets")
    else:
        found = _from_text(path)
    found = found.only([i for i, row in enumerate(found.rows) if row])
    if not found.rows:
        raise found.error("the table is empty")
    return found


def _from_text(path: Path) -> Sheet:
    numbers, lines, _ = content_lines(read_text(path))
    declared = declared_separator(lines)
    numbers, lines = (numbers[1:], lines[1:]) if declared else (numbers, lines)
    separator = declared or find_separator(lines, one_column=True)
    # R writes the label [0,10) without quotes if it is told to.
    if separator == ",":
        lines = [re.sub(r"(^|,)([\[(]\d+, ?(?:\d+|Inf)[\])])(?=,|$)", r'\1"\2"', line) for line in lines]
    try:
        return Sheet(str(path), list(map(trimmed, split_rows(lines, separator))), numbers, separator)
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table: {error}") from None


def _from_workbook(path: Path, sheet: str | int | None) -> Sheet:
    import openpyxl  # slow to import

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            title = _chosen([each.title for each in book.worksheets], sheet, path)
            book[title].reset_dimensions()  # some programs record them wrongly
            rows, count = [], 0
            for row in book[title].iter_rows(values_only=True):
                rows.append(trimmed(["" if cell is None else str(cell) for cell in row]))
                if (count := count + len(row) + 1) > MOST_CELLS_READ:
                    raise InputError(f"{path}: the sheet {title!r} has more than {MOST_CELLS_READ:,} cells")
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in any of several libraries
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in rows if row), default=0)
    return Sheet(f"{path}, sheet {title!r}", [row[margin:] for row in rows], [*range(1, len(rows) + 1)])


def _chosen(titles: list[str], sheet: str | int | None, path: Path) -> str:
    if sheet is None and len(titles) > 1:
        listed = ", ".join(titles[:8]) + ", ..." * (len(titles) > 8)
        raise InputError(
            f"{path}: it has {len(titles)} sheets ({listed}); choose one with sheet = {titles[0]!r}"
        )
    if isinstance(sheet, int) and str(sheet) not in titles:
        if not 1 <= sheet <= len(titles):
            raise InputError(f"{path}: there is no sheet {sheet}; it has {len(titles)}, counted from 1")
        notice(f"{path}: sheet {sheet} is {titles[sheet - 1]!r}")
        return titles[sheet - 1]
    if sheet is not None and str(sheet) not in titles:
        raise InputError(f"{path}: there is no sheet {sheet!r}; {suggestion(str(sheet), titles)}")
    return titles[0] if sheet is None else str(sheet)
