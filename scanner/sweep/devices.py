"""Which devices a scan runs on, and with how many workers."""

import shutil
from collections import Counter
from pathlib import Path

import jax

from scanner.errors import InputError, notice
from scanner.numerics import platforms

INSTALL_ADVICE = 'install JAX for CUDA with pip install ".[cuda12]" or ".[cuda13]" in the project\'s folder'
# While one worker has the GPU, the others prepare and finish their batches. Each holds a batch in memory.
FEWEST_FEEDERS, MOST_FEEDERS = 2, 8


def worker_devices(device: str, workers: int | None) -> list[jax.Device]:
    """The device of each worker. By default there is a worker for each core."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers: need a whole number of at least 1, got {workers!r}")
    devices, count = devices_for(device), platforms.cores()
    if platforms.is_gpu(devices[0]):
        count = len(devices) * min(max(count // len(devices), FEWEST_FEEDERS), MOST_FEEDERS)
    return [devices[worker % len(devices)] for worker in range(workers or count)]


def devices_for(choice: str) -> list[jax.Device]:
    if choice not in ("auto", "cpu", "gpu"):
        raise InputError(f"device: choose from auto, cpu, gpu; got {choice!r}")
    gpus, cause, chosen = platforms.gpus(), platforms.gpu_failure(), platforms.chosen_platforms()
    if choice != "cpu" and not gpus:
        if cause:
            trouble = f"JAX could not start a GPU: {cause.rstrip('.')}"
        elif chosen:
            trouble = f"JAX sees no GPU with JAX_PLATFORMS={','.join(chosen)}"
        else:
            trouble = f"JAX sees no GPU; {INSTALL_ADVICE}"
        if choice == "gpu" or (chosen and "cpu" not in chosen):
            raise InputError(f"device: {trouble}. To do without one, choose the device cpu")
        if chosen != ["cpu"] and (cause or chosen):
            notice(f"The CPU is used, since {trouble}.")
        elif not chosen and _has_nvidia_driver():
            notice(f"The CPU is used. This machine has an NVIDIA driver, but {trouble}.")
    return gpus if gpus and choice != "cpu" else platforms.cpus()


def name_of(device: jax.Device) -> str:
    return f"{device.platform}:{device.id} ({device.device_kind})" if platforms.is_gpu(device) else "cpu"


def describe_workers(devices: list[jax.Device]) -> str:
    counts = Counter(map(name_of, devices))
    return ", ".join(f"{name} with {count} worker{'s' * (count > 1)}" for name, count in counts.items())


def _has_nvidia_driver() -> bool:
    return Path("/proc/driver/nvidia/version").exists() or shutil.which("nvidia-smi") is not None
