"""CPU devices that stand in for GPUs. As a program, it prints the rate at which the host can feed one."""

import sys
from collections.abc import Callable
from functools import cache

import jax
import numpy as np

from scanner.backends.classifier import Classifier
from scanner.backends.xla import backend
from scanner.checks.timing import beds_box, time_scan
from scanner.engine.passes import Verdict
from scanner.experiment import Experiment
from scanner.numerics import platforms
from scanner.numerics.settings import jax_settings

SAMPLE = 2**20


def pretend_gpus(count: int) -> list[jax.Device]:
    """They get a GPU's plans, workers and turns. Call this before JAX has started."""
    jax.config.update("jax_num_cpu_devices", count + 1)
    _, *gpus = jax.local_devices(backend="cpu")
    platforms.gpus, platforms.is_gpu = gpus.copy, gpus.__contains__
    return gpus


def answer_at_once(experiment: Experiment, device: jax.Device) -> None:
    """With the true verdicts of a sample, so that later passes and compression have their true work."""
    classifier, sample = Classifier(experiment.model), experiment.values_at(np.arange(SAMPLE))
    stage, given = classifier.passes[0], classifier.completed(sample)
    with jax_settings():
        verdicts = classifier.host.classify(stage.scheme, classifier.shared(stage), given, SAMPLE).verdicts

    @cache
    def answer(size: int) -> Verdict:
        return jax.device_put(jax.tree.map(lambda column: np.resize(column, size), verdicts), device)

    def executable(*recipe: object) -> Callable[..., tuple[Verdict, int]]:
        return lambda shared, points, count: (answer(len(points["R0"])), 0)

    backend.executable = executable  # type: ignore[assignment]


if __name__ == "__main__":
    (stand_in,), box = pretend_gpus(1), beds_box(64)
    answer_at_once(box, stand_in)
    timing = time_scan(box, 3, "gpu")
    print(timing.rate)
    print({name: round(seconds, 2) for name, seconds in timing.seconds.items()}, file=sys.stderr)
