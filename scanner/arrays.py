"""Types of arrays on the host. Those of traced code are in `numerics.types`, which needs JAX."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]  # by name, with one row for each point; each has its own dtype
Complex = NDArray[np.complex128]
