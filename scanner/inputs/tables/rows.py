"""From text to rows of cells: which lines hold any, and what separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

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
