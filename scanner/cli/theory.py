"""Commands that hold a map against theory, and that say exactly where its regimes change."""

from __future__ import annotations

import json
import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scanner
from scanner.cli.options import At, DataFile, Device, Json, MapPath, Overwrite, X, Y, assignments
from scanner.cli.reporting import data_path, in_a_line, json_value, print_table, write_data
from scanner.files import as_csv

if TYPE_CHECKING:
    import xarray

    from scanner.theory.compare.whole_map import Comparison
    from scanner.theory.curves.results import Curves, Untraced

MOST_CONTRADICTIONS, MOST_CROSSINGS = 5, 40  # that are printed
VERDICTS = {
    "confirmed": "theory allows this regime alone",
    "open": "theory allows it, and another too",
    "contradicted": "theory forbids what the map says",
    "undecided": "the scan gave no verdict",
    "invalid": "outside the model's domain",
    "pending": "not computed yet",
}


def curves(
    source: Annotated[Path, typer.Argument(metavar="MAP.h5", help="A map, or an experiment file.")],
    x: X = None,
    y: Y = None,
    at: At = None,
    out: DataFile = None,
    overwrite: Overwrite = False,
    numerical: Annotated[bool, typer.Option(help="Find the curves of cycles too.")] = True,
    as_json: Json = False,
) -> None:
    """Find the bifurcation curves and special points in a slice."""
    out = data_path(out, "a file of curves", overwrite)
    found = scanner.curves(source, x, y, numerical=numerical, at=assignments(at))
    if out is not None:
        write_data(out, found.to_csv(), found.to_dict())
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        _print_curves(found)


def compare(
    path: MapPath,
    x: X = None,
    y: Y = None,
    at: At = None,
    cycles: Annotated[
        str | None,
        typer.Option(metavar="N|all", help="How many open points to check by integration. By default 100."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Hold every point of a map against theory. Exits with 1 if any is contradicted."""
    found = scanner.compare(path, x=x, y=y, at=assignments(at), cycles=cycles)
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        _print_verdicts(found)
        _print_coverage(found)
        _print_contradictions(found)
        _print_boundaries(found)
        _print_untraced(found.untraced)
    raise typer.Exit(1 if found.contradicted else 0)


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


def _slice_in_words(x: str, y: str | None, held: dict[str, float]) -> str:
    return (f"in the plane ({x}, {y})" if y else f"along {x}") + (f" at {in_a_line(held)}" if held else "")


def _print_curves(found: Curves) -> None:
    def place(x: float, y: float) -> str:
        return f"({x:.7g}, {y:.7g})" if found.y else f"{x:.7g}"

    where = _slice_in_words(found.x, found.y, found.held)
    print(f"Bifurcations {where}:" if found.curves else f"There is no bifurcation {where}.")
    rows = []
    for curve in found.curves:
        first, last = place(curve.x[0], curve.y[0]), place(curve.x[-1], curve.y[-1])
        remarks = ", ".join(filter(None, (curve.criticality, "numerical" if curve.numerical else None)))
        rows.append((curve.kind, f"from {first} to {last}" if found.y else f"at {first}", remarks))
    print_table(rows + [(point.kind, f"at {place(point.x, point.y)}", "") for point in found.points])
    _print_untraced(found.untraced)


def _print_untraced(untraced: tuple[Untraced, ...]) -> None:
    from scanner.theory.curves.results import in_words

    if untraced:
        print("\nNot traced:")
        print_table(in_words(untraced))


def _print_verdicts(found: Comparison) -> None:
    basis = "closed forms" if found.closed_form else "numerical equilibria and eigenvalues, not a closed form"
    print(f"{found.model}: {found.points:,} points, held against {basis}\n")
    width = len(f"{found.points:,}")
    for verdict, meaning in VERDICTS.items():
        count = getattr(found, verdict)
        if count or verdict != "pending":
            print(f"  {verdict:<14}{count:>{width},}  {count / found.points:8.3%}  {meaning}")
    if found.near_bifurcation:
        print(f"  Of the open points, {found.near_bifurcation:,} lie within rounding of a bifurcation.")
    print()
    rows = [
        (regime, allowed, f"{count:>{max(width, 6)},}")
        for regime, counts in found.table.items()
        for allowed, count in counts.items()
    ]
    print_table([("map", "theory allows", "points".rjust(width)), *rows])


def _print_coverage(found: Comparison) -> None:
    check = found.cycles
    if check.checked:
        print(f"\nIntegration of {check.checked:,} open points, {check.with_cycles:,} with a cycle:")
        counts = f"{found.verified:,} verified, {check.failed:,} contradicted"
        print(f"  {counts}, {check.inconclusive:,} inconclusive")
    elif found.open:
        print("\nNo open point was checked by integration; --cycles N does that.")
    if check.error_bound:
        print(
            f"  {check.random:,} were drawn at random, so with 95% confidence under {check.error_bound:.2%} "
            "of the open points would fail."
        )


def _print_contradictions(found: Comparison) -> None:
    shown = found.contradictions[:MOST_CONTRADICTIONS]
    if shown:
        print(f"\nContradictions ({len(shown)} of {found.contradicted:,}):")
    for wrong in shown:
        print(f"  At index {in_a_line(wrong.index)} the map says {wrong.regime}: {wrong.cause}.")
        print(f"    {wrong.command or in_a_line(wrong.parameters)}")


def _print_boundaries(found: Comparison) -> None:
    if found.slice is None:
        return
    where = _slice_in_words(**found.slice)
    if not found.boundaries:
        print(f"\nThere is no regime boundary {where}.")
        return
    print(f"\nRegime boundaries {where}:")
    rows = [
        (
            " | ".join(boundary.regimes),
            boundary.curve or "UNEXPLAINED",
            f"{boundary.pairs:,}",
            ", ".join(f"{gap:.1e} in {name}" for name, gap in boundary.offset.items())
            or ("" if boundary.distance is None else f"{boundary.distance:.2f} cells"),
            "" if boundary.curve else f"at {in_a_line(boundary.at)}",
        )
        for boundary in found.boundaries
    ]
    print_table([("between", "curve", "pairs", "largest distance", ""), *rows])
    if found.unexplained:
        print("  A boundary that no curve explains is a bug or a discovery; `scanner point` shows its sides.")
