"""Which row of a table, if any, names its columns."""

from collections.abc import Callable

from scanner.inputs.tables.rows import split_rows, trimmed, usual_width
from scanner.inputs.tables.table import is_number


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
