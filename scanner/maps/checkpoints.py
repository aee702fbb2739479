"""The folder MAP.h5.parts, which holds an unfinished run: a header, and one immutable file for each chunk.

A killed HDF5 writer can ruin what it wrote before. So every file here, and the map itself, is written
under a temporary name and appears whole, by a rename.
"""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import h5py

from scanner.errors import ScanError
from scanner.experiment import Experiment
from scanner.files import written_by_rename
from scanner.maps.chunks import Chunk, Tiling, from_bytes, to_bytes
from scanner.maps.writing import fill, tiling_of, write_header


class Checkpoints:
    def __init__(self, map_path: Path) -> None:
        self.map_path = map_path
        self.folder = map_path.with_name(map_path.name + ".parts")
        self.header = self.folder / "header.h5"

    def begin(self, experiment: Experiment, tiling: Tiling) -> None:
        """Start afresh."""
        for stale in self.folder.glob("chunk-*"):
            stale.unlink()
        with self._writing(self.header) as file:
            write_header(file, experiment, tiling)
        self.__dict__.pop("seal", None)

    @cached_property
    def seal(self) -> bytes:
        with self.header.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()

    def tiling(self) -> Tiling:
        with self.header.open("rb") as source, h5py.File(source) as file:
            return tiling_of(file)

    def save(self, chunk: Chunk) -> None:
        with self._writing(self._path(chunk.facts["index"])) as file:
            file.write(to_bytes(chunk, self.seal))

    def chunks(self) -> Iterator[Chunk]:
        """The sound chunks, in order."""
        for path in sorted(self.folder.glob("chunk-*")):
            try:
                chunk = from_bytes(path.read_bytes(), self.seal)
            except FileNotFoundError:  # for a reader of a live run, which has just finished
                raise
            except OSError as error:
                name = error.filename or path
                raise ScanError(
                    f"{name}: cannot be read: {error.strerror}. Finished chunks are kept"
                ) from error
            if chunk and path == self._path(chunk.facts["index"]):
                yield chunk

    def assemble_into(self, target: BinaryIO) -> int:
        """Write the map as it stands, and return how many chunks it has."""
        with self.header.open("rb") as header:
            shutil.copyfileobj(header, target)
        return fill(target, self.chunks())

    def publish(self) -> bool:
        """Make the finished map appear, unless a chunk turns out to be damaged."""
        assembly = self.folder / "assembly.h5"
        with self._writing(assembly) as file:
            is_whole = self.assemble_into(file) == len(self.tiling())
        if is_whole:
            assembly.replace(self.map_path)
        return is_whole

    def remove(self) -> None:
        self.header.unlink(missing_ok=True)  # first, so that what a kill leaves behind is no run
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:08d}"

    def _writing(self, path: Path) -> AbstractContextManager[BinaryIO]:
        # The run holds a lock, so the temporary name can be fixed, and those of killed runs do not pile up.
        temporary = self.folder / f"writing-{path.name}"
        # A chunk that a power cut tears fails its checksum, so it need not wait for the disk.
        return written_by_rename(path, temporary, is_durable=path.suffix == ".h5")
