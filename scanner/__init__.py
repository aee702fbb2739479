"""Map the long-run regimes of epidemic models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scanner.analysis.point import Cycle, Equilibrium, Irregular, Point
    from scanner.api import point, run, scan, sensitivity, simulate
    from scanner.errors import InputError, ScanError
    from scanner.formulas.derivation import Derivation, derive
    from scanner.maps.chances import probabilities
    from scanner.maps.reading import load
    from scanner.models.contract import Model, Parameter
    from scanner.plots.branch import branch
    from scanner.plots.maps.figure import plot
    from scanner.plots.portrait.figure import portrait
    from scanner.regimes import Regime
    from scanner.theory.api import boundaries, compare, curves
    from scanner.theory.compare.boundaries import Boundary
    from scanner.theory.compare.contradictions import Contradiction
    from scanner.theory.compare.whole_map import Comparison, Coverage
    from scanner.theory.curves.results import Curve, Curves, SpecialPoint, Untraced

# Imported on first use, so that `scanner --help` and reading a map do not wait for JAX.
_HOMES = {
    "Boundary": "theory.compare.boundaries",
    "Comparison": "theory.compare.whole_map",
    "Contradiction": "theory.compare.contradictions",
    "Coverage": "theory.compare.whole_map",
    "Curve": "theory.curves.results",
    "Curves": "theory.curves.results",
    "Cycle": "analysis.point",
    "Derivation": "formulas.derivation",
    "Equilibrium": "analysis.point",
    "InputError": "errors",
    "Irregular": "analysis.point",
    "Model": "models.contract",
    "Parameter": "models.contract",
    "Point": "analysis.point",
    "Regime": "regimes",
    "ScanError": "errors",
    "SpecialPoint": "theory.curves.results",
    "Untraced": "theory.curves.results",
    "boundaries": "theory.api",
    "branch": "plots.branch",
    "compare": "theory.api",
    "curves": "theory.api",
    "derive": "formulas.derivation",
    "load": "maps.reading",
    "plot": "plots.maps.figure",
    "point": "api",
    "portrait": "plots.portrait.figure",
    "probabilities": "maps.chances",
    "run": "api",
    "scan": "api",
    "sensitivity": "api",
    "simulate": "api",
}

__all__ = [
    "Boundary",
    "Comparison",
    "Contradiction",
    "Coverage",
    "Curve",
    "Curves",
    "Cycle",
    "Derivation",
    "Equilibrium",
    "InputError",
    "Irregular",
    "Model",
    "Parameter",
    "Point",
    "Regime",
    "ScanError",
    "SpecialPoint",
    "Untraced",
    "boundaries",
    "branch",
    "compare",
    "curves",
    "derive",
    "load",
    "plot",
    "point",
    "portrait",
    "probabilities",
    "run",
    "scan",
    "sensitivity",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanner' has no attribute {name!r}")
    return getattr(import_module(f"scanner.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
