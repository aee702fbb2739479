"""The built-in models, by name."""

from functools import cache
from importlib.resources import files

from scanner.inputs.model.reader import parse_model
from scanner.models import ALIASES, RULES, network, planar
from scanner.models.contract import Model


@cache
def built_in(name: str) -> Model:
    text = (files(network if name == "network" else planar) / f"{name}.toml").read_text(encoding="utf-8")
    return parse_model(text, name, kind="built-in", rules=RULES.get(name), aliases=ALIASES.get(name))
