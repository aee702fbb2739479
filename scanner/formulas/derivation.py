"""`scanner.derive`: the formulas that were found and confirmed, as text, as LaTeX and as data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scanner.errors import working_on
from scanner.formulas import worker
from scanner.formulas.contract import Formula, Key
from scanner.formulas.layout import as_latex, as_text
from scanner.inputs.experiment.reader import point_values, resolve_model
from scanner.models.contract import Model
from scanner.models.file_model import FileModel
from scanner.models.network.model import NetworkModel

MOST_CELLS = 400
SCALARS = "R0", "threshold", "a", "b", "backward"
NAMES = {"disease_free": "the disease-free state", "threshold": "the threshold"}


@dataclass(frozen=True)
class Derivation:
    """Formulas of the parameters, in the syntax of model files. One that was not found is None.

    Printing it gives the text of `scanner derive`.

    Attributes:
        disease_free: The amount in each compartment.
        compartments: The rows and columns of `F` and `V`.
        threshold: The value of the `transmission` parameter at which R0 is 1.
        a, b: The coefficients of Castillo-Chavez and Song (2004) there. Beside the threshold the infected
            level x obeys x' = a x²/2 + b (transmission - threshold) x.
        backward: It is positive just where a is, and so where the bifurcation is backward.
        notes: What was assumed, and why a formula is missing.
    """

    model: str
    transmission: str
    disease_free: dict[str, str | None] | None = None
    compartments: list[str] = field(default_factory=list)
    F: list[list[str]] | None = None
    V: list[list[str]] | None = None
    R0: str | None = None
    threshold: str | None = None
    a: str | None = None
    b: str | None = None
    backward: str | None = None
    notes: list[str] = field(default_factory=list)
    _formulas: dict[Key, Formula] = field(default_factory=dict, repr=False)

    def to_latex(self) -> str:
        """What `scanner derive --latex` prints. It needs the package amsmath."""
        return as_latex(self._formulas, self.compartments, self.transmission, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """What `scanner derive --json` prints."""
        content = {key: value for key, value in asdict(self).items() if key != "_formulas"}
        return content | {"latex": self.to_latex()}

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def __str__(self) -> str:
        return as_text(self._formulas, self.compartments, self.transmission, self.notes)


def derive(
    model: str | Path | Model,
    parameters: Mapping[str, object] | None = None,
    *,
    network: object = None,
    data: Mapping[str, object] | None = None,
) -> Derivation:
    """The disease-free state, F, V, R0 and the condition for a backward bifurcation, as formulas.

    Each is checked against the scanner's own numbers at random parameters. The algebra gets 20 seconds.

    Args:
        model: A built-in name or the path of a model file.
        parameters: Values near which the formulas must hold, if not the defaults. They stay symbols, but
            choose the side of a `min` or `max`.
        network: As for `scan`. The formulas are in the moments of the degrees, and so the same for any.
        data: As for `scan`. Data enter as numbers.
    """
    resolved = resolve_model(model, network, data)
    values = point_values(resolved, parameters or {})
    try:
        with np.errstate(all="ignore"):
            return _derived(resolved, values)
    except _Obstacle as cause:
        return Derivation(
            resolved.name, resolved.transmission, notes=[f"There are no formulas, since {cause}."]
        )


class _Obstacle(Exception):
    """Why a model has no formulas at all."""


def _checked(model: Model, values: Mapping[str, float]) -> FileModel:
    from scanner.formulas.numbers import stand_in  # the first need of JAX

    if not isinstance(model, FileModel):
        raise _Obstacle("a field in Python shows the scanner none; write the model as a file")
    if model.forcing_period:
        raise _Obstacle("under seasons R0 comes from a whole period's flow, and is known only as a number")
    if isinstance(model, NetworkModel) and model.groups.tells_degrees_apart:
        raise _Obstacle("the model treats single degrees apart, which their moments cannot describe")
    own = stand_in(model, values)
    if own.groups.size_of(own.compartments) > MOST_CELLS:
        raise _Obstacle(f"the model has more than {MOST_CELLS} compartments")
    return own


def _derived(given: Model, values: Mapping[str, float]) -> Derivation:
    from scanner.formulas import check
    from scanner.formulas.numbers import Numbers

    model = _checked(given, values)
    zeros = [name for name, value in model.defaults.items() if value == 0]
    working_on("Computing R0 at random parameters")
    numbers = Numbers(model, [])
    if not numbers and not (zeros and (numbers := Numbers(model, zeros))):
        raise _Obstacle("near these values the model has no disease-free state with a finite, positive R0")
    # A file that states no domain has "real", so only a built-in model means anything by it.
    is_stated = given.kind == "built-in"
    signed = [
        name
        for name, own in model.parameters.items()
        if own.domain == "real" and (own.default < 0 or is_stated)
    ]
    working_on("Deriving the formulas")
    received = dict(worker.formulas_of(numbers.problem(signed)))
    found = {key: formula for key, formula in received.items() if formula}
    working_on("Checking the formulas")
    confirmed = check.confirmed(numbers, found)

    def closed(*key: str) -> str | None:
        """F and V are shown even with the amounts of hosts in them, but not handed out."""
        own = confirmed.get(key)
        return (
            own.text
            if own and all(isinstance(at, int) or at in model.parameters for at in own.names)
            else None
        )

    def matrix(key: str) -> list[list[str]] | None:
        entries = [[closed(key, row, column) or "" for column in numbers.rows] for row in numbers.rows]
        return entries if all(map(all, entries)) else None

    cells = dict.fromkeys(map(numbers.name_of, numbers.logs.model.compartments))
    active = set(map(numbers.name_of, numbers.logs.names))
    amounts = {cell: closed("disease_free", cell) for cell in cells}
    amounts = {cell: own for cell, own in amounts.items() if own or cell in active}
    order = [("disease_free", cell) for cell in amounts]
    notes = _notes(model, numbers.zeros, signed, worker.KINKS in received) if confirmed else []
    lacking = [key for key in ("F", "V", *SCALARS[:-1]) if not any(at[0] == key for at in confirmed)]
    if not model.transmission:
        lacking = [key for key in lacking if key in ("F", "V", "R0")]
        notes.append("For the threshold and the direction of the bifurcation, name the `transmission`.")
    lacking = ["disease_free"] * (not all(amounts.values())) + lacking
    if lacking:
        within = "" if worker.DONE in received else f" within {worker.PATIENCE:g} seconds"
        notes.append(
            f"No closed form was found{within} for {', '.join(NAMES.get(key, key) for key in lacking)}."
        )
    if "R0" in lacking and "F" not in lacking:
        notes.append("R0 is the largest eigenvalue of F times the inverse of V.")
    elif "threshold" in lacking and str(closed("R0")).startswith("max("):
        notes.append("Each strain has a threshold of its own, which `scanner curves` finds.")
    r0, threshold, a, b, backward = map(closed, SCALARS)
    shown = {key: confirmed[key] for key in (*order, *confirmed) if key in confirmed}
    head = given.name, model.transmission, amounts, numbers.rows, matrix("F"), matrix("V")
    return Derivation(*head, r0, threshold, a, b, backward, notes, shown)


def _notes(model: FileModel, zeros: list[str], signed: list[str], has_kinks: bool) -> list[str]:
    notes = [f"Parameters are taken as positive{', but for ' * bool(signed)}{', '.join(signed)}."]
    notes += ["The formulas hold where the hosts settle on this disease-free state."]
    notes += [f"These are held at 0, or there would be no R0: {', '.join(zeros)}."] * bool(zeros)
    notes += [
        "Each min, max, step or where is on the side that it takes for few infected, near the values at hand."
    ] * has_kinks
    notes += ["F and V act on the means over the ends of edges."] * bool(model.groups.degree)
    return [*notes, "Each formula agrees with the scanner's own numbers at random parameters."]
