"""Commands that turn a map into a file for people who do not have the scanner."""

from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.options import At, MapPath, assignments, out_option


def explore(
    path: MapPath,
    out: Annotated[Path | None, out_option("PAGE.html", "By default MAP.html, in this folder.")] = None,
) -> None:
    """Write a page for browsing a map. It is one file, and works offline."""
    from scanner.explorer import write_page

    out = (out or Path(f"{path.stem}.html")).expanduser()
    notes = write_page(path, out)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.2f} MB). Open it in a browser.", *notes, sep="\n")


def export(
    path: MapPath,
    out: Annotated[
        Path | None, out_option("TABLE.csv", "Or .tsv. By default MAP.csv, in this folder.")
    ] = None,
    at: At = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing table.")] = False,
) -> None:
    """Write a map, or a slice of it, as a table with one row for each point."""
    from scanner.maps.export import export_table

    out = (out or Path(f"{path.stem}.csv")).expanduser()
    rows = export_table(path, out, assignments(at), overwrite)
    print(f"Wrote {out}: {rows:,} {'row' if rows == 1 else 'rows'}.")
