"""The [equations] table: derivatives as papers print them."""

import re

from scanner.inputs.model.flows import add_compartment
from scanner.inputs.model.scope import Formula, Scope, entries, read_formula
from scanner.inputs.place import Place
from scanner.inputs.schema import refuse_misplaced

DERIVATIVE = re.compile(r"d\s*(\w+)\s*/\s*dt|(\w+)\s*['′’]")


def read_equations(given: object, scope: Scope, place: Place) -> dict[str, Formula]:
    """A key is a compartment's name, or its derivative written as "S'" or "dS/dt"."""
    compartments: list[str] = []
    equations = {}
    for key, rate, at in entries(given, place):
        refuse_misplaced(key, place)
        name = match[1] or match[2] if (match := DERIVATIVE.fullmatch(key.strip())) else key
        add_compartment(name, compartments, scope, at)
        equations[name] = read_formula(rate, at)
    if not equations:
        raise place.error('there are no equations; write them as S = "A - d*S - beta*S*I"')
    return equations
