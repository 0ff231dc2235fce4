"""Slices, gathers and scatters. An index out of bounds is clamped, filled or dropped, as in XLA."""

import math
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxmort.engine.interpreter.routine import Untranslatable

# A gather's positions are computed in advance only up to this many, since they are stored with the
# program.
_MOST_POSITIONS = 50_000


def static_slice(x: Any, start_indices: Any, limit_indices: Any, strides: Any = None) -> Any:
    steps = strides or [1] * len(x.shape)
    bounds = zip(start_indices, limit_indices, steps, strict=True)
    return itemgetter(tuple(slice(*map(int, each)) for each in bounds))


def _window(shape: Sequence[int], sizes: Sequence[int], starts: Sequence[Any]) -> tuple[slice, ...]:
    firsts = [
        min(max(int(at), 0), n - size) for at, n, size in zip(starts, shape, sizes, strict=True)
    ]
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def dynamic_slice(sizes: Sequence[int], x: Any, *starts: Any) -> Any:
    return x[_window(x.shape, sizes, starts)]


def dynamic_update_slice(x: Any, update: Any, *starts: Any) -> Any:
    result = np.array(x)
    result[_window(x.shape, update.shape, starts)] = update
    return result


def pad(x: Any, value: Any, padding_config: Any) -> Any:
    shape, target, source = [], [], []
    for size, (low, high, inner) in zip(x.shape, padding_config, strict=True):
        if (inner and min(low, high) < 0) or -min(low, high) > size:
            raise Untranslatable
        shape.append(int(low + high + size + inner * max(size - 1, 0)))
        target.append(slice(int(max(low, 0)), int(shape[-1] - max(high, 0)), int(inner + 1)))
        source.append(slice(int(max(-low, 0)), int(size - max(-high, 0))))
    return partial(_padded, tuple(shape), tuple(target), tuple(source))


def _padded(shape: tuple[int, ...], target: Any, source: Any, x: Any, value: Any) -> Any:
    result = np.empty_like(x, shape=shape)
    result.fill(value)
    result[target] = x[source]
    return result


class _Windows:
    """Where the windows of a gather or a scatter lie in the flattened operand."""

    def __init__(self, shape: Any, indices: Any, sizes: Sequence[int], numbers: Any) -> None:
        window_axes, collapsed, started, batched, batches = numbers
        rank = len(window_axes) + len(indices) - 1
        index_axes = [axis for axis in range(rank) if axis not in window_axes]
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], int)

        def along(axis: int, operand_axis: int, count: int) -> np.ndarray:
            return strides[operand_axis] * np.arange(count).reshape(-1, *[1] * (rank - axis - 1))

        spanned = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
        self._offsets = [
            *(along(at, axis, sizes[axis]) for at, axis in zip(window_axes, spanned, strict=True)),
            *(
                along(index_axes[at], axis, shape[axis])
                for at, axis in zip(batches, batched, strict=True)
            ),
        ]
        lengths = dict(zip(index_axes, indices, strict=False))
        self._shape = (*(lengths.get(axis, 1) for axis in range(rank)), indices[-1])
        self._strides = strides[list(started)]
        self._last = np.array([shape[axis] - sizes[axis] for axis in started], int)

    def positions(self, indices: np.ndarray) -> tuple[Any, Any]:
        """Return the windows' positions, clamped to the operand, and which starts were inside."""
        indices = indices.reshape(self._shape)
        clamped = np.minimum(np.maximum(indices, 0), self._last)
        # NumPy's product of integer matrices is slow, and one axis with a unit stride is common.
        starts = clamped[..., 0] if self._strides.tolist() == [1] else clamped @ self._strides
        return sum(self._offsets, starts), clamped == indices


def gather(
    x: Any,
    indices: Any,
    dimension_numbers: Any,
    slice_sizes: Sequence[int],
    mode: Any,
    unique_indices: bool,
    indices_are_sorted: bool,
    fill_value: Any = None,
) -> Any:
    windows = _Windows(x.shape, indices.shape, slice_sizes, dimension_numbers)
    fills = mode == jax.lax.GatherScatterMode.FILL_OR_DROP
    if indices.constant is not None:
        positions, inside = windows.positions(indices.constant)
        if inside.all() and np.size(positions) <= _MOST_POSITIONS:
            return partial(_taken, positions)
    return partial(_gathered, windows, x.dtype.type(fill_value) if fills else None)


def _taken(positions: Any, x: Any, _: Any) -> Any:
    return x.take(positions)


def _gathered(windows: _Windows, filler: Any, x: Any, indices: Any) -> Any:
    positions, inside = windows.positions(indices)
    values = x.take(positions)
    if filler is None or inside.all():
        return values
    return np.where(inside.all(axis=-1), values, filler)


def scatter(
    combine: Any,
    x: Any,
    indices: Any,
    updates: Any,
    dimension_numbers: Any,
    mode: Any,
    unique_indices: bool,
    indices_are_sorted: bool,
    update_consts: Any,
    update_jaxpr: Any = None,
) -> Any:
    if combine is None and update_jaxpr is not None:
        raise Untranslatable
    window_axes, inserted, _, batched, _ = dimension_numbers
    spans = (updates.shape[axis] for axis in window_axes)
    sizes = [1 if axis in (*inserted, *batched) else next(spans) for axis in range(len(x.shape))]
    windows = _Windows(x.shape, indices.shape, sizes, dimension_numbers)
    return partial(_scattered, windows, combine, mode != jax.lax.GatherScatterMode.CLIP)


def _scattered(
    windows: _Windows, combine: Any, drops: bool, x: Any, indices: Any, updates: Any
) -> Any:
    (positions, inside), result = windows.positions(indices), x.flatten()
    if drops and not inside.all():
        kept = np.broadcast_to(inside.all(axis=-1), updates.shape)
        positions, updates = np.asarray(positions)[kept], np.asarray(updates)[kept]
    if combine is None:
        result[positions] = updates
    else:
        combine.at(result, positions, updates)
    return result.reshape(x.shape)
