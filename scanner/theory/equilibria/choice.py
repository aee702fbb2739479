"""Which theory serves a model. Those that need JAX are imported late, so that the closed forms start fast."""

from scanner.arrays import Integers
from scanner.models.contract import Model
from scanner.theory.columns import Parameters
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import EquilibriumTheory, Theory

MOST_CONTINUED = 16  # compartments


def theories_at(model: Model, values: Parameters) -> list[tuple[EquilibriumTheory, Integers | slice]]:
    """One for each special case among the points, with its rows."""
    if model.kind == "built-in":
        return [(equilibrium_theory(model), slice(None))]
    from scanner.coordinates.special_cases import special_cases

    return [(equilibrium_theory(case), rows) for case, rows in special_cases(model, values).items()]


def equilibrium_theory(model: Model) -> EquilibriumTheory:
    """What a map is held against. It assumes no more than the scan could."""
    if model.kind == "built-in":
        return ClosedFormTheory(model)
    from scanner.coordinates.building import system_of
    from scanner.theory.equilibria.floquet import FloquetTheory
    from scanner.theory.equilibria.sampled import SampledTheory
    from scanner.theory.equilibria.searched import SearchedTheory

    if model.forcing_period:
        return FloquetTheory(model)
    return (SearchedTheory if system_of(model).logarithmic else SampledTheory)(model)


def is_large(theory: EquilibriumTheory) -> bool:
    """Then what needs dense matrices at every step of a continuation would take many minutes."""
    if isinstance(theory, Theory):
        return False
    from scanner.coordinates.building import system_of

    return len(system_of(theory.model).names) > MOST_CONTINUED


def theory_for_curves(model: Model, samples: Parameters) -> EquilibriumTheory:
    """A `Theory` also if `samples` show that the equilibria are the roots of one function of the level."""
    if model.kind == "built-in":
        return ClosedFormTheory(model)
    from scanner.coordinates.special_cases import special_case
    from scanner.theory.equilibria.sampled import SampledTheory

    theory = equilibrium_theory(special_case(model, samples))
    if isinstance(theory, Theory) or model.forcing_period or is_large(theory):
        return theory
    by_level = SampledTheory(theory.model)
    logs = by_level.system.logs
    if logs.is_strain.sum() > 1 or logs.structure.has_imports or logs.infected.all():
        return theory
    ours, searched = by_level.equilibria(samples), theory.equilibria(samples)
    return by_level if ((ours.signature == searched.signature) | searched.is_marginal).all() else theory
