"""What every model provides, whether built in, read from a file or written in Python."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar, Literal

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, suggestion
from scanner.models.degrees import Degrees
from scanner.models.expressions import ZERO, names_in
from scanner.models.form import Form, Infections
from scanner.models.groups import EDGE_SHARE, Groups
from scanner.models.values import Amount, Amounts, Field, FieldWithTime, Values, array_library

Domain = Literal["positive", "non-negative", "real"]
Kind = Literal["python", "file", "built-in"]
NodeCount = int | Literal["all"] | None  # of degree classes to integrate; None leaves it to an estimate


@dataclass(frozen=True)
class Parameter:
    """A parameter of a `Model`. Points outside its `domain` are invalid."""

    default: float
    meaning: str = ""
    domain: Domain = "real"

    def admits(self, value: Amount) -> Amount:
        """Whether `value`, a number or an array, is finite and in the domain."""
        finite = abs(value) < float("inf")
        if self.domain == "real":
            return finite
        return finite & (value > 0 if self.domain == "positive" else value >= 0)


@dataclass(frozen=True, eq=False, init=False)
class Model:
    """A compartment model: a JAX vector field for one parameter point, with its names.

    Args:
        name: What maps and messages call the model.
        compartments: Names of the state's entries.
        infected: The compartments whose sum is the infected level.
        parameters: Defaults by name, as numbers or as `Parameter`s.
        field: `field(y, p)` returns the derivative of each compartment.
        transmission: The parameter that is solved for when R0 is given. A model with a parameter
            named R0 has none, and no R0 is derived for it. Without `beta` it is "", and R0 cannot be given.
        new_infections: Like `field`, but only the inflow of new infections. By default that is the
            part of `field` that vanishes with the transmission parameter.
        population: The size of a conserved population: a number or a parameter's name. By default
            the parameter that divides the contacts, or else `N`, or else 1.
        initial: Amounts by compartment, each a number, a parameter's name or a function of `p`. They fix
            the size of every conserved population, and what is left out is 0.
        forcing_period: The period with which the rates vary: a number or a parameter's name. The field
            then reads the time as `p.t`, or takes it as a third argument.
        rules: Conditions that tie parameters together, by their wording.
        equations: The model as `scanner models` prints it.
        source: Where the model was published.
        aliases: Names that the source uses, each with the name used here, for error messages.

    Each argument is also an attribute. Of the other members only `defaults` and `admits` are public.
    """

    name: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    field: Field
    transmission: str
    new_infections: Field | None
    population: float | str
    states_population: bool
    initial: Mapping[str, Callable[[Values], Amount]]
    forcing_period: float | str | None
    rules: Mapping[str, Callable[[Values], Amount]]
    equations: tuple[str, ...]
    source: str
    aliases: Mapping[str, str]
    kind: ClassVar[Kind] = "python"
    zeros: ClassVar[frozenset[str]] = frozenset()
    whole: ClassVar[Model]  # of which this is a special case, if it has `zeros`

    def __init__(
        self,
        name: str,
        compartments: Sequence[str],
        infected: Sequence[str],
        parameters: Mapping[str, Parameter | float],
        field: Field | FieldWithTime,
        *,
        transmission: str = "beta",
        new_infections: Field | FieldWithTime | None = None,
        population: float | str | None = None,
        initial: Mapping[str, float | str | Callable[[Values], Amount]] | None = None,
        forcing_period: float | str | None = None,
        rules: Mapping[str, Callable[[Values], Amount]] | None = None,
        equations: Sequence[str] = (),
        source: str = "",
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        states_population = population is not None
        if population is None:
            population = "N" if "N" in parameters else 1.0
        if transmission == "beta" and "beta" not in parameters:
            transmission = ""
        self.__dict__.update(
            name=name,
            compartments=tuple(compartments),
            infected=tuple(infected),
            parameters={
                key: value if isinstance(value, Parameter) else Parameter(float(value))
                for key, value in parameters.items()
            },
            field=field,
            transmission="R0" if "R0" in parameters else transmission,
            new_infections=new_infections,
            population=population,
            states_population=states_population,
            initial={key: _as_function(amount) for key, amount in (initial or {}).items()},
            forcing_period=forcing_period,
            rules=dict(rules or {}),
            equations=tuple(equations),
            source=source,
            aliases=dict(aliases or {}),
        )
        self._check_names(initial or {})
        if forcing_period is not None:
            timed = {"field": field, "new_infections": new_infections}
            self.__dict__.update({key: _clocked(given, self.clock) for key, given in timed.items() if given})

    def _check_names(self, initial: Mapping[str, object]) -> None:
        def require(key: str, name: str, known: Sequence[str]) -> None:
            if name not in known:
                raise InputError(f"model {self.name}: {key}: {name!r} is unknown; {suggestion(name, known)}")

        for name in self.infected:
            require("infected", name, self.compartments)
        if not self.parameters:
            raise InputError(f"model {self.name}: parameters: there are none, and so nothing to scan")
        if self.transmission:
            require("transmission", self.transmission, list(self.parameters))
        if isinstance(self.population, str):
            require("population", self.population, list(self.parameters))
        if isinstance(self.forcing_period, str):
            require("forcing_period", self.forcing_period, list(self.parameters))
        elif self.forcing_period is not None and not 0 < self.forcing_period < np.inf:
            raise InputError(
                f"model {self.name}: forcing_period: must be positive, got {self.forcing_period}"
            )
        for name, amount in initial.items():
            require("initial", name, self.compartments)
            if isinstance(amount, str):
                require("initial", amount, list(self.parameters))
        if not self.infected:
            raise InputError(f"model {self.name}: infected: name at least one compartment")
        for key, names in (("compartments", self.compartments), ("infected", self.infected)):
            if len(set(names)) < len(names):
                raise InputError(f"model {self.name}: {key}: a name is listed twice")

    @property
    def defaults(self) -> dict[str, float]:
        """The default of each parameter."""
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def admits(self, values: Mapping[str, Amount]) -> Amount:
        """Whether a point, or each of an array of points, lies in the domain."""
        inside: Amount = True
        for name, parameter in self.parameters.items():
            inside = inside & parameter.admits(values[name])
        for holds in self.rules.values():
            inside = inside & holds(Values(values))
        return inside & (self.period_of(values) > 0) if self.forcing_period else inside

    # What follows is how the scanner sees a model.

    @cached_property
    def form(self) -> Form:
        return Form.of_field(self.compartments, self.field)

    @property
    def clock(self) -> str:
        """The name under which a forced field finds the time, which runs from 0 to the period."""
        return clock_beside([*self.parameters, *self.compartments])

    def period_of(self, values: Mapping[str, Amount]) -> Amount:
        """0 for an autonomous model."""
        period = self.forcing_period
        return values[period] if isinstance(period, str) else period or 0.0

    @property
    def groups(self) -> Groups:
        return self.form.groups

    @property
    def level_name(self) -> str:
        return "theta" if self.groups.degree else "+".join(self.infected)

    def weights_of(self, name: str) -> Floats:
        """With which the cells of an infected compartment count in the level."""
        axes, degree = self.groups.of(name), self.groups.degree
        shares = (self.form.data[EDGE_SHARE] if index == degree else np.ones(index.size) for index in axes)
        return reduce(np.multiply.outer, shares, np.ones(()))

    def level(self, y: Amounts) -> Amount:
        """The infected level of a state. It is linear in the infected compartments."""
        parts = ((y[self.compartments.index(name)], self.weights_of(name)) for name in self.infected)
        return sum((own * by).sum(tuple(range(-by.ndim, 0))) if by.ndim else own * by for own, by in parts)

    def level_weights(self, names: Sequence[str]) -> Floats:
        """Of compartments of a model that is `in_cells`."""
        return np.isin(names, self.infected).astype(float)

    def in_words(self, names: Sequence[str]) -> list[str]:
        """These compartments for a message, where a name stands for all of its cells."""
        return list(names)

    def in_cells(self) -> Model:
        """With a compartment for each group and stage that a scan integrates."""
        return self

    def table(self, field: Field, y: Amount, p: Values) -> Amount:
        """What a field gives, as one array. So is `y`, whose first axis runs over the compartments."""
        xp = array_library([y])
        return xp.stack([xp.asarray(rate, y.dtype) for rate in field(tuple(y), p)])

    @property
    def derives_r0(self) -> bool:
        return self.transmission != "R0"

    @property
    def solves_for_r0(self) -> bool:
        """Whether R0 may be given in place of a transmission rate."""
        return self.derives_r0 and bool(self.transmission)

    @cached_property
    def scaled(self) -> str:
        """The parameter that the method solves for, and by whose effect it sizes the growth of an invasion.

        Without a transmission R0 is never given, and any rate of the infected will do.
        """
        if self.transmission:
            return self.transmission
        own = names_in(*(self.form.rates.get(name, ZERO) for name in self.infected))
        return next(name for name in (*own, *self.parameters) if name in self.parameters)

    def infections_among(self, diseased: Sequence[str]) -> Infections:
        """`new_infections`, where these compartments hold the infection, listed as infected or not."""
        if not (self.new_infections or self.transmission):
            return self.form.infections(diseased, "")
        words = (
            "as `new_infections` says" if self.new_infections else f"what vanishes with {self.transmission}"
        )
        return Infections(self.new_infections, words)

    def with_zeros(self, names: frozenset[str]) -> Model:
        """The special case in which these parameters are zero, and its structure is found so."""
        case = copy.copy(self)
        case.__dict__.update(zeros=names, whole=self)
        return case

    def resolved(self) -> Model:
        """With every choice made that was left to the scanner, so that a map can record it."""
        return self

    def provenance(self) -> dict[str, object]:
        """The attributes from which a map rebuilds the model, beside its name and kind."""
        return {}

    def remarks(self) -> list[str]:
        """What a scan says of the model's data and network as it begins."""
        return []

    def on_network(self, degrees: Degrees | None, nodes: NodeCount) -> Model:
        """The model on another degree distribution, if it has a degree. None keeps what it has."""
        raise InputError(f"model {self.name} takes no network")


def clock_beside(names: Sequence[str]) -> str:
    return next(name for name in ("t", "time", "the time") if name not in names)


def _clocked(field: Callable[..., Amounts], clock: str) -> Field:
    """A field of three arguments gets the time last, or first if it begins with `t`, as for SciPy."""
    own = inspect.signature(field).parameters.values()
    needed = [each.name for each in own if each.default is each.empty or each.name in ("t", "time")]
    if len(needed) != 3:
        return field
    place = needed.index("t") if "t" in needed else 2
    return lambda y, p: field(*(y, p)[:place], p[clock], *(y, p)[place:])


def _as_function(amount: float | str | Callable[[Values], Amount]) -> Callable[[Values], Amount]:
    if callable(amount):
        return amount
    return lambda p: p[amount] if isinstance(amount, str) else float(amount)
