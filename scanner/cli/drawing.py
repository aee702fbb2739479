"""Commands that draw figures."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer.core import TyperCommand

import scanner
from scanner.cli.options import (
    Assignments,
    At,
    Labels,
    MapPath,
    ModelName,
    Overwrite,
    X,
    Y,
    assignments,
    labels_in,
    out_option,
)
from scanner.cli.reporting import DATA_SUFFIXES, data_path, write_data
from scanner.errors import InputError, notice
from scanner.files import as_csv
from scanner.plots.saving import figure_path, save

if TYPE_CHECKING:
    from scanner.plots.style.canvas import GivenAxes

KINDS = "--kinds-of-curves"
Log = Annotated[
    bool | None, typer.Option("--log/--linear", help="The vertical axis. By default, whichever fits.")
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
            "--curves/--no-curves",
            help="All curves, none, or some: --curves hopf,fold. By default a sheet omits the slow ones.",
        ),
    ] = None,
    kinds: Annotated[str | None, typer.Option(KINDS, hidden=True)] = None,
    label: Labels = None,
    resolution: Annotated[
        int | None, typer.Option(metavar="N", help="Scan the slices anew, at N by N, for a sharp figure.")
    ] = None,
) -> None:
    """Draw a slice of a map, or a sheet of slices."""
    out, held, labels = figure_path(out), assignments(at), labels_in(label)
    if kinds is not None and curves is False:
        raise InputError("--curves and --no-curves are both given; keep one of the two")
    draw = partial(scanner.plot, path, x, y, layer=layer, split=split, cutoff=cutoff, resolution=resolution)
    write(lambda: draw(curves=curves if kinds is None else kinds, labels=labels, at=held), out)


class PlotCommand(TyperCommand):
    """`--curves` stands alone, or before some kinds. A word after it that names a file is the map."""

    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        words = []
        for word, after in zip(args, [*args[1:], "-"], strict=False):
            has_kinds = re.fullmatch(r"[A-Za-z][A-Za-z, -]*", after) and not Path(after).is_file()
            is_given = word.startswith("--curves=") or (word == "--curves" and has_kinds)
            words.append(word.replace("--curves", KINDS, 1) if is_given else word)
        return super().parse_args(ctx, words)


def branch(
    model: ModelName,
    vary: Annotated[
        str, typer.Option(metavar="NAME=LOW:HIGH[:log]", help="A parameter, or R0, and its range.")
    ],
    out: Annotated[Path, out_option("FILE", "A .png, .pdf or .svg figure, or .csv or .json data.")],
    values: Assignments = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="FORMULA", help="The vertical axis. By default the infected level."),
    ] = None,
    log: Log = None,
    label: Labels = None,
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
    solver, labels = subject.solver_changes, labels_in(label)
    if y and (output := subject.outputs.get(y)):
        y, labels = output if isinstance(output, str) else output["of"], {"y": y} | labels
    if is_data:
        from scanner.analysis.branches.data import diagram_content, diagram_rows, measures_of
        from scanner.analysis.branches.request import diagram_for

        if label or log is not None:
            notice("--label, --log and --linear shape a figure, and have no effect on a file of data")
        diagram = diagram_for(subject.model, fixed, {word: ends}, solver, y)
        names = "branch", "kind", "stable", diagram.line.name, *measures_of(diagram)
        write_data(out, as_csv(names, diagram_rows(diagram)), diagram_content(diagram))
        return typer.echo(f"Wrote {out}", err=True)
    draw = partial(scanner.branch, vary={word: ends}, y=y, log=log, labels=labels, solver=solver)
    return write(lambda: draw(subject.model, fixed), out)


def write(draw: Callable[[], "GivenAxes"], path: Path) -> None:
    """Save the figure of the Axes that `draw` returns. This needs no display."""
    import matplotlib

    from scanner.plots.style.canvas import figure_of

    matplotlib.use("agg")
    save(figure_of(draw()), path)
    typer.echo(f"Wrote {path}", err=True)
