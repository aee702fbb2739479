"""Rows that sum up a table, as spreadsheets and pandas add them."""

import re
from collections.abc import Callable, Sequence

from scanner.inputs.tables.table import is_number

FOOT = 12  # rows

_TOTAL = r"(grand ?|sub-?|sous-|overall )?total(s|e|es| général| general)?"
_SUM = (
    r"sums?|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma|soma|totaal|итого|всего|[合总總][计計]|합계|σ|∑"
)
_MOMENT = r"mean|average|avg|median|sd|std\.?( ?dev)?|mittelwert|moyenne|promedio"
# These label scenarios as often as summaries, so they count only beside one of the others.
_EXTREME = r"min(imum)?|max(imum)?|count|n|all"
_IS_TOTAL, _IS_SUMMARY, _MAY_BE_SUMMARY = (
    re.compile(rf"\W*({words})\W*(\(.*\)\W*)?", re.IGNORECASE).fullmatch
    for words in (_TOTAL, f"{_TOTAL}|{_SUM}|{_MOMENT}", f"{_TOTAL}|{_SUM}|{_MOMENT}|{_EXTREME}")
)


def is_summary(label: str) -> bool:
    return _IS_SUMMARY(label) is not None


def label_of(row: Sequence[str], is_alone: bool = False) -> str:
    """The first text in a row that has numbers too. With `is_alone`, it must be the only one."""
    cells = [cell.strip() for cell in row]
    words = [cell for cell in cells if cell.strip("-–") and not is_number(cell)]
    return words[0] if words and any(map(is_number, cells)) and not (is_alone and words[1:]) else ""


def summary_rows(count: int, label: Callable[[int], str], suspects: Sequence[int] = ()) -> list[int]:
    """Of `count` rows: the summaries at the foot, and the totals among `suspects`, wherever they stand."""
    foot = []
    for row in range(count - 1, max(count - FOOT, 0), -1):
        if not _MAY_BE_SUMMARY(label(row)):
            break
        foot.append(row)
    found = {row for row in suspects if _IS_TOTAL(label(row))}
    # A foot that leaves no row with numbers above it is the table itself.
    if any(_IS_SUMMARY(label(row)) for row in foot) and not _MAY_BE_SUMMARY(label(foot[-1] - 1)):
        found.update(foot)
    # Above its grand total, a spreadsheet labels the total of each group as "North Total".
    return sorted(found | {row for row in suspects if found and label(row).endswith(" Total")})


def left_aside(label: str) -> str:
    return f"the row {label!r} is taken for a summary of the others, and left aside"
