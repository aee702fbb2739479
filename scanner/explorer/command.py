"""How to examine a cell again: all of the command but the cell's own values, which the page fills in."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TypedDict

from scanner.experiment import Basins, Solver
from scanner.maps.point_command import name_suffices, words_around_values
from scanner.maps.provenance import Attributes, basins_of, fixed_values, solver_of, varied_names


class Command(TypedDict):
    """The text is `start`, then each of `keys` followed by its value, then `end`."""

    start: str
    keys: dict[str, str]
    end: str
    hint: str


def command_of(attributes: Attributes, path: Path) -> Command:
    if attributes["model_kind"] == "python":
        return _python_call(attributes)
    before, after = words_around_values(attributes, path)
    if name_suffices(attributes):
        before += [f"{name}={value!r}" for name, value in fixed_values(attributes).items()]
        hint = ""
    else:
        hint = "The map supplies the model, fixed values and settings, so its path must lead to it."
    keys = {name: f" {shlex.quote(name)}=" for name in varied_names(attributes)}
    return Command(start=shlex.join(before), keys=keys, end="".join(f" {word}" for word in after), hint=hint)


def _python_call(attributes: Attributes) -> Command:
    fixed = "".join(f"{name!r}: {value!r}, " for name, value in fixed_values(attributes).items())
    settings: dict[str, Solver | Basins | None] = {
        "solver": solver_of(attributes),
        "basins": basins_of(attributes),
    }
    keywords = "".join(
        f", {key}={asdict(table)!r}" for key, table in settings.items() if table and table != Solver()
    )
    return Command(
        start="scanner.point(model, {" + fixed,
        keys={
            name: f"{', ' if place else ''}{name!r}: " for place, name in enumerate(varied_names(attributes))
        },
        end="}" + keywords + ")",
        hint="The model was written in Python, and maps store no code: pass your own as model.",
    )
