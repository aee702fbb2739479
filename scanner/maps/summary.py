"""What `scanner info` says of a map."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from scanner.maps.layers import FORMAT_VERSION
from scanner.maps.provenance import degrees_of, fixed_values, varied_names
from scanner.maps.reading import opened_map
from scanner.regimes import Reason, Regime


def summarise(path: str | Path) -> dict[str, Any]:
    with opened_map(path) as file:
        return _summary(file)


def _summary(file: h5py.File) -> dict[str, Any]:
    attributes, points = file.attrs, int(file["regime"].size)
    regimes, reasons = _counts(file["regime"]), _counts(file["reason"])
    varied = {name: file[name][:] for name in varied_names(attributes)}
    summary = {
        "model": attributes["model"],
        "format_version": FORMAT_VERSION,
        "points": points,
        "shape": list(file["regime"].shape),
        "is_table": "point" in file,
        "axes": {
            name: {"num": len(values), "min": float(values.min()), "max": float(values.max())}
            for name, values in varied.items()
        },
        "parameters": fixed_values(attributes),
        "counts": {regime.name: int(regimes[regime]) for regime in Regime},
        "reasons": {reason.name: int(reasons[reason]) for reason in Reason if reason and reasons[reason]},
        "progress": float(1 - regimes[Regime.pending] / points),
        "layers": [name for name in file if name not in varied and name != "point"],
    }
    if "derived_value" in attributes:
        summary["parameters"][attributes["derived"]] = np.ravel(attributes["derived_value"]).item()
    if "degrees" in attributes:
        summary["network"] = f"{degrees_of(attributes)}; groups integrated: {attributes['network_groups']}"
    summary |= {
        name: json.loads(attributes[name]) for name in ("solver", "basins", "versions") if name in attributes
    }
    return summary | {name: attributes.get(name, "") for name in ("device", "created")}


def _counts(layer: h5py.Dataset) -> Any:
    parts = layer.iter_chunks() if layer.chunks else [...]
    return sum(np.bincount(layer[part].ravel(), minlength=256) for part in parts)
