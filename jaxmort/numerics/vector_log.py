"""The logarithm from plain arithmetic. XLA takes that of a float64 one number at a time, and with
it everything else in the same loop."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.numerics.loops import flat_tracing

_FRACTION_BITS = 52
_ROOT_OF_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
# Of the series of `2 atanh(z) / z` in `z**2`. The first that is left out is under rounding error.
_TERMS = 11


@jax.custom_jvp
def vector_log(x: Array) -> Array:
    with flat_tracing(False):  # The interpreter knows the call by its name.
        return log_by_series(x)


vector_log.defjvps(lambda change, _, x: change / x)


@jax.jit
@flat_tracing()
def log_by_series(x: Array) -> Array:
    """`x` is a power of 2 times a number near 1, which is `(1 + z) / (1 - z)` for a small `z`."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    power = (bits - _ROOT_OF_HALF) >> _FRACTION_BITS
    near_one = jax.lax.bitcast_convert_type(bits - (power << _FRACTION_BITS), np.float64)
    z = (near_one - 1) / (near_one + 1)
    square, series = z * z, jnp.zeros(())
    # Two terms at a time, which halves the chain of operations that wait for each other.
    for term in reversed(range(1, _TERMS, 2)):
        series = series * square**2 + (2 / (2 * term + 1) + 2 / (2 * term + 3) * square)
    # Few processors convert a vector of 64-bit integers.
    usual = power.astype(np.int32) * math.log(2) + (2 * z + z * square * series)
    unusual = jnp.where(x > 0, x, jnp.where(x == 0, -np.inf, np.nan))
    return jnp.where((x > 0) & (x < np.inf), usual, unusual)
