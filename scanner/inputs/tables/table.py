"""A table whose cells are still text."""

import re
from dataclasses import dataclass, replace

from scanner.errors import InputError

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?%?")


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
