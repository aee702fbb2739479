"""Many points at once, as tables with one row for each."""

from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.models.contract import Model

Parameters = Mapping[str, Floats]  # equally long columns; R0 may stand in for the transmission rate
Record = TypeVar("Record", bound=tuple[object, ...])


def rows(table: Mapping[str, np.ndarray], index: Integers | Mask | slice | int) -> Columns:
    return {name: column[index] for name, column in table.items()}


def record_rows(record: Record, index: Integers | Mask | list[int] | slice | int) -> Record:
    """Like `rows`, for a named tuple of columns."""
    return type(record)(*(column[index] for column in cast(tuple[np.ndarray, ...], record)))


def stacked(records: Sequence[Record]) -> Record:
    """One table from several of the same kind."""
    return type(records[0])(*map(np.concatenate, zip(*records, strict=True)))


def with_fixed(fixed: Mapping[str, float], varied: Parameters) -> dict[str, Floats]:
    """With a whole column for each fixed value that is not varied."""
    zero = np.zeros_like(next(iter(varied.values())))
    return {name: zero + value for name, value in fixed.items()} | dict(varied)


def with_defaults(model: Model, values: Parameters) -> dict[str, Floats]:
    """A whole column for each of the model's parameters."""
    zero = np.zeros(len(next(iter(values.values()))))
    return {name: zero + values.get(name, default) for name, default in model.defaults.items()}
