"""A logarithm and an exponential made of plain arithmetic, accurate to a few units of rounding.

On a CPU, XLA's own are several times slower in double precision, since they do not become vector
instructions. These are for inner loops that are never differentiated.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
_LARGEST_EXPONENT = 708.0  # Beyond this, in either direction, the result is 0 or infinite.

_ATANH_SERIES = [2 / (2 * k + 1) for k in range(10)]
_EXP_SERIES = [1 / math.factorial(k) for k in range(14)]


def log(x: Array) -> Array:
    """NaN unless x is positive and finite."""
    # x = 2^exponent * mantissa, with the mantissa within a factor of root 2 of 1.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = ratio * _polynomial(_ATANH_SERIES, ratio * ratio) + math.log(2) * exponent
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), value, jnp.nan)


def exp(x: Array) -> Array:
    """The relative error grows in step with x, as the effect of x's own rounding does."""
    exponent = jnp.floor(x / math.log(2) + 0.5)
    bits = (exponent.astype(jnp.int64) + _EXPONENT_BIAS) << _MANTISSA_BITS
    power_of_two = jax.lax.bitcast_convert_type(bits, jnp.float64)
    value = power_of_two * _polynomial(_EXP_SERIES, x - math.log(2) * exponent)
    return jnp.where(x < -_LARGEST_EXPONENT, 0.0, jnp.where(x > _LARGEST_EXPONENT, jnp.inf, value))


def _polynomial(coefficients: list[float], x: Array) -> Array:
    value = jnp.full(x.shape, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value
