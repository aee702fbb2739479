"""Compiled kernels: built once in a process, and kept between processes in the user's cache folder.

JAX's own persistent cache is a global setting, and saves only the compilation. Tracing takes half as long
again, so whole executables are stored here, under a key that needs no tracing.
"""

import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jaxtyping import PyTree

Result = TypeVar("Result")
Options = dict[str, str | bool]

WIDE_OPTIONS: Options = {
    "xla_disable_hlo_passes": "cse_barrier_expander",  # keeps the barriers of `numerics.barriers`
    "xla_cpu_enable_fast_min_max": True,  # the engine never relies on min or max to pass a NaN on
    "xla_cpu_prefer_vector_width": 512,  # type: ignore[dict-item]
}
# The older emitters compile in half the time. Their code is slower on wide lanes, but not on narrow ones.
NARROW_OPTIONS = WIDE_OPTIONS | {"xla_cpu_use_fusion_emitters": False}
MOST_CACHED = 200  # files
NEVER_COMPILED = ("cli", "explorer", "plots")

_loaded: dict[Hashable, Compiled] = {}
_locks: dict[Hashable, threading.Lock] = {}


def executable(
    name: Hashable,
    is_lasting: bool,
    build: Callable[[], Callable[..., Result]],
    arguments: tuple[PyTree, ...],
    device: jax.Device,
    options: Options = NARROW_OPTIONS,
) -> Callable[..., Result]:
    """The function that `build` returns, compiled for arguments of these shapes.

    `name` tells functions apart. If it `is_lasting`, its repr does so in other processes too.
    `options` are for the CPU's compiler.
    """
    shapes = jax.tree.map(lambda leaf: (np.shape(leaf), str(leaf.dtype)), arguments)
    key = (name, repr((shapes, options)), device.platform, device.device_kind, device.id)
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            path = cache_folder() / hashlib.sha256(repr((key, _environment())).encode()).hexdigest()
            compiled = _read(path, device) if is_lasting else None
            if compiled is None:
                compiled = _compile(build(), arguments, device, options)
                if is_lasting:
                    _write(path, compiled)
            _loaded[key] = compiled
    return _loaded[key]


def cache_folder() -> Path:
    return Path(os.environ.get("SCANNER_CACHE") or platformdirs.user_cache_dir("regime-scanner"))


def _compile(
    function: Callable[..., object], arguments: tuple[PyTree, ...], device: jax.Device, options: Options
) -> Compiled:
    sharding = jax.sharding.SingleDeviceSharding(device)
    lowered = jax.jit(function, in_shardings=sharding, out_shardings=sharding).lower(*arguments)
    if device.platform != "cpu":
        return lowered.compile()
    return lowered.compile(
        {name: value for name, value in options.items() if _is_known(name, value, sharding)}
    )


@cache
def _is_known(option: str, value: str | bool, sharding: jax.sharding.Sharding) -> bool:
    """Options come and go between releases of XLA, and each only buys speed."""
    try:
        jax.jit(lambda x: x, in_shardings=sharding).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def source_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Of every source file but those known to reach no kernel, so that a new or moved file is covered."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in NEVER_COMPILED:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


@cache
def _environment() -> tuple[object, ...]:
    """All else that an executable depends on. Cluster nodes may share a home folder but not a processor."""
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    versions = [version(name) for name in ("jax", "jaxlib", "diffrax")]
    machine = platform.machine(), platform.python_version(), sorted(features.items())
    return source_digest(), versions, machine, os.environ.get("XLA_FLAGS")


def _read(path: Path, device: jax.Device) -> Compiled | None:
    with suppress(Exception):  # whatever is wrong with a cache only costs time
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            code, inputs, outputs = pickle.loads(content[32:])
            compiled = serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
            with suppress(OSError):
                path.touch()
            return compiled
    return None


def _write(path: Path, compiled: Compiled) -> None:
    with suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(path)
        kernels = sorted(path.parent.glob("[0-9a-f]" * 64), key=lambda kernel: kernel.stat().st_mtime)
        for stale in kernels[:-MOST_CACHED]:
            stale.unlink()
