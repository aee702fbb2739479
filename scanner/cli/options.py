"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from scanner.errors import InputError


def out_option(metavar: str, text: str) -> OptionInfo:
    return typer.Option("-o", "--out", metavar=metavar, help=text)


MapPath = Annotated[Path, typer.Argument(metavar="MAP.h5", help="A map, finished or not.")]
ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in name or a model file; or an experiment or a map, with its values and settings.",
    ),
]
Assignments = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="Parameter values; R0 may replace beta.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Device = Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="auto takes every GPU, or else the CPU.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="By default one for each core, and 2 to 8 for a GPU.")
]
X = Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")]
Y = Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis.")]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="NAME=VALUE", help="Hold another axis at a value. Repeatable."),
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="NAME=TEXT", help="Your own words for a name in the figure. Repeatable."),
]
DataFile = Annotated[Path | None, out_option("FILE", "Write them to a .json or .csv file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing .json or .csv file.")]


def keep_off_gpus() -> None:
    """Before JAX is imported. Merely starting CUDA takes seconds, and some memory of every GPU."""
    os.environ["JAX_PLATFORMS"] = "cpu"


def labels_in(words: list[str] | None) -> dict[str, str]:
    """Unlike a value, a label may hold commas and signs of equality."""
    labels: dict[str, str] = {}
    for word in words or []:
        name, _, text = (part.strip() for part in word.partition("="))
        if not (name and text):
            raise InputError(f"--label {word!r}: need NAME=TEXT, as in --label 'b=Hospital beds'")
        if name in labels:
            raise InputError(f"--label: {name} is given twice")
        labels[name] = text
    return labels


def assignments(words: list[str] | None) -> dict[str, str]:
    """The pairs in words such as `b=0.1` or `b=0.1,mu1=36`. The values stay text."""
    pairs: dict[str, str] = {}
    for word in words or []:
        for pair in word.split(",") if word.count("=") > 1 else [word]:
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not (name and equals and value):
                raise InputError(f"{pair!r}: need NAME=VALUE, with no spaces")
            if name in pairs:
                raise InputError(f"{name}: this is given twice")
            pairs[name] = value
    return pairs
