"""The commented experiment file that `scanner new` prints."""

import json
import re

from scanner.inputs.encoding import locate
from scanner.inputs.experiment.outputs import MAP_NAMES
from scanner.inputs.experiment.reader import resolve_model
from scanner.models.contract import Model
from scanner.models.file_model import FileModel

_R0 = "{ start = 0.6, stop = 1.6, num = 51 }"
# Each slice passes through the figures of the model's paper, where several regimes meet.
_AXES = {
    "saturated": {"b": '{ start = 0.01, stop = 1, num = 48, scale = "log" }', "R0": _R0},
    "nonmonotone": {
        "b": "{ start = 0.02, stop = 0.3, num = 57 }",
        "R0": "{ start = 0.8, stop = 1.1, num = 61 }",
    },
    "verhulst": {
        "b": '{ start = 0.01, stop = 1000, num = 51, scale = "log" }',
        "c": '{ start = 1, stop = 10000, num = 49, scale = "log" }',
    },
    "capacity": {"I0": "{ start = 2, stop = 100, num = 50 }", "R0": "{ start = 0.4, stop = 2, num = 65 }"},
    "network": {"b": '{ start = 0.001, stop = 0.1, num = 48, scale = "log" }', "R0": _R0},
}
# The network's periodic region lies away from its defaults.
_NETWORK_VALUES = {"mu": 0.01, "mu0": 0.005, "mu1": 0.6}

_NETWORK = """
[network]
# Give one of power_law, degrees and edges.
power_law = { exponent = 2.5, max_degree = 100 }
# degrees = "degrees.csv"  # degree, then probability or count
# edges = "contacts.txt"   # one pair of nodes a line
# groups = "all"           # integrate every degree class, without compression
"""
_OPTIONS = """
# Remove the # from these lines to measure the share of starts that reach each attractor.
# [basins]
# starts = 64
# seed = 0

# Formulas of compartments and parameters, whose long-run means become layers of the map.
# [outputs]
# infected = "LEVEL"
# most_infected = { of = "LEVEL", take = "max" }

# Parameters that are not known exactly, for a map of chances and for `scanner sensitivity`.
# [uncertain]
# NAME = { uniform = [LOW, HIGH] }
"""


def template(model: str) -> str:
    """An experiment that runs as it is, for a built-in model or the path of a model file."""
    found = resolve_model(model)
    is_file = found.kind == "file"
    axes = _guessed_axes(found) if is_file else _AXES[found.name]
    is_network = bool(found.groups.degree)
    values = found.defaults | (_NETWORK_VALUES if is_network and not is_file else {})
    solved = found.transmission if "R0" in axes else None
    fixed = {name: f"{_key(name)} = {value:.15g}" for name, value in values.items()}
    fixed = {name: entry for name, entry in fixed.items() if name not in (*axes, solved)}
    width = max(map(len, fixed.values()), default=0)
    # The full path holds wherever the output is saved.
    reference = locate(model).resolve().as_posix() if is_file else found.name
    lines = [
        "# Save this as experiment.toml, then run:  scanner run experiment.toml",
        f"model = {json.dumps(reference, ensure_ascii=False)}",
        "",
        "[parameters]",
        "# Fixed values. What is left out takes the model's default.",
        *(f"{entry:{width}}{_remark(found, name)}".rstrip() for name, entry in fixed.items()),
        "",
        "[axes]",
        "# Any parameters that are not fixed above, each as a range or as a list such as [0, 0.5, 2].",
        *[f"# R0 may stand in for {found.transmission}, which is then solved at each point."]
        * found.solves_for_r0,
        *(f"{_key(name)} = {axis}{_remark(found, name)}" for name, axis in axes.items()),
    ]
    return (
        "\n".join(lines)
        + "\n"
        + (_NETWORK if is_network else "")
        + _data(found)
        + _OPTIONS.replace("LEVEL", _level(found))
    )


def _data(model: Model) -> str:
    names = model.tables if isinstance(model, FileModel) else ()
    lines = ["", "# Other data in place of the model's, say for another country.", "# [data]"]
    return "\n".join([*lines, *(f'# {_key(name)} = "other.csv"' for name in names), ""]) * bool(names)


def _level(model: Model) -> str:
    def total(name: str) -> str:
        bound = [index.name.replace("'", "2") for index in model.groups.visible(name)]
        cell = name + f"[{','.join(bound)}]" * bool(bound)
        return "".join(f"sum({index}, " for index in bound) + cell + ")" * len(bound)

    return model.level_name if model.groups.degree else "+".join(map(total, model.infected))


def _guessed_axes(model: Model) -> dict[str, str]:
    """R0 or else the transmission rate, and the last parameter, where a paper tends to put its new one."""

    from scanner.inputs.model.transmission import likeliest_transmission  # the first need of JAX

    def around(name: str) -> str:
        scale = model.defaults[name] or 0.5
        return f"{{ start = {scale / 20:.4g}, stop = {2 * scale:.4g}, num = 40 }}"

    rate = model.transmission or likeliest_transmission(model) or model.scaled
    last = {"R0": _R0} if model.transmission and _has_r0(model) else {rate: around(rate)}
    taken = (rate, model.population, model.forcing_period, *MAP_NAMES)
    free = {name: value for name, value in model.defaults.items() if name not in taken}
    name = next((name for name in reversed(free) if free[name] != 0), next(reversed(free), None))
    return ({name: around(name)} if name else {}) | last


def _has_r0(model: Model) -> bool:
    """As far as the structure tells. Hosts that bear their own young may never come to rest."""
    from scanner.coordinates.building import system_of

    structure = system_of(model).structure
    return not (structure and (structure.has_imports or structure.hosts))


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _remark(model: Model, name: str) -> str:
    meaning = model.parameters[name].meaning if name in model.parameters else ""
    return "  # " + re.sub(r"[\x00-\x20\x7f]+", " ", meaning) if meaning else ""
