"""A table whose cells are still text, and the numbers in them, with either decimal mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.numbers import ascii_digits, shown

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?%?")
_OTHER = {".": ",", ",": "."}
# The form of a number, by its decimal mark. The other mark, a space or an apostrophe may group thousands.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?%?"
    )
    for mark, other in _OTHER.items()
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is None if there is none, and holds "" for a column with no name."""

    origin: str
    separator: str
    header: list[str] | None
    columns: list[list[str]]
    lines: list[int]

    def title(self, column: int) -> str:
        return (self.header and self.header[column]) or str(column + 1)

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(f"{self.origin}, line {self.lines[row]}, column {self.title(column)}: {cause}")

    def data_columns(self) -> list[int]:
        """The columns that are neither empty nor the row labels that R and pandas add."""
        start = 0
        while self.header and start < len(self.header) and is_unnamed(self.header[start]):
            start += 1
        return [index for index in range(start, len(self.columns)) if any(self.columns[index])]

    def with_first_row_as_header(self) -> "Table":
        header = [cells[0] for cells in self.columns]
        return replace(self, header=header, columns=[c[1:] for c in self.columns], lines=self.lines[1:])


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_unnamed(title: str) -> bool:
    return re.fullmatch(r"|Unnamed: \d+(\.\d+)?|\.\.\.1", title) is not None


def without_thousands_marks(counts: list[str]) -> list[str]:
    """Among whole counts such as 30, the cell 1.500 or 1,500 can only mean 1500."""
    if any(map(str.isdigit, counts)) and all(cell.isdigit() or _GROUPED.fullmatch(cell) for cell in counts):
        return [re.sub("[.,]", "", cell) for cell in counts]
    return counts


def numeric_columns(table: Table, wanted: Sequence[int]) -> list[Floats]:
    """The finite numbers in these columns. Together they show which mark is the decimal one."""
    columns = _plain_numbers(table, wanted) or _localised_numbers(table, wanted)
    for index, values in zip(wanted, columns, strict=True):
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise table.error(row, index, f"expected a finite number, got {shown(table.columns[index][row])}")
    return columns


def _plain_numbers(table: Table, wanted: Sequence[int]) -> list[Floats] | None:
    """The quick way, for tables that have decimal points and nothing else."""
    dotted = (cell for index in wanted for cell in table.columns[index] if "." in cell)
    # Semicolons come from countries where a point may group thousands.
    if table.separator == ";" and all(map(_GROUPED.fullmatch, dotted)):
        return None
    try:
        return [np.array(list(map(float, table.columns[index]))) for index in wanted]
    except ValueError:
        return None


def _localised_numbers(table: Table, wanted: Sequence[int]) -> list[Floats]:
    columns = [np.empty(len(table.lines)) for _ in wanted]
    decimal_marks, grouped, doubtful = set(), False, []
    for index, values in zip(wanted, columns, strict=True):
        for row, written in enumerate(table.columns[index]):
            cell = written if written.isascii() else ascii_digits(written)
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if not marks:
                raise table.error(
                    row, index, f"expected a number, got {shown(written) if cell else 'nothing'}"
                )
            values[row] = _value(cell, marks[0])
            if len(marks) == 1:
                decimal_marks.add(marks[0])
                grouped |= _OTHER[marks[0]] in cell
            elif "." in cell or "," in cell:
                doubtful.append((values, index, row, cell))
    for values, index, row, cell in doubtful:
        mark = "." if "." in cell else ","
        decimal = _decimal_mark(mark, decimal_marks, grouped, table.separator)
        if decimal is None:
            either = f"{cell.replace(mark, '')} or {cell.replace(',', '.')}"
            cause = f"{cell!r} could be {either}; use one decimal mark and no thousands separators"
            raise table.error(row, index, cause)
        values[row] = _value(cell, decimal)
    return columns


def _decimal_mark(mark: str, seen: set[str], grouped: bool, separator: str) -> str | None:
    """The decimal mark for a cell such as 1,250 that holds `mark`, or None if the table does not show it."""
    if seen == {mark} or (not seen and mark == ("," if separator == ";" else ".")):
        return mark
    if seen == {_OTHER[mark]} and (grouped or (mark == "," and separator != ";")):
        return _OTHER[mark]
    return None


def _value(cell: str, decimal: str) -> float:
    for separator in (_OTHER[decimal], " ", "'", "’"):
        cell = cell.replace(separator, "")
    value = float(cell.rstrip("%").replace(",", "."))
    return value / 100 if cell.endswith("%") else value
