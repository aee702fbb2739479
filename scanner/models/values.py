"""What a vector field takes and gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from scanner.errors import suggestion

# A model's formulas serve numbers, NumPy's arrays and JAX's alike, which have no type in common.
Amount: TypeAlias = Any
Amounts = Sequence[Amount]


class Values:
    """Parameter values, read as `p.beta` or, where the name is a Python keyword, as `p["lambda"]`."""

    def __init__(self, values: Mapping[str, Amount]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Amount:
        return self.__dict__[name]

    def __getattr__(self, name: str) -> Amount:
        raise AttributeError(f"there is no parameter {name!r}; {suggestion(name, self.__dict__)}")


# The compartments in the model's order and the parameters of one point give the time derivatives.
Field = Callable[[Amounts, Values], Amounts]
FieldWithTime = Callable[[Amount, Amount, Amount], Amounts]


def array_library(inputs: Iterable[Amount]) -> ModuleType:
    if all(isinstance(value, np.ndarray | np.generic | float | int) for value in inputs):
        return np
    import jax.numpy  # Whoever passes a JAX array has imported it already.

    return jax.numpy
