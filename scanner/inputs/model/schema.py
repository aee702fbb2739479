"""The keys of a model file."""

from scanner.inputs.schema import Number, Schema
from scanner.models.contract import Domain


class ModelTable(Schema):
    name: str = ""
    infected: str | list[str]
    transmission: str | None = None
    population: object = None
    forcing_period: object = None
    source: str = ""
    parameters: object
    indices: object = None
    data: object = None
    definitions: object = None
    flows: object = None
    equations: object = None
    initial: object = None
    new_infections: str | list[str] | None = None


class ParameterTable(Schema):
    default: Number
    meaning: str = ""
    domain: Domain = "real"
