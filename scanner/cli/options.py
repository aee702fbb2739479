"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scanner.errors import InputError

MapPath = Annotated[Path, typer.Argument(metavar="MAP.h5", help="A map, finished or not.")]
ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in name or a model file; or an experiment or a map, for its model and values.",
    ),
]
Assignments = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="Parameter values; R0 may replace beta.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Device = Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="auto takes every GPU, or else the CPU.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="By default one for each GPU, or else each core.")
]
X = Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")]
Y = Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis.")]
At = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="NAME=VALUE", help="Hold another axis at a value. Repeatable."),
]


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


def model_and_values(source: str, words: list[str] | None) -> tuple[Any, dict[str, float]]:
    """The model that `ModelName` stands for, and a value for each parameter, with R0 if that is given."""
    from scanner.inputs.experiment.reader import point_values
    from scanner.inputs.names import find_name

    model, inherited = _model_and_fixed(source)
    given = assignments(words)
    named = {find_name(name, [*model.parameters, "R0"]) for name in given}
    if named & {"R0", model.transmission}:
        named |= {"R0", model.transmission}
    return model, point_values(model, {name: inherited[name] for name in inherited.keys() - named} | given)


def _model_and_fixed(source: str) -> tuple[Any, dict[str, Any]]:
    from scanner.inputs.encoding import read_text
    from scanner.inputs.experiment.reader import read_experiment, resolve_model
    from scanner.inputs.toml import parse_toml
    from scanner.maps.provenance import fixed_values, model_of
    from scanner.maps.reading import attributes_of, is_map
    from scanner.models import BUILT_IN

    path = Path(source)
    if source not in BUILT_IN and is_map(path):
        attributes = attributes_of(path)
        return model_of(attributes), fixed_values(attributes)
    if source not in BUILT_IN and path.is_file() and "model" in parse_toml(read_text(path), source)[0]:
        experiment = read_experiment(path)
        return experiment.model, experiment.fixed
    return resolve_model(source), {}
