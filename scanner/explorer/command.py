"""How to examine a cell again: all of the command but the cell's own values, which the page fills in."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scanner.experiment import Basins, Solver
from scanner.maps.provenance import fixed_values, varied_names


def command_of(attributes: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """The text is `start`, then each of `keys` followed by its value, then `end`."""
    if attributes["model_kind"] == "python":
        return _python_call(attributes)
    fixed, settings = fixed_values(attributes), _settings(attributes)
    if attributes["model_kind"] == "built-in" and "degrees" not in attributes:
        words, hint = [attributes["model"], *(f"{name}={value!r}" for name, value in fixed.items())], ""
    else:
        words = [f"./{path}" if str(path).startswith("-") else str(path)]
        hint = "The map supplies the model and the fixed values, so its path must lead to it."
    starts = settings["basins"]["starts"] if "basins" in settings else None
    if "solver" in settings or (starts and settings["basins"]["seed"] != Basins().seed):
        hint += (
            " The command takes the default solver and seed, unlike the map, so its result may differ;"
            f" in Python, pass {_keywords(settings)} to scanner.point."
        )
    return {
        "start": shlex.join(["scanner", "point", *words]),
        "keys": {name: f" {shlex.quote(name)}=" for name in varied_names(attributes)},
        "end": f" --basins {starts}" if starts else "",
        "hint": hint.strip(),
    }


def _python_call(attributes: Mapping[str, Any]) -> dict[str, Any]:
    fixed = "".join(f"{name!r}: {value!r}, " for name, value in fixed_values(attributes).items())
    names, keywords = varied_names(attributes), _keywords(_settings(attributes))
    return {
        "start": "scanner.point(model, {" + fixed,
        "keys": {name: f"{', ' if place else ''}{name!r}: " for place, name in enumerate(names)},
        "end": "}" + (f", {keywords})" if keywords else ")"),
        "hint": "The model was written in Python, and maps store no code: pass your own as model.",
    }


def _keywords(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={table!r}" for key, table in settings.items())


def _settings(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of the experiment that differ from what a single point gets by default."""
    tables = {key: json.loads(attributes[key]) for key in ("solver", "basins") if key in attributes}
    return {key: table for key, table in tables.items() if table != asdict(Solver())}
