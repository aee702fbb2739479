"""One model of the zoo: its first scan and its rate, beside the last release and a loop in SciPy."""

import json
import time
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray

import scanner
from experiments.benchmark.processes import ROOT, SCRATCH, cost_of_scan, last_release, rate_at
from experiments.brute_force.judge import follow, random_starts
from scanner.arrays import Columns
from scanner.backends.classifier import Classifier
from scanner.inputs.experiment.reader import resolve_model
from scanner.models.contract import Model
from scanner.models.values import Values

LOOPED, STARTS, SCATTER = 4, 8, 0.02
LEAST_POINTS, FORCED_POINTS = 4096, 1024
SECONDS = 1.2  # about what a scan lasts, unless those take longer


class Speeds(NamedTuple):
    """The `first_scans` and the `rates` are today's, and those of the last release."""

    first_scans: list[float]  # seconds
    rates: list[float]
    loop_rate: float
    undecided: float


def table_of(path: Path) -> Columns:
    table = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True, deletechars="")
    return {name: table[name] for name in table.dtype.names or ()}


def points_of(table: Columns) -> Columns:
    return {name: table[name] for name in takewhile("regime".__ne__, table)}


def near_rows(table: Columns, count: int) -> Columns:
    random = np.random.default_rng(0)
    rows = random.integers(len(table["regime"]), size=count)
    return {
        name: column[rows] * random.uniform(1 - SCATTER, 1 + SCATTER, count)
        for name, column in points_of(table).items()
    }


def scan_rate(model: Model, table: Columns) -> tuple[float, xarray.Dataset]:
    """With the last of the ever larger scans that measure it."""
    count, rates = FORCED_POINTS if model.forcing_period else LEAST_POINTS, []
    for _ in range(3):
        began = time.perf_counter()
        found = scanner.scan(model, points=near_rows(table, count), device="cpu")
        rates.append(count / (time.perf_counter() - began))
        count = max(count, int(SECONDS * max(rates)))
    return max(rates), found


def time_model(path: Path, cores: int) -> Speeds:
    model, table, trees = resolve_model(path), table_of(path), (ROOT, last_release())
    rows = points_of(table)
    np.savetxt(
        SCRATCH / "rows.csv",
        np.transpose([*rows.values()]),
        delimiter=",",
        header=",".join(rows),
        comments="",
    )
    text = f'model = {json.dumps(str(path))}\npoints = "rows.csv"'
    first_scans = [cost_of_scan(text, tree, is_cold=True).seconds for tree in trees]
    regimes = scan_rate(model, table)[1].regime
    sample = near_rows(table, regimes.size)
    rates = [rate_at(path, sample, tree) for tree in trees]
    looped = sum(_loop_seconds(model, {name: sample[name][at] for name in sample}) for at in range(LOOPED))
    return Speeds(
        first_scans, rates, cores * LOOPED / looped, float((regimes == scanner.Regime.undecided).mean())
    )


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
