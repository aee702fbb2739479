"""From what a user asks for to a bifurcation diagram."""

from collections.abc import Mapping

import numpy as np

from scanner.analysis.branches.diagram import BifurcationDiagram, bifurcation_diagram
from scanner.analysis.branches.mesh import ParameterLine
from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.inputs.experiment.outputs import read_output
from scanner.inputs.experiment.reader import point_values
from scanner.inputs.experiment.settings import solver_settings
from scanner.inputs.names import find_name, resolve_name
from scanner.inputs.numbers import vector
from scanner.inputs.place import Place
from scanner.models.contract import Model
from scanner.regimes import EXPLANATIONS, Reason

SAMPLES = 241


def diagram_for(
    model: Model,
    given: Mapping[str, object],
    vary: object,
    solver: Mapping[str, object] | None,
    y: str | None = None,
) -> BifurcationDiagram:
    name, grid = _range(model, vary)
    if find_name(name, given):
        raise InputError(f"{name} is both varied and fixed; keep one of the two")
    fixed = point_values(model, {**given, name: grid[0]})
    del fixed[name]
    settings = solver_settings(solver or {}, Place("solver"), model)
    formula = None if y is None else read_output(y, model, Place("y"))
    diagram = bifurcation_diagram(ParameterLine(model, fixed, name, grid, settings, formula))
    if not (diagram.branches or diagram.dots):
        why = diagram.mesh[0].limit_sets.reason if diagram.mesh else Reason.on_bifurcation
        raise InputError(f"there is nothing to draw, because all along this range {EXPLANATIONS[why]}")
    return diagram


def _range(model: Model, vary: object) -> tuple[str, Floats]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary: give one parameter with its range, as in {'b': (0.1, 0.7)}")
    ((word, span),) = vary.items()
    name = resolve_name(word, [*model.parameters, "R0"], "vary", model.aliases)
    place = Place("vary") / name
    is_log = isinstance(span, list | tuple) and len(span) == 3 and span[2] == "log"
    ends = np.sort(vector(span[:2] if is_log else span, place))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise place.error("a range is two different numbers, and perhaps 'log'")
    if is_log and ends[0] <= 0:
        raise place.error(f"a log range needs positive ends, got {ends[0]:g}")
    return name, (np.geomspace if is_log else np.linspace)(ends[0], ends[1], SAMPLES)
