"""What `scanner info` says of a map."""

import json
from pathlib import Path
from typing import NotRequired, TypedDict

import h5py
import numpy as np

from scanner.arrays import Floats, Integers
from scanner.experiment import WEIGHT
from scanner.maps.provenance import (
    degrees_of,
    drawn_names,
    fixed_values,
    formulas_of,
    medians_of,
    varied_names,
)
from scanner.maps.reading import opened_map
from scanner.models.data import restored_tables
from scanner.models.form import Stated
from scanner.regimes import Reason, Regime


class AxisSummary(TypedDict):
    num: int
    min: float
    max: float


class Summary(TypedDict):
    """What `scanner info --json` prints."""

    model: str
    format_version: int
    points: int
    shape: list[int]
    is_table: bool
    axes: dict[str, AxisSummary]
    parameters: dict[str, float]
    counts: dict[str, int]
    reasons: dict[str, int]
    progress: float
    layers: list[str]
    solver: dict[str, object]
    device: str
    backend: str
    created: str
    network: NotRequired[str]
    data: NotRequired[dict[str, str]]
    basins: NotRequired[dict[str, int]]
    outputs: NotRequired[Stated]
    uncertain: NotRequired[dict[str, AxisSummary]]
    is_weighted: NotRequired[bool]
    versions: NotRequired[dict[str, str]]


def summarise(path: str | Path) -> Summary:
    with opened_map(path) as file:
        return _summary(file)


def _summary(file: h5py.File) -> Summary:
    attributes, points = file.attrs, int(file["regime"].size)
    regimes, reasons = code_counts(file["regime"]), code_counts(file["reason"])
    varied = {name: file[name][:] for name in varied_names(attributes)}
    summary: Summary = {
        "model": attributes["model"],
        "format_version": int(np.ravel(attributes["format_version"]).item()),
        "points": points,
        "shape": list(file["regime"].shape),
        "is_table": "point" in file,
        "axes": {name: _extent(values) for name, values in varied.items()},
        "parameters": fixed_values(attributes),
        "counts": {
            regime.name: int(regimes[regime])
            for regime in Regime
            if regime != Regime.irregular or regimes[regime] or "stable_irregular" in file
        },
        "reasons": {reason.name: int(reasons[reason]) for reason in Reason if reason and reasons[reason]},
        "progress": float(1 - regimes[Regime.pending] / points),
        "layers": [name for name in file if name not in (*varied, *drawn_names(attributes), "point")],
        "solver": json.loads(attributes["solver"]),
        "device": attributes.get("device", ""),
        "backend": attributes.get("backend", "xla" if attributes.get("device") else ""),
        "created": attributes.get("created", ""),
    }
    if "derived_value" in attributes:
        summary["parameters"][attributes["derived"]] = np.ravel(attributes["derived_value"]).item()
    if "degrees" in attributes:
        summary["network"] = f"{degrees_of(attributes)}; groups integrated: {attributes['network_groups']}"
    if tables := restored_tables(attributes):
        summary["data"] = {name: " by ".join(map(str, own.values.shape)) for name, own in tables.items()}
    if "basins" in attributes:
        summary["basins"] = json.loads(attributes["basins"])
    if "outputs" in attributes:
        summary["outputs"] = formulas_of(attributes)
    if "draws" in attributes:
        summary["uncertain"] = {name: _extent(file[name][:]) for name in medians_of(attributes)}
        summary["is_weighted"] = bool(np.ptp(file[WEIGHT][:]))
    if "versions" in attributes:
        summary["versions"] = json.loads(attributes["versions"])
    return summary


def _extent(values: Floats) -> AxisSummary:
    return {"num": len(values), "min": float(values.min()), "max": float(values.max())}


def code_counts(layer: h5py.Dataset) -> Integers:
    """How many cells hold each code. A chunk at a time, for the whole layer may not fit in memory."""
    parts = layer.iter_chunks() if layer.chunks else [...]
    return sum((np.bincount(layer[part].ravel(), minlength=256) for part in parts), np.zeros(256, np.int64))
