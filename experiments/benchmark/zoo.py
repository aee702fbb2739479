"""One model of the zoo: its first scan, its rate, and that of a loop in SciPy."""

import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import scanner
from experiments.benchmark.processes import SCRATCH, cost_of_scan
from experiments.brute_force.judge import follow, random_starts
from scanner.arrays import Columns
from scanner.backends.classifier import Classifier
from scanner.inputs.experiment.reader import resolve_model
from scanner.models.contract import Model
from scanner.models.values import Values

LOOPED, STARTS, SCATTER = 8, 8, 0.02
LEAST_POINTS, SECONDS = 4096, 3  # a scan lasts about so long, or opening and closing its map would count


class Speeds(NamedTuple):
    first_scan: float  # seconds
    rate: float
    loop_rate: float
    undecided: float


def table_of(path: Path) -> Columns:
    table = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True, deletechars="")
    return {name: table[name] for name in table.dtype.names or ()}


def time_model(path: Path, cores: int) -> Speeds:
    """The points are scattered about the rows of the model's table."""
    table = table_of(path)
    every = list(table)
    names, random = every[: every.index("regime")], np.random.default_rng(0)
    rows = np.column_stack([table[name] for name in names])
    np.savetxt(SCRATCH / "rows.csv", rows, delimiter=",", header=",".join(names), comments="")
    first_scan = cost_of_scan(f'model = {json.dumps(str(path))}\npoints = "rows.csv"', is_cold=True).seconds

    model, count, rates = resolve_model(path), LEAST_POINTS, []
    for _ in range(4):
        sample = random.choice(rows, count) * random.uniform(1 - SCATTER, 1 + SCATTER, (count, len(names)))
        began = time.perf_counter()
        found = scanner.scan(model, points=dict(zip(names, sample.T, strict=True)), device="cpu")
        rates.append(count / (time.perf_counter() - began))
        count = max(LEAST_POINTS, int(SECONDS * rates[-1]))
    looped = sum(_loop_seconds(model, dict(zip(names, row, strict=True))) for row in sample[:LOOPED])
    undecided = float((found.regime == scanner.Regime.undecided).mean())
    return Speeds(first_scan, max(rates), cores * LOOPED / looped, undecided)


def _loop_seconds(model: Model, given: dict[str, float]) -> float:
    """The starts are integrated together, and only until they have settled."""
    classifier = Classifier(model)
    row, details = classifier.examine(given)
    values = model.defaults | given | {model.transmission: float(row[model.transmission][0])}
    values = {name: float(values[name]) for name in model.parameters}
    starts = random_starts(model, float(details.population[0]), STARTS)
    for total in classifier.system.structure.totals if classifier.system.structure else ():
        weights = np.array([total.weights.get(name, 0) for name in model.compartments])
        starts[:, weights > 0] *= float(total.size(Values(values))) / (starts @ weights)[:, None]
    if classifier.system.structure:
        is_share = np.isin(model.compartments, classifier.system.structure.bounded)
        starts[:, is_share] = starts[:, is_share].clip(max=0.99)
    rate = np.median(np.abs(np.array(model.field(list(starts.T), Values(values))) / starts.T))
    began = time.perf_counter()
    follow(model, values, starts, 100 / rate, rounds=8)
    return time.perf_counter() - began
