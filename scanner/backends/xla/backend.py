"""Passes as XLA executables, which take batches of a fixed size."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from scanner.arrays import Columns
from scanner.backends.contract import Batch, subject_of
from scanner.backends.xla.executable import executable
from scanner.backends.xla.plan import capacity_for, plan_for
from scanner.engine.passes import Scheme, Shared, Verdict
from scanner.models.system import System


class XlaBackend:
    name = "xla"

    def __init__(self, system: System, model_name: str, device: jax.Device) -> None:
        self.system, self.model_name, self.device = system, model_name, device
        self.memory = _free_memory(device)

    def capacity(self, scheme: Scheme, count: int) -> int:
        return capacity_for(scheme, self.system.dimension, self.memory, count)

    def classify(self, scheme: Scheme, shared: Shared, given: Columns, capacity: int) -> Batch:
        plan, count = plan_for(capacity, self.system.dimension, self.memory is not None), len(given["R0"])

        def build() -> Callable[..., tuple[Verdict, jax.Array]]:
            # This imports diffrax, which a cached kernel does not need.
            from scanner.backends.xla.kernel import classify_batch

            return partial(classify_batch, self.system, scheme, plan)

        identity, subject = self.system.identity, subject_of(self.model_name, scheme) + " with XLA"
        kernel = executable(
            (identity or self.system, scheme, plan), bool(identity), build, self.device, subject
        )
        # Repeats fill the batch, since padding must not slow a survey.
        padded = {name: np.resize(column, capacity) for name, column in given.items()}
        verdicts, lane_steps = jax.device_get(kernel(shared, padded, np.int32(count)))
        return Batch(jax.tree.map(lambda column: column[:count], verdicts), int(lane_steps))


def _free_memory(device: jax.Device) -> int | None:
    if device.platform == "cpu":
        return None
    statistics = device.memory_stats() or {}
    return int(statistics.get("bytes_limit", 2**32) - statistics.get("bytes_in_use", 0))
