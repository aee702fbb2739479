"""The text of a model file for the reactions and rules of an SBML model."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

import libsbml

from scanner.errors import InputError
from scanner.inputs.names import plain
from scanner.inputs.sbml.algebra import TIME, add, parts_of, text_of, value_of
from scanner.inputs.sbml.constants import CHOSEN, by_rules, with_constants
from scanner.inputs.sbml.document import fault
from scanner.inputs.sbml.mathml import PI
from scanner.inputs.sbml.system import Process, ReactionSystem
from scanner.inputs.schema import TOP_LEVEL_KEYS
from scanner.models.expressions import ZERO, Expression, named, names_in, negative

JUMPS = ("step", "sign", "floor", "mod")
Flows = dict[tuple[str, str], list[tuple[Expression, str]]]  # by source and target: rates, with their titles


class Draft:
    """
    Attributes:
        parameters, definitions: By symbol, and only those that are needed or that cost nothing.
        names: What the model file calls each symbol.
    """

    def __init__(self, system: ReactionSystem, infected: Sequence[str], period: str) -> None:
        self.system, self.infected, self.period = system, infected, period
        self.processes = system.processes()
        self.initial = {symbol: system.initial(symbol) for symbol in system.variables}
        rates = [(each.element, rate) for each in self.processes for rate in each.changes.values()]
        self.dynamic = self._needs(*(rate for _, rate in rates))
        for element, rate in (*rates, *((self._source(s), system.formula(s)) for s in self.dynamic)):
            self._check(element, rate)
        length = [named(period)] if period in system.elements else []
        needed = {*self.dynamic, *self._needs(*self.initial.values()), *self._needs(*length)}
        self.left_out = self._add_observables(needed)
        formulas = {symbol: system.formula(symbol) for symbol in system.elements if symbol in needed}
        self.parameters, self.definitions = with_constants(formulas, self.dynamic, system.is_start)
        roots = *(rate for _, rate in rates), *self.initial.values(), *length, *self.definitions.values()
        used = {*names_in(*roots)}
        self.parameters = {symbol: value for symbol, value in self.parameters.items() if symbol in used}
        self.names = self._names([*system.variables, *{**self.parameters, **self.definitions}])

    def _needs(self, *terms: Expression) -> list[str]:
        """The parameters and definitions behind these."""
        found: dict[str, None] = {}
        waiting, given = names_in(*terms), {*self.system.variables, TIME.name, PI.name}
        while waiting:
            if (symbol := waiting.pop()) not in found and symbol not in given:
                found[symbol] = None
                waiting += names_in(self.system.formula(symbol))
        return list(found)

    def _source(self, symbol: str) -> libsbml.SBase:
        return self.system.model.getRule(symbol) or self.system.elements[symbol]

    def _check(self, element: libsbml.SBase, term: Expression) -> None:
        if TIME.name in names_in(term) and not self.period:
            raise fault(
                element,
                "it depends on the time, which can be expressed only if it repeats; "
                "if it does, give the period with --forcing-period",
            )
        conditions = (part.operands[0] for part in parts_of(term) if part.kind == "where")
        for jump in (*conditions, *(part for part in parts_of(term) if part.kind in JUMPS)):
            moving = frozenset().union(*map(self.system.depends_on, names_in(jump))) - {TIME.name}
            if moving:
                raise fault(
                    element,
                    f"a piecewise or rounded rate that may jump as {min(moving)} changes cannot be "
                    "expressed; write it with min or max, or smoothly",
                )

    def _add_observables(self, needed: set[str]) -> list[str]:
        """Rules that no rate uses can serve as outputs. Gives those that would need more than is there."""
        left_out = []
        for rule in self.system.model.getListOfRules():
            if rule.isAssignment() and (symbol := rule.getVariable()) not in needed:
                left_out.append(symbol)
                with suppress(InputError):
                    more = {symbol, *self._needs(self.system.formula(symbol))} - needed
                    is_timed = TIME.name in self.system.depends_on(symbol)
                    if not is_timed and all(value_of(self.system.formula(s)) is None for s in more):
                        needed |= more
        return [symbol for symbol in left_out if symbol not in needed]

    def _names(self, symbols: list[str]) -> dict[str, str]:
        """Ids, unless a model file would take two for one, or gives one a meaning of its own."""
        ids = {symbol: symbol if symbol.endswith(CHOSEN) else symbol.rpartition(".")[2] for symbol in symbols}
        bare = Counter(map(plain, ids.values()))
        wishes = {symbol: own if bare[plain(own)] == 1 else symbol for symbol, own in ids.items()}
        names: dict[str, str] = {}
        taken = {*TOP_LEVEL_KEYS, "where"}
        for symbol in sorted(symbols, key=lambda symbol: "." in symbol):
            name = wishes[symbol].replace(".", "_")[:90]
            # As often as not, R0 is how many are immune at first.
            if plain(name) == "R0" and symbol in self.parameters and symbol not in self.dynamic:
                name += "_initial"
            if self.period and name in ("t", "time"):
                name += "_"
            while plain(name) in taken:
                name += "_"
            names[symbol] = name
            taken.add(plain(name))
        return names | {TIME.name: "t", PI.name: repr(math.pi) if "pi" in taken else "pi"}

    def text(self, origin: str, transmission: str | None) -> str:
        model, names = self.system.model, self.names
        lines = [f"# Imported from {one_line(origin)}."]
        if self.left_out:
            lines.append(f"# Left out, as no rate uses them: {one_line(', '.join(self.left_out), 2000)}.")
        if self.system.held:
            lines.append(f"# {one_line(self.account_of_time(), 2000)}")
        if title := model.getName() or model.getId():
            lines.append(f"name = {_quoted(title)}")
        lines.append(f"infected = {json.dumps([names[symbol] for symbol in self.infected])}")
        if transmission:
            lines.append(f'transmission = "{transmission}"')
        if self.period:
            period = f'"{names[self.period]}"' if self.period in names else self.period
            lines.append(f"forcing_period = {period}")
        lines += ["", "[parameters]"]
        for symbol, value in self.parameters.items():
            default, meaning = repr(value).removesuffix(".0"), self._title(symbol)
            entry = f"{{ default = {default}, meaning = {_quoted(meaning)} }}" if meaning else default
            lines.append(f"{names[symbol]} = {entry}")
        lines += self._table("definitions", self.definitions)
        if flows := _flows(self.processes, self.infected):
            lines += ["", "[flows]"]
            for sides, routes in flows.items():
                key = " -> ".join(names.get(side, "") for side in sides).strip()
                rate = self._text(add(*(rate for rate, _ in routes)))
                lines.append(
                    _remarked(f'"{key}" = "{rate}"', "; ".join(filter(None, (t for _, t in routes))))
                )
        else:
            rates = {v: add(*(each.changes.get(v, ZERO) for each in self.processes)) for v in self.initial}
            lines += self._table("equations", rates)
        return "\n".join([*lines, *self._table("initial", self.initial), ""])

    def account_of_time(self) -> str:
        held = [f"{s} = {text_of(value, {})}" for s, value in self.system.held.items() if s != TIME.name]
        fixed = f" For that, {', '.join(held)} cannot be scanned; to do so, give --forcing-period."
        return "At the defaults no rate changes with the time, so it is left out." + fixed * bool(held)

    def _text(self, term: Expression) -> str:
        return text_of(by_rules(term, self.definitions), self.names)

    def _title(self, symbol: str) -> str:
        title = "" if symbol.endswith(CHOSEN) else self.system.elements[symbol].getName()
        return "" if title == self.names[symbol] else title

    def _table(self, heading: str, formulas: Mapping[str, Expression]) -> list[str]:
        lines = []
        for symbol, formula in formulas.items():
            text = text_of(formula, self.names) if symbol.endswith(CHOSEN) else self._text(formula)
            entry = text if value_of(formula) is not None else f'"{text}"'
            lines.append(_remarked(f"{self.names[symbol]} = {entry}", self._title(symbol)))
        return ["", f"[{heading}]", *lines] if lines else []


def _flows(processes: list[Process], infected: Sequence[str]) -> Flows | None:
    """None unless each process is one flow, and it is plain which of them infect."""
    flows: Flows = {}
    for element, changes in processes:
        losses = [symbol for symbol, change in changes.items() if change.kind == "negative"]
        gains = [symbol for symbol in changes if symbol not in losses]
        rates = {*(negative(changes[symbol]) for symbol in losses), *(changes[symbol] for symbol in gains)}
        if not isinstance(element, libsbml.Reaction) or max(map(len, (losses, gains, rates))) > 1:
            return None
        (rate,), source, target = rates, "".join(losses), "".join(gains)
        is_net = rate.kind == "sum" and any(term.kind == "negative" for term in rate.operands)
        if (target in infected and not source) or (is_net and {source, target} & {*infected}):
            return None
        title = "" if element.getName() == element.getId() else element.getName()
        flows.setdefault((source, target), []).append((rate, title))
    return flows


def one_line(text: str, longest: int = 200) -> str:
    """Text from the file may not end a comment, nor steer a terminal."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())[:longest]


def _quoted(text: str) -> str:
    return json.dumps(one_line(text), ensure_ascii=False)


def _remarked(line: str, remark: str) -> str:
    return f"{line}  # {one_line(remark)}" if one_line(remark) else line
