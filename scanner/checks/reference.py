"""The reference tables: points with their right answers, computed by another method."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scanner.arrays import Columns
from scanner.maps.layers import LAYERS
from scanner.regimes import Regime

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
