"""Arrays as compact text. `unpack.js` undoes each step."""

import base64
import zlib
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from scanner.arrays import Floats, Integers

MOST_DIGITS = 5  # all that runs give of a cycle's measures
ZLIB_LEVEL = 4  # higher levels crawl on rough layers, and gain little


class Packed(TypedDict):
    """A rounded layer, under the names that `unpack.js` reads."""

    kinds: str
    differences: str
    order: int
    digits: int
    lowestExponent: int


def pack_exactly(values: np.ndarray) -> str:
    """Bytes of like significance are put side by side, where they compress far better."""
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    planes = little_endian.reshape(-1, 1).view(np.uint8).T
    return base64.b64encode(zlib.compress(planes.tobytes(), ZLIB_LEVEL)).decode()


def pack_rounded(values: NDArray[np.floating], digits: int) -> Packed:
    """Round to significant decimal digits, so that every digit which the page shows is right."""
    flat = values.ravel().astype(float)
    is_finite = np.isfinite(flat)
    kinds = np.select([is_finite, flat == np.inf, flat == -np.inf], [1, 2, 3]).astype(np.uint8)
    ranks, lowest_exponent = _ranks(flat[is_finite], digits)
    # Neighbours are alike, so their differences are small; on a smooth layer those of second order more so.
    choices = {order: _differences(ranks, order) for order in (1, 2)}
    order = min(choices, key=lambda order: np.log1p(choices[order], dtype=np.float32).sum())
    return {
        "kinds": pack_exactly(kinds),
        "differences": pack_exactly(choices[order]),
        "order": order,
        "digits": digits,
        "lowestExponent": lowest_exponent,
    }


def pack_within(layers: dict[str, np.ndarray], room: int, fewest_digits: int) -> dict[str, Packed]:
    """Take a digit from the bulkiest layer until all fit in `room`, or none has a digit to spare."""
    packed = {name: pack_rounded(values, MOST_DIGITS) for name, values in layers.items()}
    while (size := sum(map(size_of, packed.values()))) > room:
        spare = [name for name, layer in packed.items() if layer["digits"] > fewest_digits]
        if not spare:
            break
        # The weight keeps one layer from losing all its digits while the others keep theirs.
        bulkiest = max(spare, key=lambda name: size_of(packed[name]) * 4 ** packed[name]["digits"])
        is_far_off = size > 2 * room  # then single steps would only take time
        for name in spare if is_far_off else [bulkiest]:
            digits = packed[name]["digits"] - (2 if is_far_off else 1)
            packed[name] = pack_rounded(layers[name], max(digits, fewest_digits))
    return packed


def size_of(layer: Packed) -> int:
    return len(layer["kinds"]) + len(layer["differences"])


def _ranks(values: Floats, digits: int) -> tuple[Integers, int]:
    """Number the decimals of this many digits in order of size: 0 for zero, and negative below it."""
    is_nonzero = values != 0
    logarithms = np.log10(np.abs(values[is_nonzero]))
    exponents = np.floor(logarithms)
    lowest, unit = int(exponents.min(initial=0)), 10 ** (digits - 1)
    mantissas = np.rint(unit * 10 ** (logarithms - exponents))
    ranks = np.zeros(len(values), np.int64)
    ranks[is_nonzero] = np.sign(values[is_nonzero]) * (1 + (exponents - lowest) * 9 * unit + mantissas - unit)
    return ranks, lowest


def _differences(ranks: Integers, order: int) -> NDArray[np.uint32]:
    """With the sign in the lowest bit, so that the high bytes of a small difference are zero."""
    steps = np.diff(ranks, order, prepend=np.zeros(order, np.int64))
    return (2 * np.abs(steps) - (steps < 0)).astype(np.uint32)
