"""Elementary functions as polynomials in JAX, which are translated like any other code.

LLVM would call the C library for each lane. These rely on the order of their operations, and on subnormal
numbers being zero.
"""

import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# ln 2 in two parts. The first has 15 bits, so its product with an exponent is exact.
LN2_HIGH, LN2_LOW = 0.693145751953125, 1.42860682030941723212e-6
# Likewise π. The first three have 26 bits.
PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467864107189e-16, 1.27366343270219e-24)


def _polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """By Estrin's scheme, whose pairs the processor works on at once."""
    pairs = [low + x * high for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
    terms = [*pairs, *coefficients[2 * len(pairs) :]]
    return _polynomial(terms, x * x) if len(terms) > 1 else pairs[0]


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")


def _exponential_parts(x: Array) -> tuple[Array, Array]:
    """exp(x) = (1 + first) · second, where the second does not overflow."""
    info = np.finfo(x.dtype)
    # In this sum the biased exponent is rounded, and stands in the lowest bits.
    rounder = 1.5 * 2.0**info.nmant + info.maxexp - 1
    shifted = x * math.log2(math.e) + rounder
    exponent = shifted - rounder
    rest = x - exponent * LN2_HIGH - exponent * LN2_LOW
    degree = 13 if info.bits == 64 else 7
    series = rest + rest * rest * _polynomial([1 / math.factorial(k) for k in range(2, degree + 1)], rest)
    return series, lax.bitcast_convert_type(_bits(shifted) << info.nmant, x.dtype)


def moderate_range(dtype: np.dtype) -> float:
    return math.log(np.finfo(dtype).max) - 2


def moderate_exp(x: Array) -> Array:
    """For an x within `moderate_range` of zero, or NaN."""
    series, power = _exponential_parts(x)
    return series * power + power


def _scaled_parts(x: Array) -> tuple[Array, Array, Array]:
    """For any x: the parts of exp(x) divided by the third, which is e² near the overflow and else 1."""
    most = moderate_range(x.dtype)
    is_huge = x > most
    least = (1 - np.finfo(x.dtype).maxexp) * math.log(2)  # its power of 2 has the bits of zero
    x = lax.clamp(x.dtype.type(least), jnp.where(is_huge, x - 2, x), x.dtype.type(most + 1))
    return *_exponential_parts(x), jnp.where(is_huge, math.exp(2), jnp.ones_like(x))


def exp(x: Array) -> Array:
    series, power, scale = _scaled_parts(x)
    return (series * power + power) * scale


def expm1(x: Array) -> Array:
    series, power, scale = _scaled_parts(x)
    return (series * power + (power - 1)) * scale


def _logarithm_parts(x: Array) -> tuple[Array, Array]:
    """ln x = first · ln 2 + second, for a finite positive x."""
    info = np.finfo(x.dtype)
    one, root, rounder = (
        np.array(v, x.dtype).view(f"i{info.bits // 8}") for v in (1, 0.5**0.5, 2**info.nmant)
    )
    bits = _bits(x) + (one - root)  # so that the mantissa lies between √½ and √2
    biased = lax.shift_right_logical(bits, bits.dtype.type(info.nmant))
    exponent = lax.bitcast_convert_type(biased | rounder, x.dtype) - (2.0**info.nmant + info.maxexp - 1)
    f = lax.bitcast_convert_type((bits & (2**info.nmant - 1)) + root, x.dtype) - 1
    # ln(1 + f) = 2 artanh s, and 2s = f - sf.
    s = f / (2 + f)
    terms = 10 if info.bits == 64 else 4
    return exponent, f - s * (f - s * s * _polynomial([2 / (2 * k + 3) for k in range(terms)], s * s))


def log(x: Array) -> Array:
    exponent, rest = _logarithm_parts(x)
    regular = jnp.where(x < jnp.inf, exponent * LN2_HIGH + (exponent * LN2_LOW + rest), x)
    return jnp.where(x > 0, regular, jnp.where(x == 0, -jnp.inf, jnp.full_like(x, jnp.nan)))


def log1p(x: Array) -> Array:
    rounded = 1 + x
    return log(rounded) + jnp.where(jnp.abs(x) < 1, (x - (rounded - 1)) / rounded, 0)


def power(x: Array, y: Array) -> Array:
    """y·ln x is carried in two parts, or a level of 1e-100 would lose two digits."""
    if x.dtype != jnp.float64:
        return power(x.astype(jnp.float64), y).astype(x.dtype)
    y, size = y.astype(x.dtype), jnp.abs(x)
    exponent, rest = _logarithm_parts(size)
    head = lax.bitcast_convert_type(_bits(y) & -(2**27), x.dtype)  # 26 bits, so the next product is exact
    exact = head * (exponent * LN2_HIGH)
    remainder = (y - head) * (exponent * LN2_HIGH) + y * (exponent * LN2_LOW + rest)
    whole, plain = exact + remainder, y * log(size)
    is_regular = jnp.abs(plain) < 1000
    result = exp(jnp.where(is_regular, whole, plain)) * jnp.where(
        is_regular, exact - whole + remainder + 1, 1
    )
    is_whole = jnp.floor(y) == y
    result = jnp.where(size == 1, 1, result)
    result = jnp.where((_bits(x) < 0) & is_whole & (jnp.floor(y / 2) != y / 2), -result, result)
    return jnp.where(y == 0, 1, jnp.where((x < 0) & (x > -jnp.inf) & ~is_whole, jnp.nan, result))


def tanh(x: Array) -> Array:
    grown = expm1(2 * jnp.minimum(jnp.abs(x), 20))
    return jnp.where(x < 0, -grown, grown) / (grown + 2)


def _sine(x: Array, quarter_turns: int) -> Array:
    """Exact to rounding up to 1e8. Beyond, it is as exact as x itself."""
    rest, is_double = x.astype(jnp.float64), x.dtype == jnp.float64
    rounder = 1.5 * 2.0**52  # in a sum with it, the lowest bit tells an odd number of half turns
    shifted = (rest * (1 / math.pi) + quarter_turns / 2) + rounder
    turns = shifted - rounder - quarter_turns / 2
    for part in PI_PARTS if is_double else (PI_PARTS[0], sum(PI_PARTS[1:])):
        rest -= turns * part
    rest = lax.bitcast_convert_type(_bits(rest) ^ (_bits(shifted) << 63), jnp.float64).astype(x.dtype)
    rest = jnp.minimum(jnp.maximum(rest, -2.0), 2.0)
    terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 12 if is_double else 7)]
    return rest + rest**3 * _polynomial(terms, rest * rest)


COMPOSITES: dict[str, Callable[..., Array]] = {
    "exp": exp,
    "moderate_exp": moderate_exp,
    "exp2": lambda x: power(jnp.full_like(x, 2), x),
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "pow": power,
    "tanh": tanh,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "square": lambda x: x * x,
    "sign": lambda x: jnp.where(x > 0, 1, jnp.where(x < 0, jnp.zeros_like(x) - 1, x * 0)),
    "is_finite": lambda x: jnp.abs(x) < jnp.inf,
    "clamp": lambda low, x, high: jnp.minimum(jnp.maximum(x, low), high),
}
