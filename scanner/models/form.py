"""The one form of a model: the graph of its formulas, and its flows."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.models.evaluation import Formulas
from scanner.models.expressions import (
    ZERO,
    Expression,
    Indices,
    call,
    depending_on,
    digest_of,
    named,
    names_in,
    negative,
    nodes_of,
)
from scanner.models.groups import Groups
from scanner.models.values import Amount, Amounts, Field, Values, array_library

TAKES = "mean", "min", "max"  # of an output over time
Stated = dict[str, str | dict[str, str]]  # outputs as an experiment gives them


class Transfer(NamedTuple):
    """A flow. An empty `source` is birth, and an empty `target` is death.

    Attributes:
        rate: At which the source loses, in the source's own indices.
        is_infection: True if the model names it as one of its new infections; False if it cannot be one.
        gain: At which the target gains, in the target's indices. None where that is the `rate`.
    """

    source: str
    target: str
    rate: Expression
    is_infection: bool | None = None
    gain: Expression | None = None

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}".strip()


class Infections(NamedTuple):
    """The inflow of new infections, unless it is what vanishes with the transmission rate; and in words.

    Flows give it as a node for each compartment too.
    """

    field: Field | None
    words: str
    inflows: Mapping[str, Expression] | None = None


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
        groups: The indices of the compartments that have any.
        histories: What each compartment delays that stands for a delay.
    """

    rates: Mapping[str, Expression]
    flows: tuple[Transfer, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    data: Mapping[str, Floats] = field(default_factory=dict)
    opaque: Field | None = None
    groups: Groups = field(default_factory=Groups)
    histories: Mapping[str, Expression] = field(default_factory=dict)

    @classmethod
    def of_field(cls, compartments: Sequence[str], function: Field) -> "Form":
        node = call("opaque", *map(named, compartments))
        rates = {name: Expression("entry", (node,), row) for row, name in enumerate(compartments)}
        return cls(rates, opaque=function)

    def function(self, results: Iterable[Expression], axes: Sequence[Indices] = ()) -> Field:
        rank = len(self.groups.of(next(iter(self.rates))))
        return Formulas(tuple(results), tuple(self.rates), self.data, self.opaque, rank, axes)

    def field_of(self, rates: Mapping[str, Expression]) -> Field:
        """It gives an array in the shape of each of these compartments."""
        return self.function(rates.values(), tuple(map(self.groups.of, rates)) if self.groups.axes else ())

    def mapped(self, change: Callable[[Expression], Expression]) -> "Form":
        """With each of its formulas of the state changed so."""

        def each_of(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
            return {name: change(node) for name, node in formulas.items()}

        flows = (
            flow._replace(rate=change(flow.rate), gain=flow.gain and change(flow.gain)) for flow in self.flows
        )
        return replace(
            self, rates=each_of(self.rates), flows=tuple(flows), definitions=each_of(self.definitions)
        )

    @cached_property
    def digest(self) -> str:
        """Of all that is computed, unless that is opaque."""
        flows = [(str(flow), flow.rate.digest, flow.is_infection) for flow in self.flows]
        tables = [[(name, node.digest) for name, node in each.items()] for each in (self.rates, self.initial)]
        data = [(name, hashlib.sha256(array.tobytes()).digest()) for name, array in self.data.items()]
        return digest_of((flows, tables, data, self.groups))

    def infections(self, diseased: Sequence[str], transmission: str) -> Infections:
        """Where these compartments hold the infection, whether or not they are listed as infected."""
        if not self.flows:
            gains = partial(_gains, self.field_of(self.rates), np.isin([*self.rates], diseased), self.ranks)
            words = f"the gains that need uninfected hosts{f', or {transmission}' * bool(transmission)}"
            return Infections(partial(gains, transmission), words)
        chosen = [flow for flow in self.flows if flow.is_infection] or infecting(self.flows, diseased)
        inflows = net_rates(self.rates, [flow._replace(source="") for flow in chosen])
        return Infections(self.field_of(inflows), ", ".join(dict.fromkeys(map(str, chosen))), inflows)

    @cached_property
    def switches(self) -> set[str]:
        """The parameters that choose a piece of a formula: however little they move, it may be another."""
        varying = depending_on(self.rates, *self.rates.values())
        jumps = (node for node in nodes_of(*self.rates.values()) if node.kind in ("sign", "step"))
        return {*names_in(*(node for node in jumps if node not in varying))}

    @property
    def ranks(self) -> list[int]:
        return [len(self.groups.of(name)) for name in self.rates]


@dataclass(frozen=True)
class Outputs:
    """Quantities that a map shows beside the regime, such as deaths in a year.

    Attributes:
        formulas: The name and the text of each.
        takes: Which of the `TAKES` each is.
        results: Their nodes, in the model's own graph.
        names: The compartments or cells that `function` and `passive_rates` take, as one array.
        passive: Those that the results need, directly or not, but that do not feed back on the infection.
    """

    formulas: tuple[tuple[str, str], ...]
    takes: tuple[str, ...]
    results: tuple[Expression, ...]
    names: tuple[str, ...]
    passive: tuple[str, ...]
    function: Callable[[Amount, Values], Amounts] = field(compare=False, repr=False)
    passive_rates: Callable[[Amount, Values], Amount] = field(compare=False, repr=False)

    @property
    def stated(self) -> Stated:
        pairs = zip(self.formulas, self.takes, strict=True)
        return {name: text if take == "mean" else {"of": text, "take": take} for (name, text), take in pairs}


def net_rates(compartments: Iterable[str], flows: Iterable[Transfer]) -> dict[str, Expression]:
    """Inflow less outflow, for each compartment."""
    terms: dict[str, list[Expression]] = {name: [] for name in ("", *compartments)}
    for flow in flows:
        terms[flow.target].append(flow.gain or flow.rate)
        terms[flow.source].append(negative(flow.rate))
    return {name: call("sum", *own) if own else ZERO for name, own in terms.items() if name}


def infecting(flows: Iterable[Transfer], diseased: Sequence[str]) -> list[Transfer]:
    """Those that enter a disease compartment from elsewhere, at a rate that depends on one."""
    entering = [flow for flow in flows if flow.target in diseased and flow.source not in diseased]
    entering = [flow for flow in entering if flow.is_infection is not False]
    infectious = depending_on(diseased, *(flow.rate for flow in entering))
    return [flow for flow in entering if flow.rate in infectious]


def _gains(
    field: Field, is_diseased: Mask, ranks: Sequence[int], transmission: str, y: Amounts, p: Values
) -> Amounts:
    """The part of each disease compartment's rate that needs uninfected hosts, or else the transmission."""
    xp, kept = array_library([*y, *vars(p).values()]), is_diseased.tolist()
    with np.errstate(invalid="ignore"):
        whole = field(y, p)
        # No hosts at all would make 0/0 of S/(S + I), where only another stage is infected.
        parts = list(zip(y, kept, (tuple(range(-rank, 0)) for rank in ranks), strict=True))
        few = 1e-13 * sum(xp.sum(each, axes) if axes else each for each, is_kept, axes in parts if is_kept)
        hostless = field(
            [
                each if is_kept else xp.expand_dims(few, axes) + 0 * each if axes else few
                for each, is_kept, axes in parts
            ],
            p,
        )
        if not transmission and all(kept):  # nothing tells infection from any other gain
            return [np.nan * rate for rate in whole]
        untransmitted = (
            field(y, Values(vars(p) | {transmission: 0 * p[transmission]})) if transmission else whole
        )
        return [
            is_kept * xp.fmax(xp.fmax(rate - alone, rate - without), 0)
            for is_kept, rate, alone, without in zip(kept, whole, hostless, untransmitted, strict=True)
        ]
