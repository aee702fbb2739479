"""One worker: computes chunks on one device, and compresses them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from scanner.arrays import Columns
from scanner.backends.classifier import Classifier, Given
from scanner.backends.stopwatch import timed
from scanner.coordinates.account import lacks_r0
from scanner.errors import ScanError, is_out_of_memory, notice
from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk, Effort, Tiling, compress
from scanner.sweep.devices import name_of


class Task(NamedTuple):
    chunk: int
    window: Experiment


class Worker:
    def __init__(self, experiment: Experiment, tiling: Tiling, device: jax.Device, share: int) -> None:
        """`share` is about the most points that it will be given at once."""
        self.experiment, self.tiling = experiment, tiling
        self.classifier = Classifier(
            experiment.model, experiment.solver, experiment.basins, device, share, experiment.outputs
        )

    @property
    def room(self) -> int:
        """The points that it takes at once, if more than a chunk. Only a GPU needs that to be kept busy."""
        return self.classifier.capacity() if self.classifier.gpu else 0

    def compute(self, tasks: Sequence[Task]) -> list[Chunk]:
        classifier = self.classifier
        with timed("preparing and gathering"):
            layers = self._classify(_points_of([task.window for task in tasks]))
        chunks, start = [], 0
        for task in tasks:
            own = {name: values[start : start + task.window.size] for name, values in layers.items()}
            if lacking := int(lacks_r0(own).sum()):
                classifier.work["without_r0"] += lacking
            effort = Effort(
                device=name_of(classifier.device), backend=classifier.backend.name, work=dict(classifier.work)
            )
            with timed("compressing"):
                chunks.append(compress(self.tiling, task.chunk, self.experiment, own, effort))
            start += task.window.size
            classifier.work.clear()
        return chunks

    def _classify(self, columns: Given) -> Columns:
        classifier, device = self.classifier, name_of(self.classifier.device)
        while True:
            try:
                return classifier.classify(columns)
            except Exception as error:
                if not is_out_of_memory(error) and not isinstance(error, jax.errors.JaxRuntimeError):
                    raise
                if not is_out_of_memory(error) or classifier.capacity() == 1:
                    raise ScanError(f"{device} failed: {str(error).strip() or 'out of memory'}") from error
            classifier.shrinkage *= 2
            notice(f"{device} ran out of memory; going on in batches of {classifier.capacity():,}")


def _points_of(windows: Sequence[Experiment]) -> Given:
    """One window after the other. Fixed parameters stay single numbers."""
    parts = [_grid_of(window) for window in windows]
    columns = {name: np.concatenate([each[name] for each in parts], axis=None) for name in parts[0]}
    return windows[0].fixed | columns


def _grid_of(window: Experiment) -> Columns:
    if window.is_table:
        return window.varied
    axes = window.drawn(dict(zip(window.varied, np.ix_(*window.varied.values()), strict=True)))
    return dict(zip(axes, np.broadcast_arrays(*axes.values()), strict=True))
