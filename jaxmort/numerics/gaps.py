"""Series with holes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def interpolated(values: Array, known: Array) -> Array:
    """Fill the last axis linearly between known values, and flat beyond them."""
    axis, size = values.ndim - 1, values.shape[-1]
    known, index = jnp.broadcast_to(known, values.shape), jnp.arange(size)
    before = jax.lax.cummax(jnp.where(known, index, -1), axis)
    after = jax.lax.cummin(jnp.where(known, index, size), axis, reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == size, before, after)
    values = jnp.where(known, values, 0)
    low, high = (jnp.take_along_axis(values, at, axis, mode="clip") for at in (before, after))
    return low + (high - low) * (index - before) / jnp.maximum(after - before, 1)
