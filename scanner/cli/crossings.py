"""The command that says exactly where the regimes of a map change."""

from __future__ import annotations

import json
import math
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scanner
from scanner.cli.options import At, DataFile, Device, Json, MapPath, Overwrite, assignments
from scanner.cli.reporting import data_path, json_value, print_table, write_data
from scanner.files import as_csv

if TYPE_CHECKING:
    import xarray


MOST_CROSSINGS = 40  # that are printed


def boundaries(
    path: MapPath,
    along: Annotated[str, typer.Option(metavar="NAME", help="The axis along which to look.")],
    at: At = None,
    out: DataFile = None,
    overwrite: Overwrite = False,
    device: Device = "auto",
    as_json: Json = False,
) -> None:
    """Find where the attractors change along an axis, to 1e-6 of the value."""
    out = data_path(out, "a file of boundaries", overwrite)
    found = scanner.boundaries(path, along, at=assignments(at), device=device)
    (names, rows), (titles, summary) = (_rows_along(found, each) for each in ("crossing", "summary"))
    content = found.attrs | {"crossings": [dict(zip(names, row, strict=True)) for row in rows]}
    limits = [dict(zip(titles, row, strict=True)) for row in summary]
    if titles:
        content["summary"] = [{name: json_value(at) for name, at in row.items()} for row in limits]
    if out is not None:
        write_data(out, as_csv(names, rows), content)
        typer.echo(f"Wrote {out}", err=True)
    if as_json:
        return print(json.dumps(content))
    print(f"{len(rows):,} crossing{'s' * (len(rows) != 1)} along {found.attrs['along']}")
    if len(rows) > MOST_CROSSINGS:
        counts = Counter((below, above, kind) for *_, below, above, _, kind in rows)
        print_table(
            [("below", "above", "kind", "crossings"), *((*key, f"{n:,}") for key, n in counts.most_common())]
        )
        if out is None:
            print("  -o FILE.csv writes them all, and --at NAME=VALUE chooses fewer.")
    elif rows:
        cells = [
            (*(f"{at:.7g}" for at in axes), a, b, f"{width:.1e}", kind) for *axes, a, b, width, kind in rows
        ]
        print_table([tuple(names), *cells])
    if titles and not rows:
        print("  No draw changes its attractors on this range. `scanner plot` shows what they are.")
    if titles and len(set(found["draw"].values)) > 1:
        _print_limits(limits, found.attrs["along"])
    return None


def _rows_along(found: xarray.Dataset, dimension: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    own = {str(name): column for name, column in found.data_vars.items() if column.dims == (dimension,)}
    names = [name.removeprefix("summary_" * (dimension == "summary")) for name in own]
    return names, list(zip(*(column.values.tolist() for column in own.values()), strict=True))


def _print_limits(limits: list[dict[str, Any]], along: str) -> None:
    def value(at: float) -> str:
        return f"{at:.5g}" if math.isfinite(at) else "below the axis" if at < 0 else "above the axis"

    rows = []
    for limit in limits[:MOST_CROSSINGS]:
        *place, regime, holds, median, low, high, always, never, unanswered = limit.values()
        shares = {"have it all along": always, "end in another regime": never, "have no verdict": unanswered}
        rest = ", ".join(f"{share:.1%} {words}" for words, share in shares.items() if share)
        cells = f"{regime} {holds} {along} =", value(median), f"{value(low)} to {value(high)}", rest
        rows.append((*(f"{at:.7g}" for at in place), *cells))
    if limits:
        print("\nOver all draws:")
        print_table([(*[*limits[0]][:-8], "", "median", "95% interval", "other draws"), *rows])
    if len(limits) > len(rows):
        print(f"  --json has all {len(limits):,}, and --at NAME=VALUE chooses fewer.")
