"""CPU devices that stand in for GPUs. As a program, it prints the result of `ceiling` or `lane_use`."""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import jax
import numpy as np

from scanner.backends.classifier import Classifier
from scanner.backends.xla import backend
from scanner.checks.timing import beds_box, time_scan
from scanner.engine.results import Verdict
from scanner.experiment import Experiment
from scanner.numerics import platforms
from scanner.numerics.platforms import jax_settings

SAMPLE = 2**20


def pretend_gpus(count: int) -> list[jax.Device]:
    """They get a GPU's plans, workers and turns. Call this before JAX has started."""
    jax.config.update("jax_num_cpu_devices", count + 1)
    cpu, *gpus = jax.local_devices(backend="cpu")
    platforms.cpus, platforms.gpus, platforms.is_gpu = [cpu].copy, gpus.copy, gpus.__contains__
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


def ceiling(gpu: jax.Device) -> float:
    """Points a second that the host can feed to a GPU."""
    box = beds_box(64)
    answer_at_once(box, gpu)
    return time_scan(box, 3, "gpu").rate


def lane_use(gpu: jax.Device) -> tuple[float, float]:
    """The share of the demo's lane-steps that are useful, and the share of them that 1,000 points take."""
    box = beds_box()
    sample = box.values_at(np.random.default_rng(0).choice(box.size, 1000))
    table = replace(box, varied={name: sample[name] for name in box.varied}, is_table=True)
    full, small = (time_scan(each, 1, "gpu", workers=1).work for each in (box, table))
    cost = small["lane_steps"] * table.size / (full["lane_steps"] * box.size)
    return full["run_steps"] / full["lane_steps"], cost


if __name__ == "__main__":
    print(json.dumps({"ceiling": ceiling, "lane_use": lane_use}[sys.argv[1]](*pretend_gpus(1))))
