"""The [flows] table and the equations that follow from it, or the [equations] as papers print them."""

import re
from typing import NamedTuple

from scanner.errors import suggestion
from scanner.inputs.model.parser import is_single_term
from scanner.inputs.model.scope import Formula, Scope, entries, read_formula
from scanner.inputs.names import find_name, plain
from scanner.inputs.place import Place
from scanner.inputs.schema import refuse_misplaced

MAX_COMPARTMENTS = 100
DERIVATIVE = re.compile(r"d\s*(\w+)\s*/\s*dt|(\w+)\s*['′’]")


class StatedFlow(NamedTuple):
    """A `Transfer` as the file has it."""

    source: str
    target: str
    rate: Formula

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}".strip()


def read_flows(given: object, scope: Scope, place: Place) -> tuple[list[str], list[StatedFlow]]:
    compartments: list[str] = []
    flows = []
    for key, rate, at in entries(given, place):
        refuse_misplaced(key, place)
        sides = _sides_of(key, at)
        for side in filter(None, sides):
            if find_name(side, compartments) is None:
                _add_compartment(side, compartments, scope, at)
        source, target = (find_name(side, compartments) or "" for side in sides)
        flows.append(StatedFlow(source, target, read_formula(rate, at)))
    if not flows:
        raise place.error('there are no flows; write them as "S -> I" = "beta*S*I"')
    return compartments, flows


def read_equations(given: object, scope: Scope, place: Place) -> tuple[list[str], list[StatedFlow]]:
    """Each as a flow into its compartment. A key is a name, or a derivative written as "S'" or "dS/dt"."""
    compartments: list[str] = []
    flows = []
    for key, rate, at in entries(given, place):
        refuse_misplaced(key, place)
        name = match[1] or match[2] if (match := DERIVATIVE.fullmatch(key.strip())) else key
        _add_compartment(name, compartments, scope, at)
        flows.append(StatedFlow("", name, read_formula(rate, at)))
    if not flows:
        raise place.error('there are no equations; write them as S = "A - d*S - beta*S*I"')
    return compartments, flows


def _sides_of(key: str, place: Place) -> list[str]:
    sides = [side.strip() for side in re.split(r"[-−–]{1,2}>|→", key)]
    if len(sides) != 2 or plain(sides[0]) == plain(sides[1]):
        raise place.error('a flow joins two different compartments, as in "S -> I", or is "-> S" or "S ->"')
    return sides


def _add_compartment(name: str, compartments: list[str], scope: Scope, place: Place) -> None:
    if len(compartments) == MAX_COMPARTMENTS:
        raise place.error(f"a model may have at most {MAX_COMPARTMENTS} compartments")
    scope.add_name(name, "compartment", place)
    compartments.append(name)


def named_flows(given: str | list[str], flows: list[StatedFlow], place: Place) -> list[StatedFlow]:
    chosen = []
    for key in [given] if isinstance(given, str) else given:
        sides = list(map(plain, _sides_of(key, place)))
        if not (found := [flow for flow in flows if [plain(flow.source), plain(flow.target)] == sides]):
            raise place.error(f"there is no flow {key!r}; {suggestion(key, map(str, flows))}")
        chosen += [flow for flow in found if flow not in chosen]
    if not chosen:
        raise place.error('name at least one flow, as in ["S -> I"]')
    return chosen


def equation(name: str, flows: list[StatedFlow]) -> str:
    terms = [
        ("+ " if flow.target == name else "- ")
        + (flow.rate.text if is_single_term(flow.rate.tokens) else f"({flow.rate.text})")
        for flow in flows
        if name in (flow.source, flow.target)
    ]
    right = " ".join(terms)
    return f"{name}' = {right[2:] if right[0] == '+' else '-' + right[2:]}"
