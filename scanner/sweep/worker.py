"""One worker: computes chunks on one device, and compresses them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from scanner.arrays import Columns, Integers
from scanner.backends.classifier import Classifier, Given, Launched
from scanner.errors import ScanError, notice
from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk, Effort, compress
from scanner.maps.layers import layers_of
from scanner.maps.tiling import Tiling
from scanner.sweep.devices import name_of
from scanner.sweep.grid import device_columns


class Task(NamedTuple):
    chunk: int
    window: Experiment


class _InFlight(NamedTuple):
    tasks: Sequence[Task]
    batches: list[tuple[Launched, int]] | None  # each with its count; None if memory ran out


class Worker:
    def __init__(self, experiment: Experiment, tiling: Tiling, device: jax.Device) -> None:
        self.classifier = Classifier(experiment.model, experiment.solver, experiment.basins, device)
        self.tiling = tiling
        self.layers = layers_of(experiment)

    @property
    def chunks_at_once(self) -> int:
        """How many chunks to take at once. Only a GPU needs several to be kept busy."""
        capacity = self.classifier.plan(self.classifier.passes[0]).capacity
        return 1 if self.classifier.memory is None else max(capacity // self.tiling.size(0), 1)

    def compute(self, groups: Iterable[Sequence[Task]]) -> Iterator[Chunk]:
        """A GPU starts on the next group before the results of the last one cross to the host."""
        ahead = 0 if self.classifier.memory is None else 1
        waiting: list[_InFlight] = []
        for tasks in groups:
            waiting.append(self._launch(tasks))
            if len(waiting) > ahead:
                yield from self._finish(waiting.pop(0))
        for launched in waiting:
            yield from self._finish(launched)

    def _launch(self, tasks: Sequence[Task]) -> _InFlight:
        classifier, stage = self.classifier, self.classifier.passes[0]
        plan, batches = classifier.plan(stage), []
        total = sum(task.window.size for task in tasks)
        try:
            for start in range(0, total, plan.capacity):
                points = range(start, min(start + plan.capacity, total))
                given: Given
                if tasks[0].window.is_table:
                    given = classifier.padded(_values_at(tasks, np.array(points)), plan.capacity)
                else:
                    given = device_columns(
                        _parts(tasks, points), classifier.defaults, plan.capacity, classifier.device
                    )
                batches.append((classifier.launch(stage, plan, given, len(points)), len(points)))
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            self._shrink_after(error)
            return _InFlight(tasks, None)
        return _InFlight(tasks, batches)

    def _finish(self, launched: _InFlight) -> list[Chunk]:
        tasks = launched.tasks
        while (layers := self._layers(launched)) is None:
            launched = self._launch(tasks)
        chunks, start = [], 0
        for task in tasks:
            own = {name: values[start : start + task.window.size] for name, values in layers.items()}
            facts: Effort = {"device": name_of(self.classifier.device), "work": dict(self.classifier.work)}
            chunks.append(compress(self.tiling, task.chunk, self.layers, own, facts))
            start += task.window.size
            self.classifier.work.clear()
        return chunks

    def _layers(self, launched: _InFlight) -> Columns | None:
        if launched.batches is None:
            return None
        classifier = self.classifier
        try:
            pieces = [classifier.collect(*batch) for batch in launched.batches]
            layers = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
            return classifier.settle(layers, lambda at: _values_at(launched.tasks, at), classifier.passes[1:])
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            self._shrink_after(error)
            return None

    def _shrink_after(self, error: Exception) -> None:
        classifier = self.classifier
        is_memory = isinstance(error, MemoryError) or any(
            sign in str(error).lower() for sign in ("resource_exhausted", "out of memory")
        )
        capacity = classifier.plan(classifier.passes[0]).capacity
        if not is_memory or capacity == 1:
            raise ScanError(
                f"{name_of(classifier.device)} failed: {str(error).strip() or 'out of memory'}"
            ) from error
        classifier.shrinkage *= 2
        notice(f"{name_of(classifier.device)} ran out of memory; going on in batches of {capacity // 2:,}")


def _parts(tasks: Sequence[Task], points: range) -> list[tuple[Experiment, range]]:
    """A range of the tasks' points, counted through all of them, as a range within each."""
    parts, offset = [], 0
    for task in tasks:
        own = range(max(points.start - offset, 0), min(points.stop - offset, task.window.size))
        parts += [(task.window, own)] if own else []
        offset += task.window.size
    return parts


def _values_at(tasks: Sequence[Task], ascending: Integers) -> Columns:
    pieces, offset = [], 0
    for task in tasks:
        own = ascending[(ascending >= offset) & (ascending < offset + task.window.size)]
        pieces.append(task.window.values_at(own - offset))
        offset += task.window.size
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
