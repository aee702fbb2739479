"""The [solver] and [basins] tables."""

from dataclasses import asdict
from typing import Annotated, Literal

from pydantic import StrictBool

from scanner.errors import notice, suggestion
from scanner.experiment import IMPLICIT, Basins, Solver
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, Whole, within
from scanner.models.contract import Model

WHY_NOT = {
    "method": "only a model that reduces to its level has a free choice of solver",
    "precision": "only a model that reduces to its level can begin in single precision",
}


class SolverTable(Schema):
    method: str = Solver.method
    rtol: Annotated[Number, within(1e-12, 1e-3)] = Solver.rtol
    max_steps: Annotated[Whole, within(1, 10**9)] = Solver.max_steps
    precision: Literal["double", "mixed"] = Solver.precision
    backend: Literal["auto", "fused", "xla"] = Solver.backend
    scouts: StrictBool = Solver.scouts


class BasinsTable(Schema):
    starts: Annotated[Whole, within(1, 4096)] = Basins.starts
    seed: Annotated[Whole, within(0, 2**32 - 1)] = Basins.seed


def solver_settings(given: object, place: Place, model: Model) -> Solver:
    """With a notice for each that was given, but that this model cannot heed."""
    stated = SolverTable.check(asdict(given) if isinstance(given, Solver) else given, place)
    solver = Solver(**dict(stated))
    if solver.method not in (Solver.method, IMPLICIT):
        _check_method(solver.method, place / "method")
    for key in sorted(stated.model_fields_set & WHY_NOT.keys()):
        if (wanted := getattr(solver, key)) != (used := getattr(heeded(solver, model), key)):
            notice(f"{place / key}: {used} is used in place of {wanted}, since {WHY_NOT[key]}.")
    return solver


def heeded(solver: Solver, model: Model) -> Solver:
    """As in `System`."""
    if model.kind == "built-in":
        return solver
    from scanner.coordinates.building import system_of  # the first need of JAX

    return system_of(model).heeded(solver)


def basin_settings(given: object, place: Place) -> Basins | None:
    if given is None or isinstance(given, bool):
        return Basins() if given else None
    return Basins(**dict(BasinsTable.check(asdict(given) if isinstance(given, Basins) else given, place)))


def _check_method(method: str, place: Place) -> None:
    import diffrax  # This takes a second, which the default method need not pay.

    solvers = {
        name: solver
        for name, solver in vars(diffrax).items()
        if isinstance(solver, type) and issubclass(solver, diffrax.AbstractSolver) and "Abstract" not in name
    }
    # Solvers for split or stochastic equations ask for several terms, and a model has one.
    usable = sorted(
        name
        for name, solver in solvers.items()
        if issubclass(solver, diffrax.AbstractAdaptiveSolver)
        and solver.term_structure is diffrax.AbstractTerm
    )
    if method in solvers and method not in usable:
        raise place.error(
            f"{method} is not an adaptive ODE solver with an error estimate; choose from {', '.join(usable)}"
        )
    if method not in usable:
        raise place.error(f"diffrax has no solver {method!r}; {suggestion(method, usable)}")
