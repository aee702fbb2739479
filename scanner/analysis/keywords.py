"""Values that a caller may give both in a mapping and by keyword."""

from collections.abc import Mapping

from scanner.errors import notice


def with_keywords(
    mapping: Mapping[str, object] | None, keywords: Mapping[str, object], argument: str = "parameters"
) -> dict[str, object]:
    """The keywords win, with a notice for each that repeats a name of the mapping called `argument`."""
    merged = {**(mapping or {})}
    for name, value in keywords.items():
        if name in merged:
            notice(f"{name} is given twice; using the keyword's {value}, not {merged[name]} from {argument}")
    return merged | dict(keywords)
