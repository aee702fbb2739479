"""A rate of exactly zero can make another model of it: a total is conserved, or two groups come apart.

Such points are handed to that model, which has its own structure and its own compiled code.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Integers
from scanner.coordinates.building import system_of
from scanner.errors import InputError
from scanner.models.contract import Model


def special_cases(model: Model, values: Mapping[str, ArrayLike]) -> dict[Model, Integers]:
    """The model for each of the points, which are given as columns or numbers. The rest take defaults."""
    count = max(map(np.size, values.values()), default=1)
    given = {name: np.ravel(values.get(name, at)) for name, at in model.defaults.items()}
    names = [name for name, column in given.items() if name != model.transmission and not column.all()]
    if model.kind == "built-in" or model.zeros or not names:
        return {model: np.arange(count)}
    is_zero = np.column_stack([np.broadcast_to(given[name] == 0, count) for name in names])
    patterns, which = np.unique(np.packbits(is_zero, axis=1), axis=0, return_inverse=True)
    cases = [
        _case(model, frozenset(np.array(names)[pattern].tolist()))
        for pattern in np.unpackbits(patterns, axis=1, count=len(names)).astype(bool)
    ]
    return {case: np.flatnonzero(np.array([each is case for each in cases])[which]) for case in cases}


def special_case(model: Model, values: Mapping[str, ArrayLike]) -> Model:
    """The one that all the points share, or else the model itself."""
    first, *others = special_cases(model, values)
    return model if others else first


@lru_cache(maxsize=256)
def _case(model: Model, zeros: frozenset[str]) -> Model:
    whole = system_of(model)
    assert whole.structure is not None
    try:
        # The method itself allows for no imports, so that alone makes no other model.
        others = zeros - {*whole.structure.importing}
        own = system_of(model.with_zeros(others)) if others else whole
        is_alike = own.structure is not None and own.structure.outline == whole.structure.outline
        if is_alike and (own.reduces_to_level or not whole.reduces_to_level):
            return model
        system_of(case := model.with_zeros(zeros))
    except InputError:  # the points then get a reason each
        return model
    return case
