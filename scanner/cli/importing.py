"""The command that brings in a model from elsewhere."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from scanner.errors import InputError, ScanError, notice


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
        system_of(model)
    except InputError as error:
        notice(f"As it stands this model can be simulated, but not scanned: {error}")
    print(model.text, end="")
