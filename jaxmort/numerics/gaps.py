"""Helpers for series with missing values."""

from typing import Any

import jax
import numpy as np

from jaxmort.numerics.arrays import array_module


def latest(known: Any) -> Any:
    """Return the position of the latest known entry along the last axis, or -1 before the first."""
    xp = array_module(known)
    positions = xp.where(known, np.arange(known.shape[-1]), -1)
    if xp is np:
        return np.maximum.accumulate(positions, axis=-1)
    return jax.lax.cummax(positions, known.ndim - 1)


def interpolated(values: Any, known: Any) -> Any:
    """Fill the last axis linearly between known values, and flat beyond them."""
    xp, size = array_module(values, known), values.shape[-1]
    known = xp.broadcast_to(known, values.shape)
    before, after = latest(known), size - 1 - latest(known[..., ::-1])[..., ::-1]
    before, after = xp.where(before < 0, after, before), xp.where(after == size, before, after)
    values = xp.where(known, values, 0)
    low, high = (xp.take_along_axis(values, xp.clip(at, 0, size - 1), -1) for at in (before, after))
    return low + (high - low) * (np.arange(size) - before) / xp.maximum(after - before, 1)
