"""Commands that draw figures."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scanner
from scanner.cli.options import Assignments, At, MapPath, ModelName, Overwrite, X, Y, assignments, out_option
from scanner.cli.reporting import DATA_SUFFIXES, data_path, write_data
from scanner.errors import InputError
from scanner.files import as_csv
from scanner.plots.saving import figure_path, save

if TYPE_CHECKING:
    from scanner.plots.style.canvas import GivenAxes

Log = Annotated[
    bool | None, typer.Option("--log/--linear", help="The axis of the level. By default, whichever fits.")
]


def plot(
    path: MapPath,
    out: Annotated[Path, out_option("FIG", "A .png, .pdf or .svg file.")],
    x: X = None,
    y: Y = None,
    at: At = None,
    layer: Annotated[str, typer.Option(metavar="NAME", help="What the colours show.")] = "regime",
    split: Annotated[
        bool,
        typer.Option(
            "--split", help="Colour bistable points by what coexists, and forced cycles by their period."
        ),
    ] = False,
    cutoff: Annotated[
        float | None, typer.Option(metavar="LOG10", help="Hatch cycles whose log10_trough is below this.")
    ] = None,
    curves: Annotated[
        bool | None,
        typer.Option(
            "--curves/--no-curves", help="All curves, or none. By default a sheet omits the slow ones."
        ),
    ] = None,
    resolution: Annotated[
        int | None, typer.Option(metavar="N", help="Scan the slices anew, at N by N, for a sharp figure.")
    ] = None,
) -> None:
    """Draw a slice of a map, or a sheet of slices."""
    out, held = figure_path(out), assignments(at)
    write(
        lambda: scanner.plot(
            path, x, y, layer=layer, split=split, cutoff=cutoff, curves=curves, at=held, resolution=resolution
        ),
        out,
    )


def branch(
    model: ModelName,
    vary: Annotated[
        str, typer.Option(metavar="NAME=LOW:HIGH[:log]", help="A parameter, or R0, and its range.")
    ],
    out: Annotated[Path, out_option("FILE", "A .png, .pdf or .svg figure, or .csv or .json data.")],
    values: Assignments = None,
    log: Log = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw the equilibria and cycles against one parameter, or write them as data."""
    from scanner.cli.subject import read_subject
    from scanner.inputs.names import find_name

    is_data = out.suffix.lower() in DATA_SUFFIXES
    out = (data_path(out, "a diagram", overwrite) or out) if is_data else figure_path(out)
    word, _, span = vary.partition("=")
    ends = span.split(":")
    if len(ends) < 2:
        raise InputError(f"--vary {vary}: need NAME=LOW:HIGH, or NAME=LOW:HIGH:log")
    if find_name(word, assignments(values)):
        raise InputError(f"{word} is both varied and fixed; keep one of the two")
    # As one more value, the varied name displaces what an experiment or a map says of it.
    subject = read_subject(model, [*(values or []), f"{word}={ends[0]}"])
    varied = find_name(word, subject.values)
    fixed = {name: value for name, value in subject.values.items() if name != varied}
    solver = subject.solver_changes
    if is_data:
        from scanner.analysis.branches.data import MEASURES, diagram_content, diagram_rows
        from scanner.analysis.branches.request import diagram_for

        diagram = diagram_for(subject.model, fixed, {word: ends}, solver)
        names = "branch", "kind", "stable", diagram.line.name, *MEASURES
        write_data(out, as_csv(names, diagram_rows(diagram)), diagram_content(diagram))
        return typer.echo(f"Wrote {out}", err=True)
    return write(lambda: scanner.branch(subject.model, fixed, vary={word: ends}, log=log, solver=solver), out)


def write(draw: Callable[[], "GivenAxes"], path: Path) -> None:
    """Save the figure of the Axes that `draw` returns. This needs no display."""
    import matplotlib

    from scanner.plots.style.canvas import figure_of

    matplotlib.use("agg")
    save(figure_of(draw()), path)
    typer.echo(f"Wrote {path}", err=True)
