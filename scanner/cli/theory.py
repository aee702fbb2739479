"""Commands that trace the curves of a map, and hold it against theory."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scanner
from scanner.cli.options import At, DataFile, Json, MapPath, Overwrite, X, Y, assignments
from scanner.cli.reporting import data_path, in_a_line, print_table, write_data

if TYPE_CHECKING:
    from scanner.theory.compare.whole_map import Comparison
    from scanner.theory.curves.results import Curves, Untraced

MOST_CONTRADICTIONS = 5  # that are printed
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
