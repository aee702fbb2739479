"""The `System` of a model, which is built once."""

from functools import lru_cache

from scanner.coordinates.cell_reduction import CellReduction
from scanner.coordinates.network import as_arrow, built_in_network
from scanner.coordinates.reduction import Reduction
from scanner.coordinates.system import System
from scanner.models.contract import Model
from scanner.models.file_model import CellModel
from scanner.models.network.model import NetworkModel
from scanner.numerics.platforms import jax_settings
from scanner.structure.fingerprint import code_digest


def system_of(model: Model) -> System:
    """Raises InputError for a model that the method does not cover."""
    # A Python model's digest changes if a function that its field calls is edited.
    return _system_of(model, code_digest(model))


@lru_cache(maxsize=32)
def _system_of(model: Model, digest: str | None) -> System:
    with jax_settings():
        if isinstance(model, NetworkModel) and model.kind == "built-in":
            return built_in_network(model.scanned())
        whole = _system_of(model.whole, digest) if model.zeros else None
        if isinstance(cells := model.in_cells(), CellModel):
            return as_arrow(CellReduction(cells).system(code_digest(cells), whole))
        return Reduction(model).system(digest, whole)
