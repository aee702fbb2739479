"""A map, or a slice of it, as a tidy table: one row for each point, streamed in the map's order."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from scanner.arrays import Columns, Mask
from scanner.errors import notice
from scanner.experiment import DRAW
from scanner.files import appearing, check_output_path, inert
from scanner.maps.layers import BASIN_LAYERS, IRREGULAR_LAYERS, LAYERS
from scanner.maps.provenance import dimension_names, drawn_names, formulas_of, outline_of, varied_names
from scanner.maps.reading import blaming, opened_map
from scanner.maps.slices import choose_box
from scanner.regimes import Reason, Regime

DELIMITERS = {".csv": ",", ".tsv": "\t"}
# Large reads, because each one unpacks every chunk that it touches; small batches, because text is bulky.
READ_POINTS = 2**18
BATCH_ROWS = 2**12
SPREADSHEET_ROWS = 2**20 - 1  # below the header, in Excel and LibreOffice
WORDS = {
    "regime": np.array([regime.name for regime in Regime]),
    "reason": np.array([reason.name if reason else "" for reason in Reason]),
}

Box = tuple[slice, ...]


def export_table(path: Path, out: Path, held: Mapping[str, object], overwrite: bool = False) -> int:
    """Write the points at which the axes in `held` have those values, and return how many they are."""
    check_output_path(out, "a table", DELIMITERS, overwrite=overwrite)
    with opened_map(path) as file:
        box = _chosen_box(file, held)
        places = dict.fromkeys([*dimension_names(file), *varied_names(file.attrs), *drawn_names(file.attrs)])
        extras = [*BASIN_LAYERS, *formulas_of(file.attrs), *IRREGULAR_LAYERS]
        extras = [name for name in extras if name in file and name not in places]
        names = [*places, *filter(None, [file.attrs["derived"]]), *LAYERS, *extras]
        with appearing(out) as binary:
            target = io.TextIOWrapper(binary, "utf-8", newline="", write_through=True)
            # Without the mark Excel garbles Greek names, and with it some scripts do: so only where needed.
            target.write("" if "".join(names).isascii() else "\ufeff")
            writer = csv.writer(target, delimiter=DELIMITERS[out.suffix.lower()], lineterminator="\n")
            writer.writerow(map(inert, names))
            for block in _blocks(box):
                with blaming(path):
                    columns = {name: _column(file, name, block) for name in names}
                writer.writerows(_rows(columns))
    count = math.prod(_extent(box))
    if count > SPREADSHEET_ROWS:
        notice(f"A spreadsheet holds only {SPREADSHEET_ROWS:,} of these rows; --at writes a slice.")
    return count


def _chosen_box(file: h5py.File, held: Mapping[str, object]) -> Box:
    box = {name: slice(0, len(file[name])) for name in dimension_names(file)}
    if held:
        outline = outline_of(file)
        for name, value in choose_box(outline, held).items():
            index = int(np.argmax(outline.varied[name] == value))
            box[name] = slice(index, index + 1)
    return tuple(box.values())


def _extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def _blocks(box: Box) -> Iterator[Box]:
    """Boxes of at most READ_POINTS, which run through `box` with the last axis fastest."""
    extent = _extent(box)
    steps = [max(1, READ_POINTS // math.prod(extent[axis + 1 :])) for axis in range(len(box))]
    starts = (range(part.start, part.stop, step) for part, step in zip(box, steps, strict=True))
    for corner in product(*starts):
        yield tuple(
            slice(start, min(start + step, part.stop))
            for start, step, part in zip(corner, steps, box, strict=True)
        )


def _column(file: h5py.File, name: str, block: Box) -> np.ndarray:
    dimensions = dimension_names(file)
    if name in dimensions or name in drawn_names(file.attrs):
        axis = dimensions.index(name if name in dimensions else DRAW)
        values = file[name][block[axis]].reshape(-1, *[1] * (len(block) - axis - 1))
    else:
        values = file[name][block] if name in file else file.attrs["derived_value"]
    return np.broadcast_to(values, _extent(block)).ravel()


def _rows(columns: Columns) -> Iterator[tuple[str, ...]]:
    for start in range(0, len(columns["regime"]), BATCH_ROWS):
        batch = {name: values[start : start + BATCH_ROWS] for name, values in columns.items()}
        is_pending = batch["regime"] == Regime.pending
        yield from zip(*(_cells(name, values, is_pending) for name, values in batch.items()), strict=True)


def _cells(name: str, values: np.ndarray, is_pending: Mask) -> list[str]:
    if name in WORDS:
        return list(WORDS[name][values].tolist())
    # Most columns repeat a few values, and finding a number's shortest exact digits is the slow step.
    distinct, places = np.unique(values, return_inverse=True)
    cells = np.where(np.isnan(distinct), "", distinct.astype(str)).astype(object)[places]
    if name in LAYERS or name == "stable_irregular":
        cells[is_pending] = ""  # a count that was never taken is not zero
    return list(cells.tolist())
