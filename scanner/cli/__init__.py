"""The `scanner` command. Commands import what they need when they run, so that `--help` is instant."""

import gc
import sys
from collections.abc import Callable

import typer

from scanner.cli import checking, crossings, describing, drawing, scanning, sharing, studying, theory
from scanner.cli.options import keep_off_gpus
from scanner.cli.waiting import WATCH
from scanner.errors import InputError, ScanError, announcing_compilation

FIRST_COLLECTION = (
    100_000  # new objects. At the usual 700, a fifth of the time of the imports goes on garbage.
)

app = typer.Typer(
    help="Map the long-run regimes of epidemic models: extinction, bistable, endemic, periodic, irregular.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: list[Callable[..., None]] = [
    scanning.new,
    scanning.import_,
    scanning.run,
    describing.models,
    describing.info,
    describing.point,
    drawing.plot,
    theory.curves,
    theory.compare,
    crossings.boundaries,
    drawing.branch,
    studying.sensitivity,
    studying.derive,
    sharing.explore,
    sharing.export,
    checking.check,
]
for command in COMMANDS:
    own = drawing.PlotCommand if command is drawing.plot else None
    app.command(command.__name__.rstrip("_"), cls=own)(command)


@app.callback()
def _before(context: typer.Context) -> None:
    if context.invoked_subcommand not in ("run", "check", "boundaries", "sensitivity"):
        keep_off_gpus()


def main() -> None:
    WATCH.start()
    gc.set_threshold(FIRST_COLLECTION)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a log in a legacy code page has no Greek letters
    try:
        with announcing_compilation():
            app(prog_name="scanner")
    except (InputError, ScanError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
