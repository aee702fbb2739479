"""The scanner's own numbers at random parameters, which guide the algebra and its check."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from scanner.arrays import Columns, Floats
from scanner.coordinates.building import system_of
from scanner.coordinates.special_cases import special_case
from scanner.formulas.contract import DEGREES, SHARES, Problem, Sample, classes_of
from scanner.models.degrees import Degrees
from scanner.models.file_model import CellModel, FileModel
from scanner.models.network.compression import Classes
from scanner.models.network.model import NetworkModel
from scanner.theory.columns import rows
from scanner.theory.equilibria.centre_manifold import coefficients
from scanner.theory.equilibria.reproduction import free_states, in_domain, logs_of, next_generation, solved

TRIED, KEPT, FEWEST = 32, 5, 3  # points
SPREAD, FOR_ZERO = 0.25, (0.01, 0.05)  # in the logarithm of a default; and the range where that is zero


def stand_in(model: FileModel, values: Mapping[str, float]) -> FileModel:
    """As a model file with these defaults, and on the few classes that stand in for any network."""
    if isinstance(model, NetworkModel):
        model = model.build(Classes.of(Degrees(np.array(DEGREES, float), np.array(SHARES))))
    parameters = {
        name: replace(own, default=values.get(name, own.default)) for name, own in model.parameters.items()
    }
    return model.with_form(model.form, kind="file", parameters=parameters)


class Numbers:
    """At the points that have a disease-free state and an R0. The `zeros` keep their default of zero."""

    def __init__(self, model: FileModel, zeros: list[str]) -> None:
        random, self.model, self.zeros = np.random.default_rng(0), model, zeros
        values = {
            name: at * np.exp(random.uniform(-SPREAD, SPREAD, TRIED))
            if at or name in zeros
            else random.uniform(*FOR_ZERO, TRIED)
            for name, at in model.defaults.items()
        }
        values |= {name: np.full(TRIED, model.defaults[name]) for name in values.keys() & model.form.switches}
        self.system = system_of(special_case(model, values))
        self.logs, self.classes = logs_of(self.system), classes_of(model.groups)
        free = self._free(values)
        infections, transitions, r0 = next_generation(self.system, values, np.nan_to_num(free))
        kept = np.flatnonzero(np.isfinite(free).all(axis=1) & np.isfinite(r0) & (r0 > 0))[:KEPT]
        self.values, self.free, self.r0 = rows(values, kept), free[kept], r0[kept]
        self.matrices = {"F": infections[kept], "V": transitions[kept]}
        self.diseased = [
            name for name, is_own in zip(self.logs.names, self.logs.diseased, strict=True) if is_own
        ]

    def __bool__(self) -> bool:
        return len(self.r0) >= FEWEST

    def _free(self, values: Columns) -> Floats:
        return free_states(self.logs, self.system.identity, *in_domain(self.logs, values))

    @cached_property
    def threshold(self) -> Floats:
        ones = np.ones(len(self.r0))
        if not self.model.solves_for_r0:
            return ones
        return solved(self.system, self.values | {"R0": ones}).values[self.model.transmission]

    @cached_property
    def coefficients(self) -> Floats:
        values = self.values | {self.model.transmission: self.threshold}
        points = ((rows(values, row), free) for row, free in enumerate(self._free(values)))
        return np.transpose(
            [coefficients(self.system, *at) if np.isfinite(at[1]).all() else [np.nan] * 2 for at in points]
        )

    def problem(self, signed: list[str]) -> Problem:
        model, logs, form = self.model, self.logs, self.model.form
        owners = logs.model.owners if isinstance(logs.model, CellModel) else {}
        inflows = model.infections_among([*dict.fromkeys(owners.get(at, at) for at in self.diseased)]).inflows
        values = {name: float(column[0]) for name, column in self.values.items()}
        free = dict(zip(logs.names, self.free[0].tolist(), strict=True))
        return Problem(
            *(form.rates, inflows, form.initial, form.data, form.groups),
            active=list(logs.names),
            diseased=self.diseased,
            levels=dict(zip(logs.names, logs.level_weights.tolist(), strict=True)),
            totals=[(dict(total.weights), total.given_by) for total in logs.structure.totals],
            transmission=model.transmission,
            signed=signed,
            zeros=self.zeros,
            sample=Sample(values, free, self.matrices["F"][0], float(self.threshold[0])),
        )

    @property
    def rows(self) -> list[str]:
        """Of F and V."""
        return list(dict.fromkeys(map(self.name_of, self.diseased)))

    @property
    def amounts(self) -> Columns:
        """Without infection, of the cells that bear on it."""
        return dict(zip(self.logs.names, self.free.T, strict=True))

    def name_of(self, cell: str) -> str:
        """One for all classes of a network."""
        return self.classes.get(cell, (cell,))[0]
