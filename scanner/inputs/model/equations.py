"""The [equations] table: derivatives as papers print them."""

import re
from collections.abc import Sequence

import numpy as np

from scanner.inputs.model.flows import add_compartment
from scanner.inputs.model.formulas import array_library
from scanner.inputs.model.scope import Formula, Scope, entries, read_formula
from scanner.inputs.place import Place
from scanner.inputs.schema import refuse_misplaced
from scanner.models.contract import Amounts, Field, Values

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


def infections_in(field: Field, is_carrier: Sequence[bool], transmission: str) -> Field:
    """The gain of each carrier that needs uninfected hosts, or else the transmission rate."""

    def infections(y: Amounts, p: Values) -> Amounts:
        xp = array_library([*y, *vars(p).values()])
        alone = [amount * carries for amount, carries in zip(y, is_carrier, strict=True)]
        with np.errstate(invalid="ignore"):
            rates = (
                field(y, p),
                field(alone, p),
                field(y, Values(vars(p) | {transmission: 0 * p[transmission]})),
            )
            return [
                carries * xp.fmax(xp.fmax(whole - hostless, whole - untransmitted), 0)
                for carries, whole, hostless, untransmitted in zip(is_carrier, *rates, strict=True)
            ]

    return infections
