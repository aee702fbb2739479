"""Holding scans to the reference tables, whose answers another method computed, and a GPU to the CPU."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from scanner.arrays import Columns
from scanner.backends.classifier import LEAST_THOROUGH_ON_A_GPU, Classifier
from scanner.experiment import Experiment
from scanner.files import scratch_folder
from scanner.inputs.experiment.reader import build_experiment
from scanner.inputs.model.built_in import built_in
from scanner.maps.layers import LAYERS
from scanner.maps.reading import opened_map
from scanner.regimes import Regime
from scanner.sweep.scan import sweep

if TYPE_CHECKING:
    import xarray

EXACT = ("regime", "stable_free", "stable_endemic", "stable_cycles")
TOLERANCES = {"level": (1e-5, 0), "period": (0.01, 0), "peak": (0.02, 0), "log10_trough": (0.02, 0.05)}
MOST_UNDECIDED = 0.005


class Score(NamedTuple):
    """The numbers of the wrong and of the undecided rows, counted from 0."""

    rows: int
    wrong: list[int]
    undecided: list[int]

    @property
    def passes(self) -> bool:
        return not self.wrong and len(self.undecided) <= MOST_UNDECIDED * self.rows

    @property
    def share_right(self) -> float:
        return 1 - (len(self.wrong) + len(self.undecided)) / self.rows


def read_reference(model: str) -> tuple[Columns, Columns]:
    """The points, and the answers."""
    packaged = Path(__file__).with_name("tables")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "data" / "reference"
    with (folder / f"{model}.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    table = {
        name: np.array([Regime[row[name]] if name == "regime" else float(row[name] or "nan") for row in rows])
        for name in rows[0]
    }
    answers = {name: table.pop(name) for name in LAYERS if name in table}
    return table, answers


def score(layers: "Columns | xarray.Dataset", answers: Columns) -> Score:
    """Only the layers that are given are judged."""
    agrees = np.ones(len(answers["regime"]), bool)
    for name in answers.keys() & set(layers):
        relative, absolute = (0, 0) if name in EXACT else TOLERANCES[name]
        agrees &= np.isclose(np.asarray(layers[name]), answers[name], relative, absolute, equal_nan=True)
    is_undecided = np.asarray(layers["regime"]) == Regime.undecided
    return Score(
        len(agrees), np.flatnonzero(~agrees & ~is_undecided).tolist(), np.flatnonzero(is_undecided).tolist()
    )


def score_scan(
    model: str,
    solver: object = None,
    network: object = None,
    device: str = "auto",
    workers: int | None = None,
) -> Score:
    points, answers = read_reference(model)
    experiment = build_experiment(model, points=points, solver=solver, network=network)
    return score(_scanned_layers(experiment, device, workers), answers)


def score_against_cpu(experiment: Experiment, workers: int | None) -> Score:
    """A GPU's map, with the CPU's as the answers."""
    return score(_scanned_layers(experiment, "gpu", workers), _scanned_layers(experiment, "cpu", None))


def score_strict_passes(model: str, device: jax.Device) -> Score:
    """On the reference rows, repeated until they are too many to be left to the CPU."""
    points, answers = (
        {name: np.resize(column, LEAST_THOROUGH_ON_A_GPU) for name, column in table.items()}
        for table in read_reference(model)
    )
    return score(Classifier(built_in(model), device=device).examine(points)[0], answers)


def _scanned_layers(experiment: Experiment, device: str, workers: int | None) -> Columns:
    """Those that the reference tables judge, as flat columns."""
    with scratch_folder() as folder:
        sweep(experiment, folder / "map.h5", device=device, workers=workers)
        with opened_map(folder / "map.h5") as file:
            return {name: file[name][...].ravel() for name in (*EXACT, *TOLERANCES)}
