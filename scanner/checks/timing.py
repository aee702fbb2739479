"""Timing a scan, or a rival to it, past its start-up."""

import json
import time
from typing import NamedTuple

import numpy as np

from scanner.backends.stopwatch import recording
from scanner.checks.baseline import Rival
from scanner.checks.reference import Score, read_reference, score
from scanner.experiment import Experiment
from scanner.files import scratch_folder
from scanner.inputs.experiment.reader import build_experiment
from scanner.maps.reading import attributes_of
from scanner.sweep.scan import sweep


class Timing(NamedTuple):
    rate: float  # points a second
    work: dict[str, float]  # for each point
    seconds: dict[str, float]  # of each activity in the last scan, summed over all threads


def beds_box(side: int = 32, solver: object = None) -> Experiment:
    """The box of experiments/beds.toml, which an installed package does not have."""
    axes = {
        "b": np.geomspace(0.01, 1, side),
        "mu1": np.linspace(12, 45, side),
        "alpha": np.linspace(0, 2, side),
        "R0": np.linspace(0.6, 1.6, side),
    }
    return build_experiment("saturated", axes=axes, solver=solver)


def time_scan(
    experiment: Experiment, repeats: int = 2, device: str = "auto", workers: int | None = None
) -> Timing:
    """The best of some whole scans, from the experiment to the finished file. The first pays the start-up."""
    seconds = []
    with scratch_folder() as folder:
        for _ in range(repeats):
            began = time.perf_counter()
            with recording() as activities:
                sweep(experiment, folder / "map.h5", overwrite=True, device=device, workers=workers)
            seconds.append(time.perf_counter() - began)
        work = json.loads(attributes_of(folder / "map.h5")["work"])
    shares = {name: count / experiment.size for name, count in work.items()}
    return Timing(experiment.size / min(seconds), shares, dict(activities))


def time_rival(regimes: Rival, experiment: Experiment, count: int, repeats: int = 1) -> float:
    """Points a second on a random sample of the grid. Score the rival first: that pays its start-up."""
    columns = experiment.values_at(np.random.default_rng(0).choice(experiment.size, count, replace=False))
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        regimes(columns)
        seconds.append(time.perf_counter() - began)
    return count / min(seconds)


def score_rival(regimes: Rival, model: str) -> Score:
    """By the regime alone, which is lenient: the scan must also get counts, levels and cycles right."""
    points, answers = read_reference(model)
    return score({"regime": regimes(points)}, answers)
