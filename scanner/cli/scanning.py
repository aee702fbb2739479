"""Commands that lead from a model to a map."""

import time
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.options import Device, Workers, keep_off_gpus, out_option
from scanner.cli.reporting import print_counts
from scanner.cli.waiting import WATCH
from scanner.errors import InputError, ScanError, notice


def new(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name or a model file.")],
) -> None:
    """Print a commented experiment file to start from."""
    from scanner.inputs.experiment.template import template

    print(template(model), end="")


def import_(
    path: Annotated[Path, typer.Argument(metavar="MODEL.xml")],
    infected: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The infected species, by id or by name.")
    ] = None,
    transmission: Annotated[
        str | None, typer.Option(metavar="NAME", help="The parameter that R0 sets. By default it is guessed.")
    ] = None,
    forcing_period: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="With which rates repeat: a number or a parameter.")
    ] = None,
) -> None:
    """Print an SBML model as a model file."""
    if find_spec("libsbml") is None:
        raise ScanError('reading SBML needs the extra "sbml", or: pip install python-libsbml')
    from scanner.coordinates.building import system_of
    from scanner.inputs.sbml.importer import import_sbml

    words = [word.strip() for given in infected or () for word in given.split(",") if word.strip()]
    model = import_sbml(path.expanduser(), words, transmission or "", forcing_period or "")
    try:
        structure = system_of(model).structure
    except InputError as error:
        notice(f"As it stands this model can be simulated, but not scanned: {error}")
    else:
        if others := [
            name for name in (structure.diseased if structure else ()) if name not in model.infected
        ]:
            notice(f"The infection is also carried by {', '.join(others)}. The level is {model.level_name}.")
    print(model.text, end="")


def run(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml")],
    out: Annotated[Path | None, out_option("MAP.h5", "By default EXPERIMENT.h5, in this folder.")] = None,
    device: Device = "auto",
    workers: Workers = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a finished map.")] = False,
) -> None:
    """Scan an experiment. The same command resumes an interrupted run."""
    WATCH.last_words, WATCH.code = (
        "Stopped. Finished chunks are kept; run the same command again to resume.",
        1,
    )
    began = time.monotonic()
    if device == "cpu" or cluster is not None:
        keep_off_gpus()
    from scanner.inputs.experiment.reader import read_experiment

    checked, out = read_experiment(experiment), out or Path(f"{experiment.stem}.h5")
    if cluster is not None and workers is not None:
        raise InputError("--workers: a cluster has its own workers, so leave this out with --cluster")
    from scanner.maps.summary import summarise
    from scanner.sweep.scan import sweep

    sweep(checked, out, device=device, workers=workers, cluster=cluster, overwrite=overwrite, is_verbose=True)
    summary = summarise(out)
    print_counts(summary)
    print(f"Wrote {out} in {time.monotonic() - began:.1f} s. Device: {summary['device']}.")
    if summary["counts"]["undecided"] + summary["counts"]["invalid"] == summary["points"]:
        raise ScanError(f"{out}: no point has a verdict, for the reasons above")
