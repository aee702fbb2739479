"""A slice of each unforced model of the zoo, and how much of its map the curves explain."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import xarray

import scanner
from experiments.benchmark.processes import ROOT, ZOO
from scanner.arrays import Floats, Mask
from scanner.theory.curves.diagram import OF_EQUILIBRIA

Range = tuple[float, float] | tuple[float, float, str]
# Each reaches across the regimes of the model's table.
SLICES: dict[str, dict[str, Range]] = {
    "allee": {"alpha": (0.02, 0.3), "sigma": (1, 8)},
    "beds_imported": {"b": (0.01, 1, "log"), "beta": (0.08, 0.35)},
    "boosting": {"kappa": (0.03, 0.4), "nu": (0.1, 100, "log")},
    "cholera": {"e": (1, 30, "log"), "a": (0.1, 3)},
    "cross_immunity": {"beta2": (0.4, 4.1), "beta1": (0.3, 4)},
    "exclusion": {"beta2": (0.5, 7), "beta1": (0.3, 4)},
    "food_chain": {"d2": (0.005, 0.03), "b1": (1.5, 2.6)},
    "head_counts": {"omega": (0.001, 0.1, "log"), "beta": (0.02, 1)},
    "host_extinction": {"alpha": (0.1, 2), "beta": (0.5, 5)},
    "imitation": {"kappa": (0.01, 3, "log"), "omega": (1, 300, "log")},
    "imported": {"p": (0, 0.1), "beta": (0.001, 0.05)},
    "malaria": {"m": (0.1, 10, "log"), "a": (0.01, 0.3)},
    "malaria_seven": {"delta_h": (1e-5, 6e-4), "sigma_v": (0.4, 0.7)},
    "malaria_two_equations": {"m": (0.1, 10, "log"), "a": (0.01, 0.3)},
    "power_incidence": {"p": (0.7, 2.5), "beta": (0.5, 40, "log")},
    "predation": {"K": (0.2, 15), "gamma": (0.5, 3)},
    "r0_as_input": {"sigma": (0.5, 5), "R0": (0.3, 5)},
    "rabies": {"K": (0.3, 20), "beta": (30, 150)},
    "regulated_host": {"alpha": (0.3, 4), "beta": (0.001, 0.1, "log")},
    "reinfection": {"p": (0, 1), "beta": (1, 15)},
    "rival_strains": {"betaB": (0.55, 5.1), "betaA": (0.5, 5)},
    "seirs": {"omega": (1e-4, 0.1, "log"), "beta": (0.03, 1)},
    "superinfection": {"beta2": (0.5, 10), "beta1": (0.3, 10)},
    "vertical": {"by": (0.05, 1), "beta": (0.01, 3)},
    "within_host": {"r": (0.01, 12, "log"), "N": (200, 5000)},
}
BEDS: dict[Path, dict[str, Range]] = {
    ROOT / "data/cases/admissions.toml": {"B": (1, 3000, "log"), "R0": (0.3, 2)},
    ROOT / "experiments/models/saturated.toml": {"b": (0.01, 1, "log"), "R0": (0.3, 2)},
}
# The kinds of curve across which each count can change. A cycle can also end on a fold or be invaded.
CAUSES = {
    "stable_free": ("transcritical", "homoclinic"),
    "stable_endemic": OF_EQUILIBRIA,
    "stable_cycles": (*OF_EQUILIBRIA, "homoclinic", "cycle-fold", "period-doubling", "torus"),
}


def experiment_text(model: Path, axes: dict[str, Range], count: int) -> str:
    lines = (
        f'{name} = {{ start = {at[0]}, stop = {at[1]}, num = {count}, scale = "{[*at, "linear"][2]}" }}'
        for name, at in axes.items()
    )
    return "\n".join([f"model = {json.dumps(str(model))}", "[axes]", *lines])


def zoo_slice(name: str, count: int) -> str:
    return experiment_text(ZOO / f"{name}.toml", SLICES[name], count)


def explained(found: xarray.Dataset, curves: scanner.Curves) -> Counter[str]:
    """Of the pairs of decided neighbours whose attractors differ, how many have each outcome.

    A pair is `right` if, for each count that differs, a curve that can change it passes between the two.
    """
    assert curves.y is not None
    found, outcomes = found.transpose(curves.x, curves.y), Counter[str]()
    grids = found[curves.x].values, found[curves.y].values
    for axis in (0, 1):
        layers = {name: np.moveaxis(found[name].values, axis, 0) for name in map(str, found.data_vars)}
        differs = {name: layer[1:] != layer[:-1] for name, layer in layers.items() if "stable" in name}
        is_decided = layers["reason"] == 0
        is_pair = np.any([*differs.values()], axis=0) & is_decided[1:] & is_decided[:-1]
        is_right = is_pair & ~differs.get("stable_irregular", ~is_pair)
        is_wild = is_pair & ~is_right
        for name, kinds in CAUSES.items():
            lines = [np.column_stack([on.x, on.y]) for on in curves.curves if on.kind in kinds]
            is_right &= ~differs[name] | _crossed(grids, axis, lines)
        outcomes.update(
            right=is_right.sum(), irregular=is_wild.sum(), other=(is_pair & ~is_right & ~is_wild).sum()
        )
    return outcomes


def _crossed(grids: tuple[Floats, Floats], axis: int, lines: list[Floats]) -> Mask:
    """For each pair of neighbours along an axis, whether a line passes between them or through one."""
    along, across = grids[axis], grids[1 - axis]
    found, slack = np.zeros((len(along) - 1, len(across)), bool), 1e-4 * np.diff(along)
    for line in lines:
        heights = line[:, 1 - axis] - across[:, None]
        row, before = np.nonzero((heights[:, :-1] * heights[:, 1:] <= 0) & (np.diff(heights) != 0))
        share = heights[row, before] / (heights[row, before] - heights[row, before + 1])
        at = line[before, axis] + share * np.diff(line[:, axis])[before]
        pair, which = np.nonzero((at >= (along[:-1] - slack)[:, None]) & (at <= (along[1:] + slack)[:, None]))
        found[pair, row[which]] = True
    return found
