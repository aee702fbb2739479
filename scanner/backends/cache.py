"""Compiled kernels: built once in a process, and kept between processes in the user's cache folder.

Tracing takes as long as compiling, so a kernel is stored under a key that needs no tracing of the engine.
"""

import gc
import hashlib
import os
import platform
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Generic, TypeVar

import platformdirs

from scanner.errors import compiling, is_out_of_memory
from scanner.files import written_by_rename

Kernel = TypeVar("Kernel")
Result = TypeVar("Result")

PACKAGE = Path(__file__).parents[1]
MOST_CACHED = 400  # files
# A model's formulas reach a kernel only through its identity. Theory adds its own sources to its keys.
NOT_IN_A_SCAN = (
    "inputs",
    "maps",
    "sweep",
    "theory",
    "formulas",
    "analysis",
    "plots",
    "explorer",
    "api.py",
    "checks",
    "cli",
)
LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy")

_proven: dict[Hashable, object] = {}
_portable: dict[Hashable, bytes] = {}  # for the next device, even where nothing is stored on disk
_locks: dict[Hashable, threading.Lock] = {}


class Recipe(ABC, Generic[Kernel]):
    """How one kernel is made and kept.

    Attributes:
        key: Tells kernels apart, together with the package's sources and the libraries' versions.
        is_lasting: The repr of `key` does so in other processes too.
        place: Which of several like devices runs it. They share one compilation.
        subject: What to tell the user is being compiled. Without it, nothing is said.
    """

    key: Hashable
    is_lasting: bool
    place: int | None = None
    subject: str = ""

    @abstractmethod
    def compile(self) -> Kernel: ...

    @abstractmethod
    def dump(self, kernel: Kernel) -> bytes | None:
        """None for a kernel that would not work in another process."""

    @abstractmethod
    def load(self, content: bytes) -> Kernel: ...

    def use(self, call: Callable[[Kernel], Result]) -> Result:
        """A stored kernel that fails on loading, or in its first call, is evicted and compiled again."""
        own = self.key, self.place
        with _locks.setdefault(self.key, threading.Lock()):
            if own not in _proven:
                path = cache_folder() / hashlib.sha256(repr((self.key, _environment())).encode()).hexdigest()
                if content := _portable.get(self.key) or (self.is_lasting and _read(path)):
                    try:
                        result = call(kernel := self.load(content))
                    except Exception as error:  # whatever is wrong with a cache only costs time
                        if is_out_of_memory(error):
                            raise
                        with suppress(OSError):
                            path.unlink()
                    else:
                        _proven[own] = kernel
                        return result
                _proven[own] = kernel = self._compile_aloud()
                with suppress(Exception):
                    self._keep(kernel, path)
        return call(_proven[own])  # type: ignore[arg-type]

    def _keep(self, kernel: Kernel, path: Path) -> None:
        if (self.is_lasting or self.place is not None) and (content := self.dump(kernel)):
            if self.place is not None:
                _portable[self.key] = content
            if self.is_lasting:
                _write(path, content)

    def _compile_aloud(self) -> Kernel:
        say, began = compiling.info if self.subject else compiling.debug, time.monotonic()
        say(f"Compiling {self.subject} ...")
        with _collector_paused():
            kernel = self.compile()
        say(f"Compiled in {time.monotonic() - began:.1f} s.")
        return kernel


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes millions of objects that all stay alive, and searching them for garbage is wasted."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def cache_folder() -> Path:
    return Path(os.environ.get("SCANNER_CACHE") or platformdirs.user_cache_dir("regime-scanner"))


@cache
def source_digest(package: Path = PACKAGE) -> str:
    """Of every source file but those known to reach no scan, so that a new or moved file is covered."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in NOT_IN_A_SCAN:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


@cache
def _environment() -> tuple[object, ...]:
    return source_digest(), list(map(version, LIBRARIES)), platform.python_version()


def _read(path: Path) -> bytes | None:
    """None unless the checksum holds, since damaged machine code would crash the process."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        path.touch()
    return stored[32:] if hashlib.sha256(path.name.encode() + stored[32:]).digest() == stored[:32] else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with written_by_rename(path, path.with_name(uuid.uuid4().hex)) as file:
        file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
    kernels = sorted(path.parent.glob("[0-9a-f]" * 64), key=lambda kernel: kernel.stat().st_mtime)
    for stale in kernels[:-MOST_CACHED]:
        stale.unlink()
