"""The `scanner point` command that reproduces a cell of a map, for the explorer and for comparisons."""

from pathlib import Path

from scanner.experiment import Basins, Solver
from scanner.maps.provenance import Attributes, basins_of, solver_of


def name_suffices(attributes: Attributes) -> bool:
    """Whether the command reproduces a cell without the map, and so works anywhere."""
    return (
        attributes["model_kind"] == "built-in"
        and "degrees" not in attributes
        and solver_of(attributes) == Solver()
        and (basins_of(attributes) or Basins()).seed == Basins.seed
    )


def words_around_values(attributes: Attributes, path: str | Path) -> tuple[list[str], list[str]]:
    """The words before and after the NAME=VALUE pairs. A model written in Python has no command."""
    if not name_suffices(attributes):
        return ["scanner", "point", f"./{path}" if str(path).startswith("-") else str(path)], []
    basins = basins_of(attributes)
    return ["scanner", "point", attributes["model"]], ["--basins", str(basins.starts)] if basins else []
