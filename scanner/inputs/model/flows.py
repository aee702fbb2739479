"""The [flows] table and the equations that follow from it, or the [equations] as papers print them."""

import re
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from scanner.errors import suggestion
from scanner.inputs.model.keys import Key, find_axes, read_key
from scanner.inputs.model.scope import Formula, Piece, Scope, entries, read_formula
from scanner.inputs.model.tokens import is_single_term
from scanner.inputs.names import find_name, plain, without_latex
from scanner.inputs.place import Place
from scanner.inputs.schema import Schema, Whole, refuse_misplaced, within
from scanner.models.groups import MOST_CELLS

MAX_COMPARTMENTS = 100  # names, each of which may have groups
_KEY = r"(\w+)\s*(\[[^][]*\])?"
DERIVATIVE = re.compile(
    rf"d\s*{_KEY}\s*/\s*d\s*t|d/dt\s*{_KEY}|{_KEY}\s*['′’]|(\w+)['′’](\[.*\])|\\dot\s*\{{?\s*{_KEY}\}}?"
    rf"|\\[dt]?frac\{{\s*d\s*{_KEY}\s*\}}\{{\s*d\s*t\s*\}}"
)


class StayTable(Schema):
    after: object
    stages: Annotated[Whole, within(1, MOST_CELLS)]


class StatedFlow(NamedTuple):
    """A `Transfer` as the file has it. With `stages`, its `rate` is the mean time of the stay."""

    source: Key
    target: Key
    rate: Formula
    stages: int = 0

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}".strip()


def read_flows(given: object, scope: Scope, place: Place) -> tuple[list[str], list[StatedFlow]]:
    compartments: list[str] = []
    flows = []
    for key, rate, at in entries(given, place):
        refuse_misplaced(key, place)
        sides = _sides_of(key, at)
        for side in sides:
            if (side.name or side.subscripts) and find_name(side.name, compartments) is None:
                _add_compartment(side.name, compartments, scope, at)
        source, target = (side._replace(name=find_name(side.name, compartments) or "") for side in sides)
        stay = StayTable.check(rate, at) if isinstance(rate, Mapping) else None
        if stay and not source.name:
            raise at.error("a stay needs a compartment to stay in; for a delay write delayed(x, tau, 10)")
        formula = read_formula(stay.after if stay else rate, at)
        flows.append(StatedFlow(source, target, formula, stay.stages if stay else 0))
    if not flows:
        raise place.error('there are no flows; write them as "S -> I" = "beta*S*I"')
    find_axes(scope.indexing, ((end, flow.rate.place) for flow in flows for end in flow[:2] if end.name))
    return compartments, flows


def read_equations(given: object, scope: Scope, place: Place) -> dict[str, list[Piece]]:
    """By compartment. A key is a name, or a derivative written as "S'" or "dS/dt"."""
    pieces: dict[str, list[Piece]] = {}
    for text, rate, at in entries(given, place):
        refuse_misplaced(text, place)
        match = DERIVATIVE.fullmatch(" ".join(without_latex(text).replace("(t)", "").split()))
        key = read_key("".join(filter(None, match.groups())) if match else text, at)
        if not (name := find_name(key.name, pieces) if key.subscripts else None):
            _add_compartment(name := key.name, [*pieces], scope, at)
        pieces.setdefault(name, []).append((key, read_formula(rate, at)))
    if not pieces:
        raise place.error('there are no equations; write them as S = "A - d*S - beta*S*I"')
    find_axes(scope.indexing, ((key, formula.place) for own in pieces.values() for key, formula in own))
    return pieces


def _sides_of(key: str, place: Place) -> list[Key]:
    sides = [side.strip() for side in re.split(r"[-−–]{1,2}>|→", without_latex(key))]
    if len(sides) != 2 or plain(sides[0]) == plain(sides[1]):
        raise place.error('a flow joins two different compartments, as in "S -> I", or is "-> S" or "S ->"')
    return [read_key(side, place) for side in sides]


def _add_compartment(name: str, compartments: list[str], scope: Scope, place: Place) -> None:
    if len(compartments) == MAX_COMPARTMENTS:
        raise place.error(
            f"a model may name at most {MAX_COMPARTMENTS} compartments; for more, use [indices]"
        )
    scope.add_name(name, "compartment", place)
    compartments.append(name)


def named_flows(given: str | list[str], flows: list[StatedFlow], place: Place) -> list[StatedFlow]:
    """A name without subscripts stands for all."""

    def fits(wanted: Key, end: Key) -> bool:
        return plain(wanted.name) == plain(end.name) and wanted.subscripts in ((), end.subscripts)

    chosen = []
    for key in [given] if isinstance(given, str) else given:
        source, target = _sides_of(key, place)
        if not (found := [each for each in flows if fits(source, each.source) and fits(target, each.target)]):
            raise place.error(f"there is no flow {key!r}; {suggestion(key, map(str, flows))}")
        chosen += [flow for flow in found if flow not in chosen]
    if not chosen:
        raise place.error('name at least one flow, as in ["S -> I"]')
    return chosen


def equations_of(compartments: list[str], flows: list[StatedFlow]) -> list[str]:
    """Or the flows themselves, where sums of them would hide the groups that each holds for."""
    if not any(flow.stages or flow.source.subscripts or flow.target.subscripts for flow in flows):
        return [_equation(name, flows) for name in compartments]
    return [
        f"{flow}: {f'after {flow.rate.text}, in {flow.stages} stages' if flow.stages else flow.rate.text}"
        for flow in flows
    ]


def _equation(name: str, flows: list[StatedFlow]) -> str:
    terms = [
        ("+ " if flow.target.name == name else "- ")
        + (flow.rate.text if is_single_term(flow.rate.tokens) else f"({flow.rate.text})")
        for flow in flows
        if name in (flow.source.name, flow.target.name)
    ]
    right = " ".join(terms)
    return f"{name}' = {right[2:] if right[0] == '+' else '-' + right[2:]}"
