"""Many points at once, as tables with one row for each."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Columns = Mapping[str, Array]  # equally long, for each parameter; R0 may stand in for the transmission rate


def rows(table: Any, index: Any) -> Any:
    """Some rows of a mapping of columns, or of a named tuple of them."""
    if isinstance(table, Mapping):
        return {name: column[index] for name, column in table.items()}
    return type(table)(*(column[index] for column in table))
