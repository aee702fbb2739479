"""Opening a map, finished or not."""

from __future__ import annotations

import atexit
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from scanner.errors import InputError, notice
from scanner.inputs.numbers import shown
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.layers import FORMAT_VERSIONS, LAYERS
from scanner.maps.provenance import Attributes

if TYPE_CHECKING:
    import xarray

REQUIRED_ATTRIBUTES = ("format_version", "model", "model_kind", "axes", "parameters", "solver")
MAP_SUFFIXES = (".h5", ".hdf5", ".nc", ".parts")


def is_map(path: str | Path) -> bool:
    """Whether `path` is meant as a map, rather than as an experiment or a model file. It need not exist."""
    try:
        path = Path(path).expanduser()
        return path.suffix in MAP_SUFFIXES or (path.is_file() and h5py.is_hdf5(path))
    except (OSError, RuntimeError):  # whoever reads the file will say what is wrong with it
        return False


def readable_path(path: str | Path) -> Path:
    """The checked map at `path` or, while its run is unfinished, a temporary snapshot of it."""
    path = Path(path).expanduser()
    checkpoints = Checkpoints(path)
    if path.suffix == ".parts" and path.is_dir():
        checkpoints = Checkpoints(path.with_suffix(""))
    elif path.exists() and checkpoints.header.exists():
        notice(f"{path} is the finished map; an unfinished run is in {checkpoints.folder}")
    if not path.is_file() and checkpoints.header.exists():
        _check(checkpoints.header)
        try:
            return _snapshot(checkpoints)
        except FileNotFoundError:  # the run finished meanwhile
            path = checkpoints.map_path
    _check(path)
    return path


def _snapshot(checkpoints: Checkpoints) -> Path:
    descriptor, name = tempfile.mkstemp(prefix="unfinished-", suffix=".h5")
    atexit.register(Path(name).unlink, missing_ok=True)
    with os.fdopen(descriptor, "w+b") as file:
        checkpoints.assemble_into(file)
    return Path(name)


def _check(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path}: {'this is a folder, not a map' if path.is_dir() else 'there is no such map'}"
        )
    try:
        with h5py.File(path) as file:
            version = file.attrs.get("format_version")
            missing = [name for name in REQUIRED_ATTRIBUTES if name not in file.attrs]
            missing += [name for name in LAYERS if name not in file]
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path}: this is not an HDF5 file, or it is damaged or unreadable ({error})"
        ) from error
    if version is not None and np.ravel(version).tolist() not in [[known] for known in FORMAT_VERSIONS]:
        raise InputError(
            f"{path}: this release reads map formats up to {FORMAT_VERSIONS[-1]}, not {version}; upgrade it"
        )
    if missing:
        raise InputError(f"{path}: this HDF5 file is not a regime map: it has no {missing[0]}")


def load(path: str | Path) -> xarray.Dataset:
    """Open a map lazily: values are read when they are used. In an unfinished run the rest is `pending`."""
    import xarray  # slow to import, and `scanner info` and `scanner run` do without it

    dataset = xarray.open_dataset(readable_path(path), engine="h5netcdf", decode_timedelta=False)
    # The first release stored a layer that is the same everywhere only as this attribute.
    if "derived_value" in dataset.attrs and dataset.attrs["derived"] not in dataset:
        values = np.broadcast_to(dataset.attrs["derived_value"], dataset["regime"].shape)
        dataset[dataset.attrs["derived"]] = dataset["regime"].dims, values
    return dataset


@contextmanager
def opened_dataset(source: xarray.Dataset | str | Path) -> Iterator[xarray.Dataset]:
    if isinstance(source, str | os.PathLike):
        with load(Path(source)) as dataset:
            yield dataset
    elif hasattr(source, "data_vars"):
        yield source
    else:
        raise InputError(f"expected a whole map or its path, got {shown(source)}")


@contextmanager
def opened_map(path: str | Path) -> Iterator[h5py.File]:
    with h5py.File(readable_path(path)) as file, blaming(path):
        yield file


@contextmanager
def blaming(path: str | Path) -> Iterator[None]:
    """What goes wrong in here is damage to the map at `path`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError) as error:
        raise InputError(f"{path}: the map is damaged ({error})") from error


def attributes_of(path: str | Path) -> Attributes:
    with opened_map(path) as file:
        return dict(file.attrs)
