"""Cut, pad and join trees of arrays, whether they are on the host, on a device or traced."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmort.numerics.arrays import array_module, is_traced


def padded(array: Any, length: int, axis: int = -1) -> Any:
    """Lengthen an axis with NaN, or with zeros if the array holds integers."""
    shape, xp = list(array.shape), array_module(array)
    shape[axis] = length - shape[axis]
    if not shape[axis]:
        return array
    filler = np.full(shape, np.nan if array.dtype.kind == "f" else 0, array.dtype)
    return xp.concatenate([array, filler], axis=axis)


def to_host(tree: Any) -> Any:
    """Convert a tree's JAX arrays to NumPy arrays. Traced ones stay as they are."""
    return jax.tree.map(lambda array: array if is_traced(array) else np.asarray(array), tree)


def take(tree: Any, index: Any, axis: int = -1) -> Any:
    """Index the last axis of every array, or the first. The index may be traced."""

    def taken(array: Any) -> Any:
        array = jax.numpy.asarray(array) if isinstance(index, jax.Array) else array
        return array[index] if axis == 0 else array[..., index]

    return jax.tree.map(taken, tree)


def concatenated(trees: Sequence[Any], axis: int = -1) -> Any:
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *parts: array_module(*parts).concatenate(parts, axis=axis), *trees)


def stacked(trees: Sequence[Any]) -> Any:
    """Join trees along a new first axis."""
    return jax.tree.map(lambda *parts: array_module(*parts).stack(parts), *trees)
