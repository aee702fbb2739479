"""Which theory serves a model. Those that need JAX are imported late, so that the closed forms start fast."""

from scanner.models.contract import Model
from scanner.theory.columns import Parameters
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import EquilibriumTheory, Theory


def theory_of(model: Model, samples: Parameters) -> Theory | None:
    """None unless the equilibria are the roots of one function of the level, as far as `samples` show."""
    if model.kind == "built-in":
        return ClosedFormTheory(model)
    if model.forcing_period:
        return None
    from scanner.theory.equilibria.sampled import SampledTheory

    theory = SampledTheory(model)
    if (logs := theory.system.logarithmic) is None:
        return theory
    if logs.is_strain.sum() > 1 or logs.structure.has_imports or logs.infected.all():
        return None
    ours, searched = theory.equilibria(samples), equilibrium_theory(model).equilibria(samples)
    return theory if ((ours.signature == searched.signature) | searched.is_marginal).all() else None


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
