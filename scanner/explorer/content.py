"""All that a page knows of its map, made to fit a given size."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from matplotlib import colormaps

from scanner.errors import InputError
from scanner.explorer.packing import pack_exactly, pack_within, size_of
from scanner.explorer.thinning import Indices, kept_indices, read_kept
from scanner.maps.layers import BASIN_LAYERS, IRREGULAR_LAYERS, LAYERS
from scanner.maps.point_command import command_of
from scanner.maps.provenance import Outline, degrees_of, formulas_of, outline_of
from scanner.maps.slices import choose_slice, is_logarithmic
from scanner.maps.summary import code_counts
from scanner.plots.style.palette import NO_VALUE, REASON_COLOURS, REGIME_COLOURS
from scanner.regimes import DECIDED, EXPLANATIONS, Reason, Regime

# More than these would make the page slow to open, or a scatter slow to draw, however well they compress.
MOST_CELLS = 2**21
MOST_ROWS = 100_000
LABEL_BYTES = 10_000  # set aside for the notes, and the names and meanings of the layers

MEANINGS = {
    Regime.pending: "Not computed yet.",
    Regime.extinction: "The disease-free state is the only attractor.",
    Regime.bistable: "Attractors coexist, so the start decides the outcome.",
    Regime.endemic: "One endemic equilibrium, or orbit that repeats with the forcing, is the only attractor.",
    Regime.periodic: "One limit cycle is the only attractor.",
    Regime.irregular: "A torus or a chaotic attractor is the only one.",
    Regime.undecided: "The evidence ran out:",
    Regime.invalid: "No verdict is possible:",
}


class PackedArrays(NamedTuple):
    content: dict[str, object]
    size: int
    digits: dict[str, int]  # of each layer that was rounded


def content_of(file: h5py.File, path: Path, room: int) -> tuple[dict[str, object], list[str]]:
    """The content, and its notes for the reader. Points are left out only if rounding is not enough."""
    outline = outline_of(file)
    description = _description(file, outline, path)
    room -= len(json.dumps(description).replace("<", "\\u003c")) + LABEL_BYTES
    most_points = MOST_ROWS if outline.is_table else MOST_CELLS
    while most_points:
        kept = kept_indices(outline, most_points)
        arrays, size, digits = _arrays(file, outline, kept, room)
        if size <= room:
            warnings, rounding = _unfinished(file) + _thinned(outline, kept), _rounding(digits)
            return description | arrays | {"warnings": warnings, "rounding": rounding}, [*warnings, rounding]
        most_points = int(0.9 * _count(kept) * max(room, 0) / size)
    raise InputError(f"{path}: the map's names alone are too long for a page")


def _description(file: h5py.File, outline: Outline, path: Path) -> dict[str, object]:
    attributes, fixed = file.attrs, dict(outline.fixed)
    if "derived_value" in attributes:
        fixed[attributes["derived"]] = float(attributes["derived_value"])
    facts = {"network": str(degrees_of(attributes))} if "degrees" in attributes else {}
    for key in ("solver", "basins", "versions"):
        if key in attributes:
            facts[key] = ", ".join(f"{name} {value}" for name, value in json.loads(attributes[key]).items())
    facts |= {key: str(attributes[key]) for key in ("device", "created") if attributes.get(key)}
    x, y = _first_axes(outline)
    return {
        "model": outline.model_name,
        "file": path.name,
        "points": outline.size,
        "isTable": outline.is_table,
        "x": x,
        "y": y,
        "fixed": list(fixed.items()),
        "facts": list(facts.items()),
        "command": command_of(attributes, path),
        "regimes": [
            {"name": r.name, "colour": REGIME_COLOURS[r], "meaning": MEANINGS[r], "isDecided": r in DECIDED}
            for r in Regime
        ],
        "reasons": [
            {"name": r.name, "colour": REASON_COLOURS[r], "meaning": EXPLANATIONS.get(r, "")} for r in Reason
        ],
        "blank": NO_VALUE,
        "ramp": colormaps["viridis"](np.arange(256), bytes=True)[:, :3].tolist(),
    }


def _first_axes(outline: Outline) -> tuple[str, str | None]:
    """As in a figure. The columns of a table are chosen as if they were axes."""
    ranges = {name: np.unique([values.min(), values.max()]) for name, values in outline.varied.items()}
    chosen = choose_slice(replace(outline, varied=ranges, is_table=False), None, None, {})
    return chosen.x, chosen.y


def _arrays(file: h5py.File, outline: Outline, kept: Indices, room: int) -> PackedArrays:
    """The packed axes and layers. Their size is over `room` if rounding cannot make them fit."""
    picks = kept * len(outline.varied) if outline.is_table else kept
    coordinates = {
        name: pack_exactly(values[pick].astype(float))
        for (name, values), pick in zip(outline.varied.items(), picks, strict=True)
    }
    axes = [
        {"name": name, "isLog": is_logarithmic(values), "values": coordinates[name]}
        for name, values in outline.varied.items()
    ]
    possible = (*LAYERS, *IRREGULAR_LAYERS, file.attrs["derived"], *BASIN_LAYERS, *formulas_of(file.attrs))
    names = [name for name in possible if name and name in file]
    layers = {name: read_kept(file[name], kept) for name in names}
    codes = {name: pack_exactly(values) for name, values in layers.items() if values.dtype == np.uint8}
    rows = pack_exactly(kept[0].astype(float)) if outline.is_table else ""
    size = len(rows) + sum(map(len, coordinates.values())) + sum(map(len, codes.values()))
    # A third digit is given up to keep every point, but not to keep a few more of them.
    fewest_digits = 2 if _count(kept) == outline.size else 3
    rounded = pack_within({n: layers[n] for n in names if n not in codes}, room - size, fewest_digits)
    packed = {**rounded, **{name: {"codes": text} for name, text in codes.items()}}
    described = [
        {"name": name, "meaning": str(file[name].attrs.get("long_name", name)), **packed[name]}
        for name in names
    ]
    digits = {name: layer["digits"] for name, layer in rounded.items()}
    size += sum(map(size_of, rounded.values()))
    return PackedArrays({"axes": axes, "rows": rows, "layers": described}, size, digits)


def _count(kept: Indices) -> int:
    return math.prod(map(len, kept))


def _unfinished(file: h5py.File) -> list[str]:
    pending, size = code_counts(file["regime"])[Regime.pending], file["regime"].size
    return [f"The run is unfinished: {pending:,} of {size:,} points are pending."] if pending else []


def _thinned(outline: Outline, kept: Indices) -> list[str]:
    if _count(kept) == outline.size:
        return []
    shares = [
        f"{len(indices):,} of {length:,} values of {name}"
        for (name, length), indices in zip(outline.dimensions.items(), kept, strict=True)
        if len(indices) < length
    ]
    how = "a random sample" if outline.is_table else ", ".join(shares)
    return [
        f"The map is thinned to fit a page: it shows {_count(kept):,} of {outline.size:,} points ({how}). "
        "A narrow region may be missed."
    ]


def _rounding(digits_of: dict[str, int]) -> str:
    names: dict[int, list[str]] = {}
    for name, digits in digits_of.items():
        names.setdefault(digits, []).append(name)
    groups = "; ".join(f"{digits} for {', '.join(names[digits])}" for digits in sorted(names))
    return f"Layers are rounded for display. Significant digits: {groups}. Regimes and counts are exact."
