"""What each symbol of an SBML model stands for, and how fast those change that do.

A species keeps the meaning that its symbol has in formulas: an amount, or a concentration.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import libsbml

from scanner.errors import notice
from scanner.inputs.model.operations import FormulaError
from scanner.inputs.sbml.algebra import TIME, add, divide, multiply, number, per_size, rewritten, value_of
from scanner.inputs.sbml.document import fault
from scanner.inputs.sbml.mathml import PI, MathReader
from scanner.models.expressions import ONE, ZERO, Expression, named, names_in, negative


class Process(NamedTuple):
    """A reaction or a rule, and what it adds to the derivative of each variable."""

    element: libsbml.SBase
    changes: dict[str, Expression]


class ReactionSystem:
    """
    Attributes:
        elements: By symbol. That of a local parameter is `reaction.parameter`.
        variables: The symbols that have a differential equation.
        held: What formulas have in place of some parameters, and of the time.
    """

    def __init__(self, model: libsbml.Model, held: Mapping[str, Expression] | None = None) -> None:
        self.model, self.held = model, held or {}
        reactions = list(model.getListOfReactions())
        references = [each for reaction in reactions for _, each in _participants(reaction)]
        lists = model.getListOfSpecies(), model.getListOfParameters(), model.getListOfCompartments()
        self.elements: dict[str, libsbml.SBase] = {}
        for element in (*(each for group in lists for each in group), *reactions, *references):
            if element.getId() in self.elements:
                raise fault(element, "another element has this id too")
            if element.getId():
                self.elements[element.getId()] = element
        for reaction in reactions:
            self.elements |= {f"{reaction.getId()}.{each.getId()}": each for each in _locals(reaction)}
        self._check_targets(references)
        reacting = {each.getSpecies() for each in references}
        self.variables = [symbol for symbol in self.elements if self._changes(symbol, reacting)]
        self.formula, self.depends_on = cache(self._formula), cache(self._depends_on)
        self.initial = cache(self._initial)

    def _check_targets(self, references: list[libsbml.SpeciesReference]) -> None:
        for reference in references:
            if self.model.getSpecies(reference.getSpecies()) is None:
                raise fault(reference, f"there is no species {reference.getSpecies()!r}")
        for species in self.model.getListOfSpecies():
            if self.model.getCompartment(species.getCompartment()) is None:
                raise fault(species, f"there is no compartment {species.getCompartment()!r}")
        ruled = set()
        for rule in self.model.getListOfRules():
            if (symbol := rule.getVariable()) in ruled or symbol not in self.elements:
                raise fault(rule, "it has a rule already" if symbol in ruled else "nothing has this id")
            ruled.add(symbol)

    def _changes(self, symbol: str, reacting: set[str]) -> bool:
        element = self.elements[symbol]
        is_reacting = symbol in reacting and not (element.getBoundaryCondition() or element.getConstant())
        if rule := self.model.getRule(symbol):
            if is_reacting:
                raise fault(rule, "reactions change this species too, which only a boundary species allows")
            return bool(rule.isRate())
        return is_reacting or (isinstance(element, libsbml.Species) and self._is_diluted(element))

    def _is_diluted(self, species: libsbml.Species) -> bool:
        return not self._is_amount(species) and self.model.getRateRule(species.getCompartment()) is not None

    def _is_amount(self, species: libsbml.Species) -> bool:
        compartment = self.model.getCompartment(species.getCompartment())
        return bool(species.getHasOnlySubstanceUnits() or self._is_point(compartment))

    def _is_point(self, compartment: libsbml.Compartment) -> bool:
        """Level 3 lets one without dimensions have a size all the same."""
        has_size = compartment.getLevel() > 2 and (
            compartment.isSetSize() or self._is_assigned(compartment.getId())
        )
        return compartment.getSpatialDimensionsAsDouble() == 0 and not has_size

    def is_start(self, symbol: str) -> bool:
        """Whether it only copies amounts at the start, as the "Initial for ..." of COPASI do."""
        assignment = self.model.getInitialAssignment(symbol)
        return assignment is not None and any(map(self.depends_on, names_in(self._read(assignment))))

    def _read(self, holder: libsbml.SBase, owner: libsbml.SBase | None = None) -> Expression:
        """The formula in `holder`. The local parameters of `owner` hide others of their names."""
        owner = owner or holder

        def symbol(name: str) -> Expression:
            if (
                local := f"{owner.getId()}.{name}"
            ) in self.elements and holder.getElementName() == "kineticLaw":
                return named(local)
            if name not in self.elements:
                raise FormulaError(f"nothing has the id {name!r}")
            return self._symbol(name)

        try:
            term = MathReader(self.model).read(holder.getMath(), symbol)
            held = (
                {**self.held, TIME.name: ZERO} if isinstance(holder, libsbml.InitialAssignment) else self.held
            )
            return rewritten(term, lambda part: held.get(part.name)) if self.held else term
        except FormulaError as error:
            raise fault(owner, str(error)) from None

    def _symbol(self, name: str) -> Expression:
        """Most models have one compartment of size 1, which would only clutter their rates."""
        is_unit = isinstance(self.elements[name], libsbml.Compartment) and not self._is_assigned(name)
        return ONE if is_unit and self.initial(name) == ONE else named(name)

    def _is_assigned(self, symbol: str) -> bool:
        return bool(self.model.getRule(symbol) or self.model.getInitialAssignment(symbol))

    def _formula(self, symbol: str) -> Expression:
        """For a symbol that is no variable. That of a parameter is a number."""
        element = self.elements[symbol]
        if isinstance(element, libsbml.Reaction):
            if not element.isSetKineticLaw():
                raise fault(element, "it has no kinetic law")
            return self._read(element.getKineticLaw(), element)
        if rule := self.model.getAssignmentRule(symbol):
            return self._read(rule)
        if isinstance(element, libsbml.Species):
            self._check_compartment(element)
        return self.initial(symbol)

    def _depends_on(self, symbol: str) -> frozenset[str]:
        """The variables, and the time, on which it depends."""
        if symbol in (*self.variables, TIME.name, PI.name):
            return frozenset({symbol} - {PI.name})
        return frozenset().union(*map(self.depends_on, names_in(self.formula(symbol))))

    def _initial(self, symbol: str) -> Expression:
        """In terms of what never changes."""
        element = self.elements[symbol]
        if assignment := self.model.getInitialAssignment(symbol):
            return self._at_start(self._read(assignment))
        if self.model.getAssignmentRule(symbol) or isinstance(element, libsbml.Reaction):
            return self._at_start(self.formula(symbol))
        if isinstance(element, libsbml.Species):
            return self._initial_species(element)
        if isinstance(element, libsbml.Compartment):
            has_size = element.isSetSize() or element.getLevel() == 1
            size = element.getSize() if has_size else math.nan
            return ONE if self._is_point(element) else _stated(element, size, "size", 1)
        if isinstance(element, libsbml.SpeciesReference):
            return _stoichiometry(element)
        return _stated(element, element.getValue() if element.isSetValue() else math.nan, "value")

    def _initial_species(self, species: libsbml.Species) -> Expression:
        is_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
        is_set = is_amount or species.isSetInitialConcentration()
        stated = _stated(species, value if is_set else math.nan, "initial value", 0)
        if is_amount == self._is_amount(species) or stated == ZERO:
            return stated
        size = self._at_start(self._symbol(species.getCompartment()))
        return divide(stated, size) if is_amount else multiply(stated, size)

    def _at_start(self, term: Expression) -> Expression:
        def fixed(part: Expression) -> Expression | None:
            if part == TIME:
                return ZERO
            return self.initial(part.name) if part.name and self.depends_on(part.name) else None

        return rewritten(term, fixed)

    def _size(self, species: libsbml.Species) -> Expression:
        """What its amount is divided by."""
        self._check_compartment(species)
        return ONE if self._is_amount(species) else self._symbol(species.getCompartment())

    def _check_compartment(self, species: libsbml.Species) -> None:
        rule = self.model.getAssignmentRule(name := species.getCompartment())
        if rule and not self._is_amount(species) and self.depends_on(name):
            raise fault(rule, "a compartment of changing size cannot be expressed; give it a rate rule")

    def processes(self) -> list[Process]:
        found = [self._reaction(reaction) for reaction in self.model.getListOfReactions()]
        for symbol in self.variables:
            element = self.elements[symbol]
            if rule := self.model.getRateRule(symbol):
                found.append(Process(rule, {symbol: self._read(rule)}))
            elif self._is_diluted(element):
                rule = self.model.getRateRule(element.getCompartment())
                growth = divide(self._read(rule), self._size(element))
                found.append(Process(rule, {symbol: negative(multiply(named(symbol), growth))}))
        return [process for process in found if process.changes]

    def _reaction(self, reaction: libsbml.Reaction) -> Process:
        counts: dict[str, list[Expression]] = {}
        for sign, reference in _participants(reaction):
            species = self.elements[reference.getSpecies()]
            if not (species.getBoundaryCondition() or species.getConstant()):
                counts.setdefault(species.getId(), []).append(sign(self._count(reference)))
        changes = {}
        for symbol, terms in counts.items():
            species, known = self.elements[symbol], [value_of(term) for term in terms]
            net = add(*terms) if None in known else number(sum(filter(None, known)))
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                if factor not in self.elements:
                    raise fault(species, f"nothing has the id {factor!r} of its conversion factor")
                net = multiply(net, named(factor))
            if net != ZERO:
                changes[symbol] = multiply(net, per_size(self.formula(reaction.getId()), self._size(species)))
        return Process(reaction, changes)

    def _count(self, reference: libsbml.SpeciesReference) -> Expression:
        if reference.isSetStoichiometryMath():
            return self._read(reference.getStoichiometryMath(), reference)
        is_symbol = reference.getId() and self._is_assigned(reference.getId())
        return named(reference.getId()) if is_symbol else _stoichiometry(reference)


def _participants(
    reaction: libsbml.Reaction,
) -> list[tuple[Callable[[Expression], Expression], libsbml.SpeciesReference]]:
    """Each with what gives its stoichiometry the sign."""
    used, made = reaction.getListOfReactants(), reaction.getListOfProducts()
    return [*((negative, each) for each in used), *((add, each) for each in made)]


def _locals(reaction: libsbml.Reaction) -> list[libsbml.Parameter]:
    law = reaction.getKineticLaw()
    return [law.getParameter(index) for index in range(law.getNumParameters())] if law else []


def _stoichiometry(reference: libsbml.SpeciesReference) -> Expression:
    return _stated(reference, reference.getStoichiometry() / reference.getDenominator(), "stoichiometry", 1)


def _stated(element: libsbml.SBase, value: float, what: str, default: float | None = None) -> Expression:
    if math.isfinite(value):
        return number(value)
    if default is None or math.isinf(value):
        raise fault(element, f"it has no finite {what}")
    notice(str(fault(element, f"it has no {what}, so {default} is assumed")))
    return number(default)
