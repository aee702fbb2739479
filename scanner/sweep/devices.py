"""Which devices a scan runs on, and with how many workers."""

import os
import shutil
from collections import Counter
from pathlib import Path

import jax

from scanner.errors import InputError, notice

INSTALL_ADVICE = 'install JAX for CUDA with pip install ".[cuda12]" or ".[cuda13]" in the project\'s folder'


def worker_devices(device: str, workers: int | None) -> list[jax.Device]:
    """The device of each worker: one worker for each GPU, or else for each core."""
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"device: choose from auto, cpu, gpu; got {device!r}")
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: need a whole number of at least 1, got {workers!r}")
    devices = _gpus() if device != "cpu" else []
    if not devices and device == "gpu":
        raise InputError(f"device: JAX sees no GPU; {INSTALL_ADVICE}, or choose the device cpu")
    if not devices and device == "auto" and _has_nvidia_driver():
        notice(
            f"This machine has an NVIDIA driver, but JAX sees no GPU, so the CPU is used; {INSTALL_ADVICE}."
        )
    count = workers or len(devices) or _cores()
    devices = devices or jax.local_devices(backend="cpu")
    return [devices[worker % len(devices)] for worker in range(count)]


def name_of(device: jax.Device) -> str:
    return "cpu" if device.platform == "cpu" else f"{device.platform}:{device.id} ({device.device_kind})"


def describe_workers(devices: list[jax.Device]) -> str:
    counts = Counter(map(name_of, devices))
    return ", ".join(f"{name} with {count} worker{'s' * (count > 1)}" for name, count in counts.items())


def _gpus() -> list[jax.Device]:
    try:
        return list(jax.local_devices(backend="gpu"))
    except RuntimeError:
        return []


def _has_nvidia_driver() -> bool:
    return Path("/proc/driver/nvidia/version").exists() or shutil.which("nvidia-smi") is not None


def _cores() -> int:
    """Under a batch scheduler, only those that the job was given."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
