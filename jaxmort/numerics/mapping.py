"""Map a function over the year axis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def map_columns(function: Callable[..., Any], *arguments: Any, batch: int = 16) -> Any:
    """Like `vmap` over the last axis of every array, but `batch` columns at a time.

    A vectorised loop runs until its slowest member stops, so small batches waste fewer steps.
    """
    count = jax.tree.leaves(arguments)[0].shape[-1]
    batches = -(-count // batch)
    batch = -(-count // batches)

    def split(array: jax.Array) -> jax.Array:
        # Padding, since a last batch of another size would be compiled separately.
        widths = [(0, batches * batch - count)] + [(0, 0)] * (array.ndim - 1)
        rows = jnp.moveaxis(array, -1, 0)
        rows = jnp.pad(rows, widths, mode="edge") if widths[0][1] else rows
        return rows.reshape(batches, batch, *rows.shape[1:])

    def join(array: jax.Array) -> jax.Array:
        return jnp.moveaxis(array.reshape(batches * batch, *array.shape[2:])[:count], 0, -1)

    mapped = jax.lax.map(lambda rows: jax.vmap(function)(*rows), jax.tree.map(split, arguments))
    return jax.tree.map(join, mapped)
