"""The [network] table: which degree distribution a model with a degree runs on."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, StrictBool

from scanner.inputs.encoding import locate
from scanner.inputs.network.degrees import given_degrees, read_degrees
from scanner.inputs.network.edges import given_edges, is_graph, read_edges
from scanner.inputs.numbers import shown, whole
from scanner.inputs.place import Place
from scanner.inputs.schema import Number, Schema, Whole, within
from scanner.models.contract import NodeCount
from scanner.models.degrees import Degrees


def _groups(value: object) -> NodeCount:
    if value is None:
        return None
    if isinstance(value, str) and value == "all":
        return "all"
    try:
        if whole(value) >= 1:
            return whole(value)
    except ValueError:
        pass
    raise ValueError(f'expected "all" or a count from 1 up, got {shown(value)}')


def _columns(value: object) -> list[int | str] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two column numbers or names, as in [2, 3], got {shown(value)}")
    return [column if isinstance(column, str) else whole(column) for column in value]


class PowerLawTable(Schema):
    exponent: Annotated[Number, within(-100, 100)] = 2.5
    max_degree: Annotated[Whole, within(1, 10_000_000)] = 100


class NetworkTable(Schema):
    power_law: object = None
    degrees: object = None
    edges: object = None
    columns: Annotated[list[int | str] | None, PlainValidator(_columns)] = None
    header: StrictBool | None = None
    groups: Annotated[NodeCount, PlainValidator(_groups)] = None


def read_network(given: object, place: Place, base: Path | None) -> tuple[Degrees | None, NodeCount]:
    """None for what is left out."""
    network = NetworkTable.check({"edges": given} if is_graph(given) else given, place)
    sources = [key for key in ("power_law", "degrees", "edges") if getattr(network, key) is not None]
    if len(sources) > 1:
        raise (place / sources[1]).error(f"{sources[0]} is given too; keep one of them")
    for key in ("columns", "header"):
        if getattr(network, key) is not None and not isinstance(network.edges, str | os.PathLike):
            raise (place / key).error("this key applies only to a file of edges")
    return _degrees(network, place, base) if sources else None, network.groups


def _degrees(network: NetworkTable, place: Place, base: Path | None) -> Degrees:
    if network.power_law is not None:
        law = PowerLawTable.check(network.power_law, place / "power_law")
        return Degrees.power_law(law.exponent, law.max_degree)
    if isinstance(network.edges, str | os.PathLike):
        return read_edges(locate(network.edges, base), network.columns, network.header, place)
    if network.edges is not None:
        return given_edges(network.edges, place / "edges")
    if isinstance(network.degrees, str | os.PathLike):
        return read_degrees(locate(network.degrees, base))
    return given_degrees(network.degrees, place / "degrees")
