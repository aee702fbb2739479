"""Commands that give what a paper reports beside its map: formulas, and the parameters that matter."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scanner
from scanner.cli.drawing import write
from scanner.cli.options import (
    At,
    Device,
    Json,
    Labels,
    ModelName,
    Overwrite,
    Workers,
    assignments,
    labels_in,
    out_option,
)
from scanner.cli.reporting import DATA_SUFFIXES, data_path, json_value, print_table, write_data
from scanner.errors import InputError, notice
from scanner.files import as_csv, check_output_path, inert
from scanner.plots.saving import SIGNATURES, figure_path

if TYPE_CHECKING:
    import xarray

INDICES = {
    "elasticity": "elasticity",
    "prcc": "PRCC",
    "sobol_first": "Sobol first",
    "sobol_total": "Sobol total",
}


def sensitivity(
    source: Annotated[str, typer.Argument(metavar="EXPERIMENT.toml", help="Or a map, or a model.")],
    of: Annotated[str, typer.Option(metavar="A,B", help="The layers. Outputs count.")] = "R0,level",
    at: At = None,
    out: Annotated[
        Path | None, out_option("FILE", "A .png, .pdf or .svg figure, or .csv or .json data.")
    ] = None,
    label: Labels = None,
    overwrite: Overwrite = False,
    device: Device = "auto",
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Rank the uncertain parameters: elasticities, partial rank correlations and Sobol indices."""
    is_figure, labels = out is not None and out.suffix.lower() in SIGNATURES, labels_in(label)
    if out is not None and not is_figure:
        check_output_path(
            out.expanduser(), "a figure or a table", [*SIGNATURES, *DATA_SUFFIXES], overwrite=True
        )
    out = figure_path(out) if out and is_figure else data_path(out, "a table of indices", overwrite)
    if labels and not is_figure:
        notice("--label shapes a figure, and has no effect without -o FIGURE")
    found = scanner.sensitivity(source, of, at=assignments(at), device=device, workers=workers, progress=True)
    content = _content(found)
    if out and is_figure:
        write(lambda: scanner.plot(found, labels=labels), out)
    elif out:
        names = ["value", *map(str, found.data_vars)]
        rows = (
            [inert(layer), inert(name), *(json_value(own[key].item()) for key in names)]
            for layer in content
            for name in content[layer]
            for own in [found.sel(layer=layer, parameter=name)]
        )
        write_data(out, as_csv(["layer", "parameter", *names], rows), content)
        typer.echo(f"Wrote {out}", err=True)
    print(json.dumps(content)) if as_json else _print_indices(found)


def _content(found: xarray.Dataset) -> dict[str, dict[str, dict[str, object]]]:
    def entry(own: xarray.Dataset) -> dict[str, object]:
        numbers = {str(name): json_value(own[name].item()) for name in ("value", *own.data_vars)}
        ends = {
            f"{name}_interval": [numbers[f"{name}_low"], numbers[f"{name}_high"]] for name in [*INDICES][1:]
        }
        return {name: numbers[name] for name in (*INDICES, "value")} | ends

    layers, names = (found[each].values.tolist() for each in ("layer", "parameter"))
    return {
        layer: {name: entry(found.sel(layer=layer, parameter=name)) for name in names} for layer in layers
    }


def _print_indices(found: xarray.Dataset) -> None:
    from scanner.plots.sensitivity import ranked

    def cell(own: xarray.Dataset, name: str) -> str:
        value, *ends = (own[name + end].item() for end in ("", "_low", "_high") if name + end in own)
        interval = " ({:z.2f} to {:z.2f})".format(*ends) if ends else ""
        return f"{value: z.{3 if ends else 4}f}{interval}" if math.isfinite(value) else " none"

    names = list(INDICES)[: None if found.attrs["draws"] else 1]
    for layer in found["layer"].values:
        own = ranked(found.sel(layer=layer))
        each = [own.sel(parameter=name) for name in own["parameter"].values]
        rows = [
            (at["parameter"].item(), f"{at['value']:.5g}", *(cell(at, name) for name in names)) for at in each
        ]
        print(f"{layer}:")
        print_table(
            [
                ("", "median" if found.attrs["draws"] else "value", *(f" {INDICES[name]}" for name in names)),
                *rows,
            ]
        )
    if found.attrs["draws"]:
        print("Elasticities are at the medians. In brackets are 95% intervals.")


def derive(
    model: ModelName,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    as_json: Json = False,
) -> None:
    """Derive the disease-free state, F, V, R0 and the condition for a backward bifurcation."""
    if latex and as_json:
        raise InputError("--latex and --json are both given; the JSON has the LaTeX under the key latex")
    from scanner.cli.subject import read_subject

    subject = read_subject(model)
    found = scanner.derive(subject.model, subject.values)
    print(json.dumps(found.to_dict()) if as_json else found.to_latex() if latex else found)
