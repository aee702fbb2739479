"""Writing files so that nothing is lost: which paths may be written, and how a file appears whole."""

import csv
import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scanner.errors import InputError, ScanError

FORMULA_STARTS = ("=", "+", "-", "@")
SIGNATURE_BYTES = 4096  # how far into a file its signature may stand

_unfinished: set[Path] = set()


def check_output_path(
    path: Path, kind: str, suffixes: Collection[str] = (), *, overwrite: bool = False, signature: bytes = b""
) -> None:
    """Refuse at once a path that cannot work, or whose file must stay. This changes nothing on the disk.

    Args:
        kind: What is to be written, as in "a figure".
        suffixes: Those that the name may end in; by default any.
        overwrite: Whether any file may be replaced.
        signature: What marks an older file of this kind, which may be replaced without `overwrite`.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a {'folder' if path.is_dir() else 'device'}; name a file")
        if suffixes and path.suffix.lower() not in suffixes:
            choices = " or ".join(", ".join(suffixes).rsplit(", ", 1))
            raise InputError(f"{path}: the name of {kind} must end in {choices}")
        if not path.exists():
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            if not folder.is_dir():
                raise InputError(f"{path}: cannot write there, because {folder} is not a folder")
            _check_writable(path, folder)
        elif not overwrite:
            _check_replaceable(path, kind, signature)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}") from error


def _check_writable(path: Path, place: Path) -> None:
    if not os.access(place, os.W_OK):
        raise InputError(f"{path}: cannot write there, because {place} is read-only")


def _check_replaceable(path: Path, kind: str, signature: bytes) -> None:
    if not signature:
        raise InputError(f"{path}: this file exists; choose another name, or replace it with --overwrite")
    _check_writable(path, path)
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    if start and signature not in start:
        raise InputError(f"{path}: this file exists and is not {kind}; choose another name")


@contextmanager
def written_by_rename(path: Path, temporary: Path, is_durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole. If `is_durable`, that holds after a power cut too."""
    temporary.unlink(missing_ok=True)  # a killed writer may have left it
    _unfinished.add(temporary)
    file = temporary.open("x+b")
    try:
        with file:
            yield file
            if is_durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        _unfinished.add(folder := Path(name))
        yield folder
    _unfinished.discard(folder)


def remove_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for path in _unfinished.copy():
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def appearing(path: Path) -> Iterator[BinaryIO]:
    """`written_by_rename` at a path that has passed `check_output_path`, with failures put into words."""
    try:
        with ExitStack() as stack:
            try:
                final = path.resolve()
                final.parent.mkdir(parents=True, exist_ok=True)
                # No lock keeps other writers out of this folder, so the name must be unique.
                temporary = final.with_name(f".scanner-{uuid.uuid4().hex}.tmp")
                file = stack.enter_context(written_by_rename(final, temporary))
            except OSError as error:
                raise InputError(f"{path}: cannot write there: {error.strerror}: {error.filename}") from error
            yield file
    except OSError as error:
        raise ScanError(f"{path}: writing failed: {error.strerror or error}") from error


def inert(text: str) -> str:
    """A spreadsheet shows a cell that starts with an apostrophe, and does not run it."""
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text


def as_csv(names: Iterable[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([list(map(inert, names)), *rows])
    return text.getvalue()
