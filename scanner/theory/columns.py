"""Many points at once, as tables with one row for each."""

from collections.abc import Mapping
from typing import TypeVar, cast

import numpy as np

from scanner.arrays import Columns, Floats, Integers

Parameters = Mapping[str, Floats]  # equally long columns; R0 may stand in for the transmission rate
Record = TypeVar("Record", bound=tuple[object, ...])


def rows(table: Mapping[str, np.ndarray], index: Integers | slice | int) -> Columns:
    return {name: column[index] for name, column in table.items()}


def record_rows(record: Record, index: Integers | int) -> Record:
    """Like `rows`, for a named tuple of columns."""
    return type(record)(*(column[index] for column in cast(tuple[np.ndarray, ...], record)))
