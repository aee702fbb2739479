"""Which theory serves a model. Those that need JAX are imported late, so that the closed forms start fast."""

from typing import TYPE_CHECKING

from scanner.arrays import Integers
from scanner.models.contract import Model
from scanner.theory.columns import Parameters
from scanner.theory.equilibria.closed_form import ClosedFormTheory
from scanner.theory.equilibria.contract import EquilibriumTheory

if TYPE_CHECKING:
    from scanner.theory.equilibria.searched import SearchedTheory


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
    from scanner.theory.equilibria.sampled import SampledTheory

    return searched_theory(model) if system_of(model).logarithmic else SampledTheory(model)


def searched_theory(model: Model) -> "SearchedTheory":
    from scanner.theory.equilibria.floquet import FloquetTheory
    from scanner.theory.equilibria.searched import SearchedTheory

    return (FloquetTheory if model.forcing_period else SearchedTheory)(model)
