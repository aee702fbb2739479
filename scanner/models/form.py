"""The one form of a model: the graph of its formulas, and its flows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.models.evaluation import Formulas
from scanner.models.expressions import ZERO, Expression, call, depending_on, digest_of, named, negative
from scanner.models.values import Amounts, Field, Values, array_library


class Transfer(NamedTuple):
    """A flow. An empty `source` is birth, and an empty `target` is death.

    Attributes:
        is_infection: The model names it as one of its new infections.
    """

    source: str
    target: str
    rate: Expression
    is_infection: bool = False

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}".strip()


class Infections(NamedTuple):
    """The inflow of new infections, unless it is what vanishes with the transmission rate; and in words."""

    field: Field | None
    words: str


@dataclass(frozen=True, eq=False)
class Form:
    """
    Attributes:
        rates: The derivative of each compartment, in the model's order.
        flows: Of which the rates are the sums. Empty where the derivatives were given as such.
        definitions: Named formulas, which outputs may use too.
        initial: The amounts of compartments at the start, from the parameters.
        data: Constant arrays, by name.
        opaque: A `field` that was written in Python. All rates are then entries of one opaque node.
    """

    rates: Mapping[str, Expression]
    flows: tuple[Transfer, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    data: Mapping[str, Floats] = field(default_factory=dict)
    opaque: Field | None = None

    @classmethod
    def of_field(cls, compartments: Sequence[str], function: Field) -> "Form":
        node = call("opaque", *map(named, compartments))
        rates = {name: Expression("entry", (node,), row) for row, name in enumerate(compartments)}
        return cls(rates, opaque=function)

    def function(self, results: Iterable[Expression]) -> Field:
        return Formulas(tuple(results), tuple(self.rates), self.data, self.opaque)

    @property
    def digest(self) -> str:
        """Of all that is computed, unless that is opaque."""
        flows = [(str(flow), flow.rate.digest, flow.is_infection) for flow in self.flows]
        tables = [[(name, node.digest) for name, node in each.items()] for each in (self.rates, self.initial)]
        return digest_of((flows, tables, [(name, array.tobytes()) for name, array in self.data.items()]))

    def infections(self, diseased: Sequence[str], transmission: str) -> Infections:
        """Where these compartments hold the infection, whether or not they are listed as infected."""
        if not self.flows:
            gains = partial(_gains, self.function(self.rates.values()), np.isin([*self.rates], diseased))
            words = f"the gains that need uninfected hosts, or {transmission}"
            return Infections(partial(gains, transmission), words)
        chosen = [flow for flow in self.flows if flow.is_infection] or infecting(self.flows, diseased)
        inflows = net_rates(self.rates, [flow._replace(source="") for flow in chosen])
        return Infections(self.function(inflows.values()), ", ".join(map(str, chosen)))


@dataclass(frozen=True)
class Outputs:
    """Quantities that a map shows beside the regime, such as deaths in a year.

    Attributes:
        formulas: The name and the text of each.
        results: Their nodes, in the model's own graph.
        names: The compartments that `function` and `passive_rates` take, in order.
        passive: Those that the results need, directly or not, but that do not feed back on the infection.
    """

    formulas: tuple[tuple[str, str], ...]
    results: tuple[Expression, ...]
    names: tuple[str, ...]
    passive: tuple[str, ...]
    function: Field = field(compare=False, repr=False)
    passive_rates: Field = field(compare=False, repr=False)


def net_rates(compartments: Iterable[str], flows: Iterable[Transfer]) -> dict[str, Expression]:
    """Inflow less outflow, for each compartment."""
    terms: dict[str, list[Expression]] = {name: [] for name in ("", *compartments)}
    for flow in flows:
        terms[flow.target].append(flow.rate)
        terms[flow.source].append(negative(flow.rate))
    return {name: call("sum", *own) if own else ZERO for name, own in terms.items() if name}


def infecting(flows: Iterable[Transfer], diseased: Sequence[str]) -> list[Transfer]:
    """Those that enter a disease compartment from elsewhere, at a rate that depends on one."""
    entering = [flow for flow in flows if flow.target in diseased and flow.source not in diseased]
    infectious = depending_on(diseased, *(flow.rate for flow in entering))
    return [flow for flow in entering if flow.rate in infectious]


def _gains(field: Field, is_diseased: Mask, transmission: str, y: Amounts, p: Values) -> Amounts:
    """The part of each disease compartment's rate that needs uninfected hosts, or else the transmission."""
    xp, kept = array_library([*y, *vars(p).values()]), is_diseased.tolist()
    with np.errstate(invalid="ignore"):
        whole = field(y, p)
        # No hosts at all would make 0/0 of S/(S + I), where only another stage is infected.
        few = 1e-13 * sum(amount for amount, is_kept in zip(y, kept, strict=True) if is_kept)
        hostless = field([amount if is_kept else few for amount, is_kept in zip(y, kept, strict=True)], p)
        untransmitted = field(y, Values(vars(p) | {transmission: 0 * p[transmission]}))
        return [
            is_kept * xp.fmax(xp.fmax(rate - alone, rate - without), 0)
            for is_kept, rate, alone, without in zip(kept, whole, hostless, untransmitted, strict=True)
        ]
