"""The built-in models, by name."""

from functools import cache
from importlib.resources import files

from scanner.inputs.model.reader import parse_model
from scanner.models import planar
from scanner.models.contract import BuiltInModel, Model
from scanner.models.degrees import Degrees
from scanner.models.network.model import NetworkModel


@cache
def built_in(name: str) -> Model:
    if name == "network":
        return NetworkModel(Degrees.power_law())
    file = parse_model((files(planar) / f"{name}.toml").read_text(encoding="utf-8"), name)
    rules, aliases = planar.RULES.get(name), planar.ALIASES.get(name)
    words = {"equations": file.equations, "source": file.source, "aliases": aliases}
    return BuiltInModel(name, file.form, file.infected, file.parameters, rules=rules, **words)
