"""Claiming an output path: is it writable, is there room, is another run on it, and can its run go on?"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import filelock
import h5py
import numpy as np

from scanner.errors import InputError, ScanError, notice
from scanner.experiment import Experiment, Solver
from scanner.files import check_output_path
from scanner.inputs.experiment.settings import heeded
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.layers import layers_of
from scanner.maps.provenance import describe, drawn_names

# Maps compress to a third of their layers' size or less, and the chunks stay until the map is whole.
DISK_SHARE = 2 / 3


def check_output(path: Path, experiment: Experiment, overwrite: bool) -> None:
    """Refuse at once what cannot work. This changes nothing on the disk."""
    is_own = os.path.isfile(path) and is_published(Checkpoints(path))  # noqa: PTH113 (it never raises)
    check_output_path(path, "a map", overwrite=overwrite or is_own)
    if experiment.origin and path.exists() and path.samefile(experiment.origin):
        raise InputError(f"{path}: this is the experiment file; choose another name for the map")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    size = experiment.size * sum(np.dtype(layer.dtype).itemsize for layer in layers_of(experiment).values())
    free = shutil.disk_usage(folder).free + sum(
        part.stat().st_size for part in Checkpoints(path).folder.glob("chunk-*")
    )
    if DISK_SHARE * size > free:
        raise InputError(
            f"{path}: a map of {experiment.size:,} points holds {_bytes(size)}, and its run needs about "
            f"{_bytes(DISK_SHARE * size)} of disk; only {_bytes(free)} is free"
        )


def _bytes(count: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = min((len(str(int(count))) - 1) // 3, len(units) - 1)
    return f"{count / 1000**power:,.1f} {units[power]}"


@contextmanager
def claimed(path: Path) -> Iterator[Checkpoints]:
    """With `flock`, the operating system drops the lock with the process, however that ends."""
    checkpoints = Checkpoints(path)
    try:
        checkpoints.folder.mkdir(parents=True, exist_ok=True)
        kind = filelock.FileLock if _has_flock(checkpoints.folder) else filelock.SoftFileLock
        lock = kind(checkpoints.folder / "lock", blocking=False)
        lock.acquire()
    except filelock.Timeout as error:
        advice = "wait for it, or choose another name"
        if kind is filelock.SoftFileLock:
            advice += f". This file system cannot tell if that run is dead; if it is, remove {lock.lock_file}"
        raise InputError(f"{path}: another run is writing this map; {advice}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot write in this folder: {error.strerror or error}") from error
    try:
        yield checkpoints
    finally:
        if not checkpoints.header.exists():
            checkpoints.remove()
        lock.release()


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":  # it has locks of its own
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file, suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def is_published(checkpoints: Checkpoints) -> bool:
    """Whether the run had put its map in place, and was killed before it cleared up."""
    with (
        suppress(OSError, KeyError),
        h5py.File(checkpoints.header) as header,
        h5py.File(checkpoints.map_path) as done,
    ):
        return bool(header.attrs["run_id"] == done.attrs["run_id"])
    return False


def can_resume(checkpoints: Checkpoints, experiment: Experiment, overwrite: bool) -> bool:
    if not checkpoints.header.exists():
        return False
    now = describe(experiment)
    try:
        with h5py.File(checkpoints.header) as header:
            difference = _difference(header, now, experiment)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        _require_damage(checkpoints, error)
        notice(f"{checkpoints.header} is damaged, so the run starts afresh.")
        return False
    # --overwrite is about the finished map. Where there is one, it may be given merely to resume.
    if difference and (not overwrite or checkpoints.map_path.exists()):
        advice = f"delete {checkpoints.folder}" if checkpoints.map_path.exists() else "use --overwrite"
        raise InputError(
            f"{checkpoints.map_path}: an unfinished run of a different experiment is here: {difference}. "
            f"Undo the change to resume it, choose another name, or {advice} to discard it"
        )
    return not difference


def _require_damage(checkpoints: Checkpoints, error: Exception) -> None:
    """Only a header that was read, and that no chunk's checksum vouches for, may be given up."""
    number = getattr(error, "errno", None)
    if not number and not next(checkpoints.chunks(), None):
        return
    cause = os.strerror(number) if number else str(error)
    cause = "another program has it open for writing" if isinstance(error, BlockingIOError) else cause
    raise ScanError(
        f"{checkpoints.header}: cannot be read: {cause}. Finished chunks are kept; "
        f"mend that and run the same command again, or delete {checkpoints.folder} to start afresh"
    ) from error


def _difference(header: h5py.File, now: dict[str, object], experiment: Experiment) -> str:
    words = {"model_text": "the model file", "degrees": "the network", "degree_probabilities": "the network"}
    words |= {
        key: f"the data {key[5:]}" if key[5:] else "the layout of the data"
        for key in now
        if key[:4] == "data"
    }
    for key in dict.fromkeys([*now, "basins", "outputs"]):
        old, new = header.attrs.get(key), now.get(key)
        if key == "model_fingerprint" and (old in (None, "unknown") or old != new):
            if old not in (None, "unknown"):
                return "the model has changed, or the version of JAX that traces it"
            notice("The unfinished run has no fingerprint of its model, which is taken to be unchanged.")
            continue
        if key in ("format_version", "draws") or np.array_equal(np.asarray(old), np.asarray(new)):
            continue
        if key in words:
            return f"{words[key]} has changed"
        if key in ("parameters", "solver", "basins", "outputs"):
            before, after = (json.loads(str(text or "{}")) for text in (old, new))
            if key == "solver":  # an earlier release recorded what was asked for, and not what ran
                before = {name: asdict(heeded(Solver(**before), experiment.model))[name] for name in before}
            changes = [name for name in before | after if before.get(name) != after.get(name)]
            if not changes:
                continue
            return ", ".join(_change(f"{key}.{name}", before.get(name), after.get(name)) for name in changes)
        return _change(key, old, new)
    if ("point" in header) != experiment.is_table:
        return "one is a grid and the other a table of points"
    drawn = experiment.draws.columns if experiment.draws else {}
    if drawn_names(header.attrs) != [*drawn]:
        return "the uncertain parameters have changed"
    for name, values in (drawn | experiment.varied).items():
        table = "draws" if name in drawn else "points" if experiment.is_table else "axes"
        place, old = f"{table}.{name}", header[name][:]
        if len(old) != len(values):
            return f"{place} had {len(old):,} values and now has {len(values):,}"
        # Another machine may round a log axis, or a draw, differently.
        for index in np.flatnonzero(~np.isclose(old, values, rtol=1e-12 if name in drawn else 1e-15, atol=0)):
            return _change(f"value {index + 1} of {place}", old[index], values[index])
    return ""


def _change(place: str, old: object, new: object) -> str:
    return f"{place} was {'not set' if old is None else old} and is now {'not set' if new is None else new}"
