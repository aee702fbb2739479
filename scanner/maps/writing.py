"""Writing the HDF5 file: first a header with the axes and empty layers, then the chunks into a copy of it."""

import json
import platform
import uuid
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from enum import IntEnum
from functools import cache
from importlib.metadata import version
from typing import BinaryIO

import h5py
import numpy as np

from scanner.arrays import Columns
from scanner.experiment import DRAW, Experiment
from scanner.maps.chunks import GZIP_LEVEL, Chunk, Tiling, deflated
from scanner.maps.layers import IRREGULAR_LAYERS, Layer, derived_name, layers_of
from scanner.maps.provenance import describe, dimension_names, drawn_names, varied_names
from scanner.regimes import Reason, Regime

FLAGS: dict[str, type[IntEnum]] = {"regime": Regime, "reason": Reason}
NEW_CODES = ("irregular", "too_many_jumps")  # in version 2
LIBRARIES = ("regime-scanner", "jax", "jaxlib", "diffrax", "llvmlite", "numpy", "h5py")
HDF5_FORMAT = ("v108", "v108")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES} | {"python": platform.python_version()}


def write_header(target: BinaryIO, experiment: Experiment, tiling: Tiling) -> None:
    """A valid map in which every point is pending."""
    with h5py.File(target, "w", libver=HDF5_FORMAT, track_order=True) as file:
        file.attrs.update(describe(experiment))
        file.attrs["versions"] = json.dumps(versions())
        file.attrs["created"] = datetime.now(UTC).isoformat(timespec="seconds")
        file.attrs["run_id"] = uuid.uuid4().hex
        axes: Columns = {"point": np.arange(experiment.size)} if experiment.is_table else experiment.varied
        for name, values in axes.items():
            file.create_dataset(name, data=values).make_scale(name)
        for name, values in experiment.draws.columns.items() if experiment.draws else ():
            file.create_dataset(name, data=values).dims[0].attach_scale(file[DRAW])
        columns = experiment.varied if experiment.is_table else {}
        for name, values in columns.items():
            kind = Layer("<f8", name)
            column = _create(file, name, kind.dtype, tiling).id
            for chunk in range(len(tiling)):  # HDF5's own gzip would take a fifth of a scan's time
                packed = deflated(tiling, kind, values[tiling.slices(chunk)])
                column.write_direct_chunk(tiling.origin(chunk), packed)
        for name, layer in layers_of(experiment).items():
            _add_layer(file, name, layer, tiling)
        _name_codes(file)
        file.attrs["derived"] = derived_name(experiment)


def _create(
    file: h5py.File, name: str, dtype: str, tiling: Tiling, fill: float | None = None
) -> h5py.Dataset:
    dataset = file.create_dataset(
        name,
        tiling.shape,
        dtype,
        chunks=tiling.chunk_shape,
        shuffle=True,
        compression="gzip",
        compression_opts=GZIP_LEVEL,
        fillvalue=fill,
    )
    for dimension, axis in zip(dataset.dims, dimension_names(file), strict=True):
        dimension.attach_scale(file[axis])
    return dataset


def _add_layer(file: h5py.File, name: str, layer: Layer, tiling: Tiling) -> None:
    attributes = _create(file, name, layer.dtype, tiling, layer.fill).attrs
    attributes["long_name"] = layer.meaning
    if coordinates := varied_names(file.attrs) if "point" in file else drawn_names(file.attrs):
        attributes["coordinates"] = " ".join(coordinates)


def _name_codes(file: h5py.File) -> None:
    for name, codes in FLAGS.items():
        flags = [code for code in codes if file.attrs["format_version"] > 1 or code.name not in NEW_CODES]
        file[name].attrs["flag_values"] = np.array(flags, np.uint8)
        file[name].attrs["flag_meanings"] = " ".join(flag.name for flag in flags)


def tiling_of(file: h5py.File) -> Tiling:
    return Tiling(file["regime"].shape, file["regime"].chunks)


def fill(target: BinaryIO, chunks: Iterable[Chunk]) -> int:
    """Add chunks to a copy of a header, and return how many there were."""
    with h5py.File(target, "r+", libver=HDF5_FORMAT) as file:
        tiling, derived = tiling_of(file), file.attrs["derived"]
        datasets = {name: dataset.id for name, dataset in file.items()}
        count, devices, backends, bounds = 0, set(), set(), np.array([np.inf, -np.inf])
        work: Counter[str] = Counter()
        for chunk in chunks:
            origin = tiling.origin(chunk.facts["index"])
            for name, packed in chunk.layers.items():
                if name not in datasets:  # the run began in version 1, whose chunks have nothing irregular
                    _add_layer(file, name, IRREGULAR_LAYERS[name], tiling)
                    datasets[name], file.attrs["format_version"] = (
                        file[name].id,
                        max(file.attrs["format_version"], 2),
                    )
                    _name_codes(file)
                datasets[name].write_direct_chunk(origin, packed)
            low, high = chunk.facts["ranges"].get(derived, (np.nan, np.nan))
            count, bounds = count + 1, np.array([np.minimum(bounds[0], low), np.maximum(bounds[1], high)])
            devices.add(chunk.facts["device"])
            backends.add(chunk.facts.get("backend", "xla"))  # the only one that a chunk may leave unsaid
            work.update(chunk.facts["work"])
        file.attrs["device"] = ", ".join(sorted(devices))
        file.attrs["backend"] = ", ".join(sorted(backends))
        file.attrs["work"] = json.dumps(dict(work))
        is_constant = np.isfinite(bounds).all() and np.isclose(bounds[0], bounds[1], rtol=1e-13, atol=0)
        if count == len(tiling) and is_constant:
            file.attrs["derived_value"] = bounds[0]
        _follow_conventions(file)
        return count


def _follow_conventions(file: h5py.File) -> None:
    """Here and not in the header, which an earlier release may have written."""
    file.attrs["Conventions"] = "CF-1.11"
    file.attrs["title"] = f"Long-run regimes of the model {file.attrs['model']}"
    for name, dataset in file.items():
        if "long_name" not in dataset.attrs:
            dataset.attrs["long_name"] = name
