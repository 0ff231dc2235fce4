"""Map a function over a batch within a program: a few members at a time on a CPU, and all at once
on an accelerator."""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxmort.errors import require_choice

BATCHING_VARIABLE = "JAXMORT_BATCHING"


def is_wide(platform: str | None = None) -> bool:
    """Tell whether batches are laid out for an accelerator, by default on JAX's current device."""
    if forced := os.environ.get(BATCHING_VARIABLE):
        require_choice(f"value of {BATCHING_VARIABLE}:", forced, ("cpu", "accelerator"))
        return forced == "accelerator"
    device = jax.default_device.value
    return (platform or getattr(device, "platform", device) or jax.default_backend()) != "cpu"


def map_columns(
    function: Callable[..., Any],
    *arguments: Any,
    batch: int = 16,
    first: tuple[ArrayLike, Any] | None = None,
) -> Any:
    """Map a function over the last axis of every array. A CPU takes `batch` columns at a time.

    A vectorised loop runs until its slowest member stops, so small batches waste fewer steps.
    `first` is a pair of a count, which may be traced, and a filler shaped like one column's result.
    Only that many columns are needed; a CPU skips later batches and returns the filler for them.
    """
    if is_wide():
        return vectorised(function, *arguments)
    count = jax.tree.leaves(arguments)[0].shape[-1]
    batches = -(-count // batch)
    batch = -(-count // batches)

    def split(array: jax.Array) -> jax.Array:
        # Pad the last batch, since one of another size would be compiled separately.
        widths = [(0, batches * batch - count)] + [(0, 0)] * (array.ndim - 1)
        rows = jnp.moveaxis(array, -1, 0)
        rows = jnp.pad(rows, widths, mode="edge") if widths[0][1] else rows
        return rows.reshape(batches, batch, *rows.shape[1:])

    def join(array: jax.Array) -> jax.Array:
        return jnp.moveaxis(array.reshape(batches * batch, *array.shape[2:])[:count], 0, -1)

    def run(rows: tuple[Any, ...]) -> Any:
        return jax.vmap(function)(*rows)

    if first is None and batches == 1:
        return vectorised(function, *arguments)
    rows = jax.tree.map(split, arguments)
    if first is None:
        return jax.tree.map(join, jax.lax.map(run, rows))
    wanted, filler = first

    def skip(_: Any) -> Any:
        return jax.tree.map(lambda one: jnp.broadcast_to(one, (batch, *one.shape)), filler)

    starts = np.arange(batches) * batch
    mapped = jax.lax.map(lambda at: jax.lax.cond(at[0] < wanted, run, skip, at[1]), (starts, rows))
    return jax.tree.map(join, mapped)


def vectorised(function: Callable[..., Any], *arguments: Any, axis: int = -1) -> Any:
    """Apply `vmap` over one axis of every array. A lone member traces faster without it."""
    if jax.tree.leaves(arguments)[0].shape[axis] > 1:
        return jax.vmap(function, axis, axis)(*arguments)
    alone = function(*jax.tree.map(lambda array: jnp.squeeze(array, axis), arguments))
    return jax.tree.map(lambda array: jnp.expand_dims(array, axis), alone)


def one_by_one(function: Callable[..., Any], *arguments: Any, axis: int = -1) -> Any:
    """Map a function over one axis. A CPU loops, which suits solvers that call LAPACK."""
    if is_wide() or jax.tree.leaves(arguments)[0].shape[axis] == 1:
        return vectorised(function, *arguments, axis=axis)
    rows = jax.tree.map(lambda array: jnp.moveaxis(array, axis, 0), arguments)
    mapped = jax.lax.map(lambda row: function(*row), rows)
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, axis), mapped)
