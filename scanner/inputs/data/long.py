"""A table in long form, with a row for each entry; and the choice of some rows of a table."""

from collections.abc import Mapping, Sequence

import numpy as np

from scanner.errors import notice, suggestion
from scanner.inputs.data.cells import Sheet
from scanner.inputs.data.labels import tidied
from scanner.inputs.tables.totals import is_summary
from scanner.models.data import DataTable


def headed(sheet: Sheet, titles: Sequence[str]) -> Sheet:
    """From the row that has all these titles."""
    start = max(
        range(min(len(sheet.rows), 50)),
        key=lambda i: (len({*titles} & {*sheet.rows[i]}), len(sheet.rows[i]), -i),
    )
    header, body = sheet.rows[start], sheet.only([*range(start, len(sheet.rows))])
    for title in titles:
        if title not in header:
            raise sheet.error(
                f"there is no column {title!r}; {suggestion(title, filter(None, header))}", start
            )
    if len(body.rows) == 1:
        raise sheet.error("the table is empty: it has a header, but no rows")
    if len(header) == len(body.rows[1]) - 1 == len(body.rows[-1]) - 1:  # R writes no cell above its labels
        body.rows[0] = ["", *header]
    return body


def filtered(sheet: Sheet, where: Mapping[str, object]) -> Sheet:
    """The header, and the rows that have these values."""
    for title, wanted in where.items():
        cells = tidied_each(sheet.column(sheet.rows[0].index(title)))
        kept = [i for i, cell in enumerate(cells) if i and cell == tidied_each([str(wanted)])[0]]
        if not kept:
            advice = suggestion(str(wanted), [*dict.fromkeys(filter(None, cells[1:]))][:30])
            raise sheet.error(f"no row has {title} = {wanted!r}; {advice}")
        sheet = sheet.only([0, *kept])
    return sheet


def tidied_each(cells: Sequence[str]) -> list[str]:
    return [(tidied([cell]) or [""])[0] for cell in cells]


def read_long(sheet: Sheet, keys: Sequence[str], values: str) -> DataTable:
    """The first row is the header. Each of the columns `keys` holds the labels of one axis."""
    header = sheet.rows[0]
    is_total = np.any([[*map(is_summary, sheet.column(header.index(key)))] for key in keys], axis=0)
    if is_total[1:].any():
        notice(f"{sheet.origin}: {is_total[1:].sum()} rows are taken for totals, and left aside")
    body = sheet.only([i for i, row in enumerate(sheet.rows) if i and len(row) > 1 and not is_total[i]])
    if not body.rows:
        raise sheet.error("the table has no rows of numbers")
    columns = [tidied_each(body.column(header.index(key))) for key in keys]
    labels = [{label: place for place, label in enumerate(dict.fromkeys(cells))} for cells in columns]
    numbers, seen = body.numbers([header.index(values)])[:, 0], dict[tuple[str, ...], int]()

    def entry(names: Sequence[str]) -> str:
        return ", ".join(f"{key} = {name!r}" for key, name in zip(keys, names, strict=True))

    for row, names in enumerate(zip(*columns, strict=True)):
        if not all(names):
            raise body.error(f"the column {keys[names.index('')]!r} has no label here", row)
        if (first := seen.setdefault(names, row)) != row:
            pairs = zip(header, body.rows[first], body.rows[row], strict=False)
            choices = [f'{title} = "{a}"' for title, a, b in pairs if a != b and title not in ("", values)]
            advice = f"; choose among them, as in where = {{ {choices[0]} }}" if choices else ""
            raise body.error(f"{entry(names)} stands on line {body.lines[first]} too{advice}", row)
    if np.prod([len(own) for own in labels]) > len(seen):
        grid = np.ndindex(*map(len, labels))
        lacking = (tuple([*own][i] for own, i in zip(labels, place, strict=True)) for place in grid)
        raise sheet.error(f"there is no row for {entry(next(each for each in lacking if each not in seen))}")
    table = np.zeros([len(own) for own in labels])
    table[tuple([own[cell] for cell in cells] for own, cells in zip(labels, columns, strict=True))] = numbers
    return DataTable(table, tuple(tuple(own) for own in labels))
