"""The scanner's own numbers at random parameters, which guide the algebra and check what it finds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from scanner.arrays import Columns, Floats
from scanner.coordinates.building import system_of
from scanner.coordinates.special_cases import special_case
from scanner.errors import InputError
from scanner.formulas.contract import DEGREES, SHARES, Formula, Key, Problem, Sample, classes_of
from scanner.inputs.model.scope import Scope, read_formula
from scanner.inputs.place import Place
from scanner.models.degrees import Degrees
from scanner.models.evaluation import Formulas
from scanner.models.file_model import CellModel, FileModel
from scanner.models.network.compression import Classes
from scanner.models.network.model import NetworkModel
from scanner.models.values import Values
from scanner.theory.columns import rows
from scanner.theory.equilibria.centre_manifold import coefficients
from scanner.theory.equilibria.reproduction import free_states, in_domain, logs_of, next_generation, solved

TRIED, KEPT, FEWEST = 32, 5, 3  # points
SPREAD, FOR_ZERO = 0.25, (0.01, 0.05)  # in the logarithm of a default; and the range where that is zero
AGREEMENT = 1e-7  # relative
LONGEST = 20_000  # characters: nobody reads a longer formula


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
        if not self.model.derives_r0:
            return ones
        return solved(self.system, self.values | {"R0": ones}).values[self.model.transmission]

    @cached_property
    def _coefficients(self) -> Floats:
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

    def evaluated(self, formula: Formula) -> Floats:
        """By the scanner's own parser, so that the printed text is checked. NaN if it cannot be read."""
        known = dict[str | int, Floats | float](
            [*self.values.items(), *zip(self.logs.names, self.free.T, strict=True)]
        )
        known |= {order: float(np.power(DEGREES, order) @ SHARES) for order in range(1, len(DEGREES) - 1)}
        scope, place, names = Scope(), Place(), [f"x{at}" for at in range(len(formula.names))]
        for name in names:
            scope.add_name(name, "parameter", place)
        try:
            node = scope.add(read_formula(formula.plain if len(formula.text) <= LONGEST else "", place))
        except InputError:
            return np.nan * self.r0
        values = {name: known.get(own, np.nan) for name, own in zip(names, formula.names, strict=True)}
        return np.asarray(Formulas([node], ["the state"], {})([self.r0], Values(values))[0]) + 0 * self.r0

    def confirmed(self, found: dict[Key, Formula]) -> dict[Key, Formula]:
        """Those that agree at every point. A matrix stands or falls as a whole."""
        own = {key: self.evaluated(formula) for key, formula in found.items()}
        is_right = {key: self._agrees(key, own) for key in found}
        failed = {key[0] for key in found if not is_right[key]} - {"disease_free"}
        failed |= {key for key in "FV" if sum(at[0] == key for at in found) < len(self.rows) ** 2}
        failed |= {"F", "V"} if not self._reduction[1] else set()
        return {key: formula for key, formula in found.items() if is_right[key] and key[0] not in failed}

    @property
    def rows(self) -> list[str]:
        """Of F and V."""
        return list(dict.fromkeys(self.classes.get(name, (name,))[0] for name in self.diseased))

    @cached_property
    def _reduction(self) -> tuple[dict[str, Floats], bool]:
        """F and V on the means over the ends of edges, and whether R0 still follows from them."""
        places = [self.classes.get(name, (name, -1)) for name in self.diseased]
        members = np.equal.outer(self.rows, [name for name, _ in places])
        shares = np.r_[np.multiply(DEGREES, SHARES) / np.dot(DEGREES, SHARES), 1][[at for _, at in places]]
        own = {key: (members * shares) @ matrix @ members.T for key, matrix in self.matrices.items()}
        radius = np.abs(np.linalg.eigvals(np.linalg.solve(own["V"], own["F"]))).max(axis=1)
        return own, _are_close(radius, self.r0)

    def _agrees(self, key: Key, own: dict[Key, Floats]) -> bool:
        match key:
            case ("R0",):
                return _are_close(own[key], self.r0)
            case ("threshold",):
                return _are_close(own[key], self.threshold)
            case ("a" | "b" as name,):
                return _are_close(own[key], self._coefficients["ab".index(name)])
            case ("backward",):
                return (
                    ("a",) in own
                    and self._agrees(("a",), own)
                    and _are_close(np.sign(own[key]), np.sign(own["a",]))
                )
            case "backward", _:
                more, less = (own.get(("backward", side), np.nan) for side in ("more", "less"))
                return _are_close(np.sign(more - less), np.sign(own["backward",]))
            case "disease_free", name:
                return self._is_at_rest(name, own)
        matrix = self._reduction[0][key[0]]
        floor = 1e-12 * np.abs(self.matrices["F"]).max() + 1e-12 * np.abs(self.matrices["V"]).max()
        return _are_close(own[key], matrix[:, self.rows.index(key[1]), self.rows.index(key[2])], floor)

    def _is_at_rest(self, name: str, own: dict[Key, Floats]) -> bool:
        """The scanner has no amount for a compartment that only keeps count, but it has its rate."""
        cells, known = self.logs.model.compartments, dict(zip(self.logs.names, self.free.T, strict=True))
        names = [self.classes.get(cell, (cell,))[0] for cell in cells]
        if (cell := cells[at := names.index(name)]) in known:
            return _are_close(own["disease_free", name], known[cell], 1e-15 * self.free.max())
        state = np.array(
            [
                known.get(each, own.get(("disease_free", of), 0 * self.r0))
                for each, of in zip(cells, names, strict=True)
            ]
        )
        nudge = np.eye(len(cells))[at, :, None] * (state[at] + 1e-9 * self.free.max())
        rates = [
            self.logs.model.table(self.logs.model.field, y, Values(self.values))[at]
            for y in (state, state + nudge)
        ]
        return bool((np.abs(rates[0]) < AGREEMENT * np.abs(rates[1])).all())


def _are_close(found: Floats, expected: Floats, floor: float = 0) -> bool:
    """Wherever one is expected."""
    is_known = np.isfinite(expected)
    errors = np.abs(found - expected) - AGREEMENT * np.abs(expected)
    return bool(is_known.sum() >= FEWEST and (errors <= floor)[is_known].all())
