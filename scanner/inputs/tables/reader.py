"""Cuts a text table into a header and columns of cells, whichever program wrote it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from scanner.errors import InputError, notice
from scanner.inputs.encoding import PathLike, read_text

# The layout is judged from this many lines at each end.
_SAMPLE = 200
# A spreadsheet's error value starts with # too, but its row is data.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?%?")
_SPACED_NUMBERS = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?( +[-+]?\d+(,\d+)?([eE][-+]?\d+)?)*")
# A quoted word, a dict of attributes as networkx writes it, a closing comment, or a bare word.
_WORD = re.compile(r'"([^"]*)"|\{.*|#\s.*|(\S+)')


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

    def content(self) -> list[int]:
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


def read_table(path: PathLike, is_title: Callable[[str], bool], *, one_column: bool = False) -> Table:
    """Reads the table that follows any title lines.

    Args:
        is_title: Whether a cell is a column name that the caller expects; this marks the header.
        one_column: Whether the table may be a single column, so that a line `0,5` may be one number.
    """
    origin = str(path)
    numbers, lines, comments = _content_lines(read_text(path))
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")) if lines else None
    if declared:
        numbers, lines = numbers[1:], lines[1:]
    if not lines:
        raise InputError(f"{origin}: the table is empty")
    separator = declared[1] if declared else _separator(lines, one_column)
    try:
        head = [_trimmed(row) for row in _split(lines[:_SAMPLE], separator)]
        tail = [_trimmed(row) for row in _split(_tail(lines), separator)]
        header, start = _find_header(head, tail, is_title)
        if start == len(lines):
            raise InputError(f"{origin}: the table is empty: it has a header, but no rows")
        width = _usual_width(head[start:])
        if header is None:
            header = _commented_header(comments.get(numbers[start], ""), separator, width, is_title)
        elif len(header) == width - 1 and _has_row_labels(head[start:], lines[start], separator):
            header = ["", *header]
        for number, row in zip(numbers[:start], head, strict=False):
            if header is None and any(map(is_number, row)):
                notice(f"{origin}, line {number}: taken for a title, and left aside")
        table = Table(origin, separator, header, [], numbers[start:])
        return _filled(table, lines[start:], len(header) if header else width, head[start])
    except csv.Error as error:
        raise InputError(f"{origin}: cannot be read as a table: {error}") from None


def _content_lines(text: str) -> tuple[list[int], list[str], dict[int, str]]:
    """Numbers and text of the lines with cells, and the comment that stands last above each."""
    numbers, lines, comments, comment = [], [], {}, ""
    for number, line in enumerate(text.split("\n"), 1):
        if not line[:1].isalnum():
            if not line.strip(' \t\xa0,;|"-'):
                continue
            if _COMMENT.match(line):
                comment = line
                continue
        if comment:
            comments[number], comment = comment, ""
        numbers.append(number)
        lines.append(line)
    return numbers, lines, comments


def _tail(lines: list[str]) -> list[str]:
    """Lines that are far enough down to be data."""
    return lines[max(len(lines) // 2, len(lines) - _SAMPLE) :]


def _separator(lines: list[str], one_column: bool) -> str:
    """The first of tab, semicolon, bar and comma that most rows use; " " stands for any white space."""
    tail = [re.sub(r'"[^"]*"|\s\{.*|\s#\s.*', "x", line).strip() for line in _tail(lines)]
    for separator in "\t;|,":
        using = [line for line in tail if separator in line]
        if 2 * len(using) < len(tail) or (separator == "\t" and all(",\t" in line for line in using)):
            continue
        if separator == "," and all(_SPACED_NUMBERS.fullmatch(line) for line in using):
            above = [line for line in lines[:_SAMPLE] if not _SPACED_NUMBERS.fullmatch(line.strip())]
            if any(" " in line for line in using):
                break
            if one_column and above and "," not in above[-1] and len(above[-1].split()) == 1:
                return ";"
        return separator
    return " " if any(len(line.split()) > 1 for line in tail) else "\t"


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    """One row for each line. A quoted cell that runs over several lines leaves empty rows after its own."""
    if separator == " ":
        for line in lines:
            if '"' in line or "{" in line or "#" in line:
                yield [word[word.lastindex] for word in _WORD.finditer(line) if word.lastindex]
            else:
                yield line.split()
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    for row in reader:
        yield row
        done += 1
        if done < reader.line_num:
            if not any(line.count('"') % 2 for line in lines[done : reader.line_num]):
                raise csv.Error(f"a quote is never closed in {lines[done - 1][:80]}")
            yield from ([] for _ in range(reader.line_num - done))
            done = reader.line_num


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _usual_width(rows: list[list[str]]) -> int:
    counts = Counter(len(row) for row in rows if row)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def _find_header(
    head: list[list[str]], tail: list[list[str]], is_title: Callable[[str], bool]
) -> tuple[list[str] | None, int]:
    """The header, if any, and the index of the first row of data."""
    width = _usual_width(tail)
    full = [row for row in tail if len(row) == width]
    numeric = [i for i in range(width) if 2 * sum(is_number(row[i]) for row in full) >= max(len(full), 1)]
    if not numeric:
        # With no numbers to go by, a header shows only by an expected name that no row repeats.
        start = next((i for i, row in enumerate(head) if len(row) == width), 0)
        titles = set(filter(is_title, head[start])).difference(*head[start + 1 :])
        return (head[start], start + 1) if titles else (None, start)

    def is_data(row: list[str]) -> bool:
        return len(row) >= width and all(is_number(row[i]) for i in numeric)

    above = head[: next((i for i, row in enumerate(head) if is_data(row)), len(head))]
    # pandas numbers the columns that have no names, and leaves the corner empty.
    wordy = [
        (sum(map(is_title, row)), index)
        for index, row in enumerate(above)
        if row and (not any(map(is_number, row)) or row == ["", *map(str, range(len(row) - 1))])
    ]
    fitting = [(count, index) for count, index in wordy if count or len(above[index]) == width]
    if fitting:
        _, index = max(fitting, key=lambda found: (len(above[found[1]]) >= width - 1, found))
        return above[index], index + 1
    starts = (i for i, row in enumerate(head) if len(row) >= width and is_number(row[numeric[0]]))
    start = next(starts, 0)
    # R writes no name above its row labels, which count from 1.
    if start and width > 2 and len(head[start - 1]) == width - 1 and head[start][0] == "1":
        labels = [row[0] for row in head[start:] if row]
        if labels == [str(label + 1) for label in range(len(labels))]:
            return head[start - 1], start
    return None, start


def _commented_header(
    comment: str, separator: str, width: int, is_title: Callable[[str], bool]
) -> list[str] | None:
    """NumPy's `savetxt` and the SNAP collection write the header as a comment."""
    for cut_at in (separator, ",", " "):
        row = _trimmed(next(_split([comment.strip().lstrip("#%/").lstrip(" ")], cut_at), []))
        if len(row) == width and any(map(is_title, row)):
            return row
    return None


def _has_row_labels(rows: list[list[str]], first_line: str, separator: str) -> bool:
    """Whether one cell more than the header has is R's row label, and not half of a decimal."""
    labels = [row[0] for row in rows if row]
    if len(set(labels)) < len(labels):
        return False
    if first_line.startswith('"') or not is_number(labels[0]):
        return True
    if separator != ",":
        return all(label.isdigit() for label in labels)
    return len(labels) > 2 and any(labels == [str(i + base) for i in range(len(labels))] for base in (0, 1))


def _filled(table: Table, lines: list[str], width: int, first_row: list[str]) -> Table:
    """The cells go through one flat list, for a million small lists would cost the collector seconds."""
    cells: list[str] = []
    numbers = []
    # A row may stop short of closing remarks, but a missing number could have shifted the others.
    needed = max((i + 1 for i, cell in enumerate(first_row[:width]) if is_number(cell)), default=1)
    for number, line, row in zip(table.lines, lines, _split(lines, table.separator), strict=True):
        if not row or row == table.header:
            continue
        if len(row) != width:
            row = _trimmed(row)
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
