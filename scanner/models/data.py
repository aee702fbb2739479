"""A model's constant arrays, such as a contact matrix, and how a map stores them."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats

Labels = tuple[str, ...] | None


class DataTable(NamedTuple):
    """`labels` has an entry for each axis. `reading` says where it came from, and which way round."""

    values: Floats
    labels: tuple[Labels, ...]
    reading: str = ""


def stored_tables(tables: Mapping[str, DataTable]) -> dict[str, object]:
    """As attributes, which netCDF allows only one axis."""
    described = {name: {"shape": each.values.shape, "labels": each.labels} for name, each in tables.items()}
    arrays = {f"data_{name}": each.values.ravel() for name, each in tables.items()}
    return {"data": json.dumps(described), **arrays} if tables else {}


def restored_tables(attributes: Mapping[str, object]) -> dict[str, DataTable]:
    return {
        name: DataTable(
            np.asarray(attributes[f"data_{name}"], float).reshape(each["shape"]),
            tuple(labels and tuple(labels) for labels in each["labels"]),
        )
        for name, each in json.loads(str(attributes.get("data", "{}"))).items()
    }
