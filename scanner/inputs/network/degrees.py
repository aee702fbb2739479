"""A degree distribution from a table of degrees with their probabilities or counts."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError, notice
from scanner.inputs.numbers import shown, vector
from scanner.inputs.place import Place
from scanner.inputs.tables.reader import read_table
from scanner.inputs.tables.table import Table, numeric_columns, without_thousands_marks
from scanner.models.degrees import Degrees

_DEGREE = re.compile(r"k|deg|(node[ _])?degrees?( ?\(?k\)?)?", re.IGNORECASE)
_COUNT = re.compile(r"n|n_?k|n\(k\)|counts?|freq(uency)?|nodes|number( of nodes)?", re.IGNORECASE)
_SHARE = re.compile(r"p|p_?k|p\(k\)|prob(ability)?|share|fraction|proportion|percent|weights?", re.IGNORECASE)
_NODE = re.compile(r"node|vertex|id|name|node[ _]?id", re.IGNORECASE)


def read_degrees(path: Path) -> Degrees:
    table = read_table(path, lambda title: any(kind.fullmatch(title) for kind in (_DEGREE, _COUNT, _SHARE)))
    wanted = _degree_columns(table)
    columns = [
        without_thousands_marks(c) if _COUNT.fullmatch(table.title(i)) else c
        for i, c in enumerate(table.columns)
    ]
    degree, *weight = numeric_columns(replace(table, columns=columns), wanted)
    return _distribution(
        degree,
        weight[0] if weight else None,
        Place(table.origin),
        lambda row, column, cause: table.error(row, wanted[column], cause),
    )


def given_degrees(given: object, place: Place) -> Degrees:
    """From a mapping of degree to weight, or a pair of arrays."""
    if hasattr(given, "columns") and hasattr(given, "items"):
        given = [column for _, column in given.items()]
    elif hasattr(given, "items"):
        given = [key for key, _ in given.items()], [value for _, value in given.items()]
    elif isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise place.error(
            f"expected a path, weights by degree or a pair (degrees, weights), got {shown(given)}"
        )
    degree, weight = vector(given[0], place), vector(given[1], place)
    if len(degree) != len(weight):
        raise place.error(f"there are {len(degree)} degrees, but {len(weight)} weights")
    return _distribution(
        degree, weight, place, lambda row, _, cause: place.error(f"entry {row + 1}: {cause}")
    )


def _degree_columns(table: Table) -> list[int]:
    """The columns of degrees and weights; or of degrees alone, where each row is a node."""
    content, titles = table.data_columns(), table.header or []

    def named(kind: re.Pattern[str]) -> list[int]:
        return [index for index, title in enumerate(titles) if index in content and kind.fullmatch(title)]

    degrees, weights = named(_DEGREE), named(_COUNT) or named(_SHARE)
    if len(degrees) == 1:
        others = [index for index in content if index not in degrees + named(_NODE)]
        if len(weights) == 1 or len(others) <= 1:
            return degrees + (weights or others)
    elif len(content) == 2:
        return content[::-1] if weights == content[:1] else content
    elif content == weights == [1]:
        # A pandas Series of counts keeps the degrees in its unnamed index.
        notice(f"{table.origin}: the unnamed first column is read as the degree")
        return [0, 1]
    raise InputError(
        f"{table.origin}: cannot tell which columns hold the degree and its weight; "
        "name them 'degree' and 'probability' or 'count' in a header"
    )


def _distribution(
    degree: Floats,
    weight: Floats | None,
    place: Place,
    error_at: Callable[[int, int, str], InputError],
) -> Degrees:
    if len(degree) == 0:
        raise place.error("the table of degrees is empty")
    for row in np.flatnonzero((degree < 0) | (degree % 1 != 0) | (degree > 1e12))[:1]:
        rule = "cannot be negative" if degree[row] < 0 else "must be a whole number up to 1e12"
        raise error_at(row, 0, f"a degree {rule}, got {degree[row]:g}")
    distinct, first, counts = np.unique(degree, return_index=True, return_counts=True)
    if weight is None:
        # In any simple graph two nodes share a degree, so this is no list of nodes.
        if counts.max() == 1:
            raise place.error("the degrees have no column of probabilities or counts beside them")
        weight = counts.astype(np.float64)
    else:
        for row in np.flatnonzero(weight < 0)[:1]:
            raise error_at(row, 1, f"a probability or count cannot be negative, got {weight[row]:g}")
        for row in np.setdiff1d(np.arange(len(degree)), first)[:1]:
            raise error_at(row, 0, f"the degree {degree[row]:g} is listed twice")
        weight = weight[first]
    if not np.any((distinct > 0) & (weight > 0)):
        raise place.error("the network has no edge: no degree above 0 has a positive weight")
    total = sum(weight.tolist())
    if total == np.inf:
        raise place.error("the weights are too large to add up")
    are_counts = total > 1 and not np.any(weight % 1)
    if not are_counts and abs(total - 1) > 1e-6:
        notice(f"{place}: the probabilities sum to {total:.7g}, and are normalised to 1")
    return Degrees(distinct[weight > 0], weight[weight > 0] / total, int(total) if are_counts else None)
