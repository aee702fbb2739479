"""The command that examines a cell of a map again, for the explorer and for comparisons."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TypedDict

from scanner.experiment import DRAW, Basins, Solver
from scanner.maps.provenance import Attributes, basins_of, fixed_values, medians_of, solver_of, varied_names


class Command(TypedDict):
    """The text is `start`, then each of `keys` followed by its value, then `end`."""

    start: str
    keys: dict[str, str]
    end: str
    hint: str


def command_of(attributes: Attributes, path: Path) -> Command:
    """All of it but the cell's own values, which the page fills in."""
    if attributes["model_kind"] == "python":
        return _python_call(attributes)
    before, after = words_around_values(attributes, path)
    if _name_suffices(attributes):
        before += [f"{name}={value!r}" for name, value in fixed_values(attributes).items()]
        hint = ""
    else:
        hint = "The map supplies the model, fixed values and settings, so its path must lead to it."
    keys = {name: f" {shlex.quote(name)}=" for name in varied_names(attributes)}
    return Command(start=shlex.join(before), keys=keys, end="".join(f" {word}" for word in after), hint=hint)


def _python_call(attributes: Attributes) -> Command:
    fixed = "".join(f"{name!r}: {value!r}, " for name, value in fixed_values(attributes).items())
    solver, basins = solver_of(attributes), basins_of(attributes)
    keywords = f", solver={asdict(solver)!r}" if solver != Solver() else ""
    keywords += f", basins={asdict(basins)!r}" if basins else ""
    keys = {name: f"{', ' if place else ''}{name!r}: " for place, name in enumerate(varied_names(attributes))}
    if drawn := list(medians_of(attributes)):
        keys[DRAW] = ", " * (len(keys) > 1) + f"**{{n: float(ds[n].sel(draw=i)) for n in {drawn!r} for i in ["
    return Command(
        start="scanner.point(model, {" + fixed,
        keys=keys,
        end="]}" * bool(drawn) + "}" + keywords + ")",
        hint="The model was written in Python, and maps store no code: pass your own as model"
        + (", and the map as ds." if drawn else "."),
    )


def _name_suffices(attributes: Attributes) -> bool:
    """Whether the command reproduces a cell without the map, and so works anywhere."""
    return (
        attributes["model_kind"] == "built-in"
        and not {"degrees", "draws"} & {*attributes}
        and solver_of(attributes) == Solver()
        and (basins_of(attributes) or Basins()).seed == Basins.seed
    )


def words_around_values(attributes: Attributes, path: str | Path) -> tuple[list[str], list[str]]:
    """The words before and after the NAME=VALUE pairs. A model written in Python has no command."""
    if not _name_suffices(attributes):
        return ["scanner", "point", f"./{path}" if str(path).startswith("-") else str(path)], []
    basins = basins_of(attributes)
    return ["scanner", "point", attributes["model"]], ["--basins", str(basins.starts)] if basins else []
