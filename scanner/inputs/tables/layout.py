"""The layout of a text table: which lines hold cells, what separates them, and which row is the header."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from scanner.inputs.tables.table import is_number

# The layout is judged from this many lines at each end.
SAMPLE_LINES = 200
# A spreadsheet's error value starts with # too, but its row is data.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_SPACED_NUMBERS = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?( +[-+]?\d+(,\d+)?([eE][-+]?\d+)?)*")
# A quoted word, a dict of attributes as networkx writes it, a closing comment, or a bare word.
_WORD = re.compile(r'"([^"]*)"|\{.*|#\s.*|(\S+)')


def content_lines(text: str) -> tuple[list[int], list[str], dict[int, str]]:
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


def last_lines(lines: list[str]) -> list[str]:
    """Lines that are far enough down to be data."""
    return lines[max(len(lines) // 2, len(lines) - SAMPLE_LINES) :]


def declared_separator(lines: list[str]) -> str:
    """That of Excel's first line `sep=;`, if there is one."""
    found = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")) if lines else None
    return found[1] if found else ""


def find_separator(lines: list[str], one_column: bool) -> str:
    """The first of tab, semicolon, bar and comma that most rows use; " " stands for any white space."""
    tail = [re.sub(r'"[^"]*"|\s\{.*|\s#\s.*', "x", line).strip() for line in last_lines(lines)]
    for separator in "\t;|,":
        using = [line for line in tail if separator in line]
        if 2 * len(using) < len(tail) or (separator == "\t" and all(",\t" in line for line in using)):
            continue
        if separator == "," and all(_SPACED_NUMBERS.fullmatch(line) for line in using):
            above = [line for line in lines[:SAMPLE_LINES] if not _SPACED_NUMBERS.fullmatch(line.strip())]
            if any(" " in line for line in using):
                break
            if one_column and above and "," not in above[-1] and len(above[-1].split()) == 1:
                return ";"
        return separator
    return " " if any(len(line.split()) > 1 for line in tail) else "\t"


def split_rows(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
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


def trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def usual_width(rows: list[list[str]]) -> int:
    counts = Counter(len(row) for row in rows if row)
    return max(counts, key=lambda width: (counts[width], width), default=1)


def find_header(
    head: list[list[str]], tail: list[list[str]], is_title: Callable[[str], bool]
) -> tuple[list[str] | None, int]:
    """The header, if any, and the index of the first row of data."""
    width = usual_width(tail)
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


def commented_header(
    comment: str, separator: str, width: int, is_title: Callable[[str], bool]
) -> list[str] | None:
    """NumPy's `savetxt` and the SNAP collection write the header as a comment."""
    for cut_at in (separator, ",", " "):
        row = trimmed(next(split_rows([comment.strip().lstrip("#%/").lstrip(" ")], cut_at), []))
        if len(row) == width and any(map(is_title, row)):
            return row
    return None


def has_row_labels(rows: list[list[str]], first_line: str, separator: str) -> bool:
    """Whether one cell more than the header has is R's row label, and not half of a decimal."""
    labels = [row[0] for row in rows if row]
    if len(set(labels)) < len(labels):
        return False
    if first_line.startswith('"') or not is_number(labels[0]):
        return True
    if separator != ",":
        return all(label.isdigit() for label in labels)
    return len(labels) > 2 and any(labels == [str(i + base) for i in range(len(labels))] for base in (0, 1))
