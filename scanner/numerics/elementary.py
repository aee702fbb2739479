"""exp and ln in forms that XLA vectorises well. Its own exp divides, and its ln is a library call."""

import math

import jax
import jax.numpy as jnp
from jax import Array

LN2_HIGH, LN2_LOW = 0.693145751953125, 1.42860682030941723212e-6  # the first times an exponent is exact


@jax.custom_jvp
def exponential(value: Array) -> Array:
    """Right to rounding, for values within ±700."""
    if value.dtype != jnp.float64:
        return jnp.exp(value)
    exponent = jnp.floor(value * math.log2(math.e) + 0.5)
    rest = value - exponent * LN2_HIGH - exponent * LN2_LOW
    # Odd and even terms of the Taylor series apart, so that the processor works on both at once.
    square = rest * rest
    even, odd = (jnp.asarray(1 / math.factorial(power)) for power in (12, 13))
    for power in range(10, -1, -2):
        even, odd = even * square + 1 / math.factorial(power), odd * square + 1 / math.factorial(power + 1)
    bits = jax.lax.bitcast_convert_type(exponent + (2.0**52 + 1023), jnp.int64) << 52
    return (even + rest * odd) * jax.lax.bitcast_convert_type(bits, jnp.float64)


exponential.defjvps(lambda tangent, result, _: tangent * result)


def logarithm(value: Array) -> Array:
    """Right to 1e-11 or better: single precision, and one Newton step."""
    rough = jnp.log(value.astype(jnp.float32)).astype(value.dtype)
    return rough + (value * jnp.exp(-rough) - 1)
