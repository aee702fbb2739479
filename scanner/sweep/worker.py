"""One worker: computes chunks on one device, and compresses them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from scanner.arrays import Columns
from scanner.backends.classifier import Classifier
from scanner.errors import ScanError, notice
from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk, Effort, compress
from scanner.maps.layers import layers_of
from scanner.maps.tiling import Tiling
from scanner.sweep.devices import name_of


class Task(NamedTuple):
    chunk: int
    window: Experiment


class Worker:
    def __init__(self, experiment: Experiment, tiling: Tiling, device: jax.Device) -> None:
        self.classifier = Classifier(experiment.model, experiment.solver, experiment.basins, device)
        self.tiling = tiling
        self.layers = layers_of(experiment)

    @property
    def capacity(self) -> int:
        return self.classifier.capacity(self.classifier.passes[0], self.tiling.size(0))

    @property
    def chunks_at_once(self) -> int:
        """How many chunks to take at once. Only a GPU needs several to be kept busy."""
        return 1 if self.classifier.device.platform == "cpu" else max(self.capacity // self.tiling.size(0), 1)

    def compute(self, tasks: Sequence[Task]) -> list[Chunk]:
        classifier = self.classifier
        parts = [task.window.values_at(np.arange(task.window.size)) for task in tasks]
        layers = self._classify({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        chunks, start = [], 0
        for task in tasks:
            own = {name: values[start : start + task.window.size] for name, values in layers.items()}
            effort = Effort(
                device=name_of(classifier.device), backend=classifier.backend.name, work=dict(classifier.work)
            )
            chunks.append(compress(self.tiling, task.chunk, self.layers, own, effort))
            start += task.window.size
            classifier.work.clear()
        return chunks

    def _classify(self, columns: Columns) -> Columns:
        while True:
            try:
                return self.classifier.classify(columns)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                self._shrink_after(error)

    def _shrink_after(self, error: Exception) -> None:
        device = name_of(self.classifier.device)
        is_memory = isinstance(error, MemoryError) or any(
            sign in str(error).lower() for sign in ("resource_exhausted", "out of memory")
        )
        if not is_memory or self.capacity == 1:
            raise ScanError(f"{device} failed: {str(error).strip() or 'out of memory'}") from error
        self.classifier.shrinkage *= 2
        notice(f"{device} ran out of memory; going on in batches of {self.capacity:,}")
