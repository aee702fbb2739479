"""Values that a caller may give both in a mapping and by keyword."""

from collections.abc import Mapping
from numbers import Real

from scanner.errors import notice
from scanner.inputs.encoding import PathLike
from scanner.inputs.experiment.reader import point_values, resolve_model
from scanner.models.contract import Model


def with_keywords(
    mapping: Mapping[str, object] | None, keywords: Mapping[str, object], argument: str = "parameters"
) -> dict[str, object]:
    """The keywords win, with a notice for each that repeats a name of the mapping called `argument`."""
    merged = {**(mapping or {})}
    for name, value in keywords.items():
        if name in merged:
            notice(f"{name} is given twice; using the keyword's {value}, not {merged[name]} from {argument}")
    return merged | dict(keywords)


def with_data(data: object, keywords: Mapping[str, object]) -> tuple[object, Mapping[str, object]]:
    """A number is the value of a parameter that is called `data`."""
    return (None, {**keywords, "data": data}) if isinstance(data, Real | str) else (data, keywords)


def model_at_point(
    model: PathLike | Model,
    network: object,
    data: object,
    parameters: Mapping[str, object] | None,
    keywords: Mapping[str, object],
) -> tuple[Model, dict[str, float]]:
    data, keywords = with_data(data, keywords)
    resolved = resolve_model(model, network, data)
    return resolved, point_values(resolved, with_keywords(parameters, keywords))
