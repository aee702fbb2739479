"""What the MODEL argument stands for: a model, or all that an experiment or a map says of a point."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from scanner.cli.options import assignments
from scanner.experiment import Basins, Solver
from scanner.inputs.encoding import is_present, read_text
from scanner.inputs.experiment.reader import point_values, read_experiment, resolve_model
from scanner.inputs.experiment.settings import heeded
from scanner.inputs.names import find_name
from scanner.inputs.toml import parse_toml
from scanner.maps.provenance import basins_of, fixed_values, formulas_of, model_of, solver_of
from scanner.maps.reading import is_map, opened_map
from scanner.models import BUILT_IN
from scanner.models.contract import Model


@dataclass(frozen=True)
class Subject:
    model: Model
    values: dict[str, float] = field(default_factory=dict)
    solver: Solver = field(default_factory=Solver)
    basins: Basins | None = None
    outputs: dict[str, str] = field(default_factory=dict)

    @property
    def solver_changes(self) -> dict[str, object]:
        """The solver's settings that are not the defaults for this model."""
        if self.solver == Solver():
            return {}
        own, usual = (asdict(heeded(each, self.model)) for each in (self.solver, Solver()))
        return {key: value for key, value in own.items() if value != usual[key]}


def read_subject(source: str, words: list[str] | None = None, starts: int | None = None) -> Subject:
    """With a value for each parameter, and for R0 if that is given. `words` and `starts` overrule a file."""
    subject = _stored(source)
    model, given = subject.model, assignments(words)
    named = {find_name(name, [*model.parameters, "R0"]) for name in given}
    if named & {"R0", model.transmission}:
        named |= {"R0", model.transmission}
    inherited = {name: value for name, value in subject.values.items() if name not in named}
    basins = subject.basins if starts is None else replace(subject.basins or Basins(), starts=starts)
    return replace(subject, values=point_values(model, inherited | given), basins=basins)


def _stored(source: str) -> Subject:
    path = Path(source)
    if source not in BUILT_IN and is_map(path):
        with opened_map(path) as file:
            settings = solver_of(file.attrs), basins_of(file.attrs), formulas_of(file.attrs)
            return Subject(model_of(file.attrs), fixed_values(file.attrs), *settings)
    is_file = source not in BUILT_IN and is_present(path) and path.is_file()
    if is_file and "model" in parse_toml(read_text(path), str(path))[0]:
        scan = read_experiment(path)
        return Subject(scan.model, scan.fixed, scan.solver, scan.basins, scan.formulas)
    return Subject(resolve_model(source))
