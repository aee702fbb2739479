"""Starting JAX's platforms: the CPU always, and the GPUs if they will, or else JAX's reason why not."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import jax

from scanner.errors import ScanError
from scanner.numerics.jax_versions import enable_x64

_starting = threading.Lock()


def host_device() -> jax.Device:
    """Where all work goes that is not a scan's batch. JAX's default device would be a GPU."""
    return cpus()[0]


def cpus() -> list[jax.Device]:
    gpu_failure()
    return list(jax.local_devices(backend="cpu"))


def gpus() -> list[jax.Device]:
    gpu_failure()
    try:
        return list(jax.local_devices(backend="gpu"))
    except RuntimeError:
        return []


def is_gpu(device: jax.Device) -> bool:
    return bool(device.platform != "cpu")


def chosen_platforms() -> list[str]:
    """By JAX_PLATFORMS. Empty where the choice is left to JAX."""
    return [name for name in (jax.config.values["jax_platforms"] or "").split(",") if name]


def gpu_failure() -> str:
    """Why CUDA, or another plugin of JAX, did not start, in one line. Empty if nothing failed."""
    with _starting:
        return _start()


@cache
def _start() -> str:
    causes: list[str] = []

    def is_shown(record: logging.LogRecord) -> bool:
        if record.exc_info:
            causes.append(str(record.exc_info[1]))
        # JAX blames a missing jaxlib whenever it has no GPU. A scan that wants one says what is wrong.
        return not record.exc_info and "GPU may be present" not in record.getMessage()

    log, chosen = logging.getLogger("jax._src.xla_bridge"), chosen_platforms()
    before = jax.config.values["jax_platforms"]
    log.addFilter(is_shown)
    try:
        for platforms in (",".join(dict.fromkeys([*chosen, "cpu"])) if chosen else before, "cpu"):
            jax.config.update("jax_platforms", platforms)
            try:
                jax.local_devices(backend="cpu")
                return " ".join(causes[0].split()) if causes else ""
            except RuntimeError as error:
                causes.append(str(error))
    finally:
        jax.config.update("jax_platforms", before)
        log.removeFilter(is_shown)
    raise ScanError(
        f"JAX was started without the CPU, which every scan needs; set JAX_PLATFORMS={before},cpu"
    )


@contextmanager
def jax_settings() -> Iterator[None]:
    """The CPU, double precision, and JAX's defaults for all else that we rely on.

    JAX's settings are the user's, so ours hold only within this block, and in this thread.
    """
    with (
        jax.default_device(host_device()),
        enable_x64(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def cores() -> int:
    """Under a batch scheduler, only those that the job was given."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
