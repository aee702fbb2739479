"""What the workers of one GPU have in common: its memory, and the turns that they take at it."""

import threading

import jax
import jax.numpy as jnp
import numpy as np

from scanner.errors import is_out_of_memory
from scanner.numerics import platforms

_known: dict[jax.Device, "SharedGpu"] = {}


class SharedGpu:
    """
    Attributes:
        turn: Held during a launch, so that only one batch at a time needs working memory.
        limit: The bytes that JAX may take. It is a share of all memory, even of what other programs hold.
    """

    def __init__(self, device: jax.Device) -> None:
        statistics = device.memory_stats() or {}
        self.device, self.turn = device, threading.Lock()
        self.limit = int(statistics.get("bytes_limit", 2**33) - statistics.get("bytes_in_use", 0))
        self._granted, self._refused = 0, self.limit + 1

    def can_hold(self, size: int) -> bool:
        """Found by trying, once for all workers, so that they choose the same kernel."""
        if self._granted < size < self._refused:
            with self.turn:
                if self._granted < size < self._refused:
                    self._try(size)
        return size <= self._granted

    def _try(self, size: int) -> None:
        try:
            with jax.default_device(self.device):
                jnp.zeros((-(-size // 2**16), 2**16), np.uint8).block_until_ready().delete()
            self._granted = size
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            self._refused = size


def shared_gpu(device: jax.Device) -> SharedGpu | None:
    return _known.setdefault(device, SharedGpu(device)) if platforms.is_gpu(device) else None
