"""What the MODEL argument stands for: a model, or all that an experiment or a map says of a point."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from scanner.cli.options import assignments
from scanner.errors import InputError, notice
from scanner.experiment import DRAW, Basins, Draws, Sampling, Solver
from scanner.inputs.experiment.reader import is_experiment, point_values, read_experiment, resolve_model
from scanner.inputs.experiment.settings import heeded
from scanner.inputs.names import find_name
from scanner.inputs.numbers import number
from scanner.inputs.place import Place
from scanner.maps.provenance import basins_of, fixed_values, formulas_of, model_of, outline_of, solver_of
from scanner.maps.reading import is_map, opened_map
from scanner.models import BUILT_IN
from scanner.models.contract import Model
from scanner.models.form import Stated


@dataclass(frozen=True)
class Subject:
    model: Model
    values: dict[str, float] = field(default_factory=dict)
    solver: Solver = field(default_factory=Solver)
    basins: Basins | None = None
    outputs: Stated = field(default_factory=dict)

    @property
    def solver_changes(self) -> dict[str, object]:
        """The solver's settings that are not the defaults for this model."""
        if self.solver == Solver():
            return {}
        own, usual = (asdict(heeded(each, self.model)) for each in (self.solver, Solver()))
        return {key: value for key, value in own.items() if value != usual[key]}


def read_subject(source: str, words: list[str] | None = None, starts: int | None = None) -> Subject:
    """With a value for each parameter, and for R0 if that is given. `words` and `starts` overrule a file."""
    (subject, sampling), given = _stored(source), assignments(words)
    model = subject.model
    if sampling and sampling.draws:
        subject = replace(subject, values=subject.values | _uncertain(sampling, sampling.draws, given, model))
    named = _displaced(model, given)
    inherited = {name: value for name, value in subject.values.items() if name not in named}
    basins = subject.basins if starts is None else replace(subject.basins or Basins(), starts=starts)
    return replace(subject, values=point_values(model, inherited | given), basins=basins)


def _displaced(model: Model, given: dict[str, str]) -> set[str | None]:
    named, twins = {find_name(name, [*model.parameters, "R0"]) for name in given}, {"R0", model.transmission}
    return named | twins if named & twins else named


def _uncertain(sampling: Sampling, draws: Draws, given: dict[str, str], model: Model) -> dict[str, float]:
    """Their values in the draw that is given, which is then removed; or else their medians."""
    if DRAW not in given:
        if left := [name for name in draws.medians if name not in _displaced(model, given)]:
            notice(f"The uncertain parameters are at their medians ({', '.join(left)}); draw=0 takes a draw.")
        return draws.medians
    if (chosen := number(given.pop(DRAW), Place(DRAW))) not in sampling.varied[DRAW]:
        raise InputError(f"draw: need a whole number from 0 to {len(draws.weights) - 1}, got {chosen:g}")
    return {name: float(value) for name, value in sampling.drawn({DRAW: np.array(chosen)}).items()}


def _stored(source: str) -> tuple[Subject, Sampling | None]:
    path = Path(source)
    if source not in BUILT_IN and is_map(path):
        with opened_map(path) as file:
            settings = solver_of(file.attrs), basins_of(file.attrs), formulas_of(file.attrs)
            outline = outline_of(file) if "draws" in file.attrs else None
            return Subject(model_of(file.attrs), fixed_values(file.attrs), *settings), outline
    if is_experiment(source):
        scan = read_experiment(path)
        return Subject(scan.model, scan.fixed, scan.solver, scan.basins, scan.formulas), scan
    return Subject(resolve_model(source)), None
