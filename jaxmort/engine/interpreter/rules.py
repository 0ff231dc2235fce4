"""Rules that turn an array operation's operand types and options into a NumPy function.

A rule names every option that it understands, so one that a later JAX adds is never ignored.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from jaxmort.engine.interpreter import indexing, linear_algebra

# Cumulative operations go row by row when rows have more elements than this, so that the cost of a
# call for each row is small.
_LONG_ROW = 500


def _reduced(ufunc: np.ufunc, axes: tuple[int, ...], x: Any) -> Any:
    return ufunc.reduce(x, axes, x.dtype)


def _reduction(ufunc: np.ufunc, x: Any, axes: Sequence[int]) -> Any:
    return partial(_reduced, ufunc, tuple(axes))


def _accumulated(ufunc: np.ufunc, axis: int, order: Any, x: Any) -> Any:
    return ufunc.accumulate(x[order], axis, x.dtype)[order]


def _accumulated_by_rows(ufunc: np.ufunc, axis: int, order: Any, x: Any) -> Any:
    """Accumulate one row at a time. NumPy would go column by column, which long rows make slow."""
    result = x.copy()
    for before, row in itertools.pairwise(np.moveaxis(result[order], axis, 0)):
        ufunc(before, row, out=row)
    return result


def _accumulation(ufunc: np.ufunc, x: Any, axis: int, reverse: bool) -> Any:
    function = _accumulated_by_rows if math.prod(x.shape[axis + 1 :]) > _LONG_ROW else _accumulated
    return partial(function, ufunc, axis, _reversing(x, [axis] * reverse))


def _reversing(x: Any, axes: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(None, None, -1 if axis in axes else 1) for axis in range(len(x.shape)))


def _position(method: str, axis: int, dtype: np.dtype, x: Any) -> Any:
    return getattr(x, method)(axis).astype(dtype)


def _extreme(method: str, x: Any, axes: Sequence[int], index_dtype: np.dtype) -> Any:
    return partial(_position, method, axes[0], np.dtype(index_dtype))


def _iota(dtype: np.dtype, shape: tuple[int, ...], dimension: int) -> Any:
    values = np.arange(shape[dimension], dtype=dtype)
    return np.broadcast_to(values.reshape(-1, *[1] * (len(shape) - dimension - 1)), shape)


def _joined(axis: int, *parts: Any) -> Any:
    return np.concatenate(parts, axis)


def _stacked(axis: int, *parts: Any) -> Any:
    return np.stack(parts, axis) if axis else np.array(parts)


def _parts(indices: list[Any], x: Any) -> list[Any]:
    return [x[index] for index in indices]


def _split(x: Any, sizes: Sequence[int], axis: int) -> Any:
    ends = itertools.pairwise([0, *itertools.accumulate(map(int, sizes))])
    return partial(_parts, [(*[slice(None)] * axis, slice(*each)) for each in ends])


def _unstack(x: Any, axis: int) -> Any:
    return partial(_parts, [(*[slice(None)] * axis, at) for at in range(x.shape[axis])])


def _squeeze(x: Any, dimensions: Sequence[int]) -> Any:
    return itemgetter(
        tuple(0 if axis in dimensions else slice(None) for axis in range(len(x.shape)))
    )


def _sorted(axis: int, keys: int, *arrays: Any) -> list[Any]:
    order = np.lexsort(arrays[:keys][::-1], axis)
    return [np.take_along_axis(array, order, axis) for array in arrays]


def _platform_index(platforms: Any) -> Any:
    names = [name and "cpu" in name for name in platforms]
    return partial(np.int32, names.index(True if True in names else None))


_COMBINATIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}
RULES: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": partial(_reduction, each) for name, each in _COMBINATIONS.items()},
    **{f"cum{name}": partial(_accumulation, each) for name, each in _COMBINATIONS.items()},
    "reduce_and": partial(_reduction, np.bitwise_and),
    "reduce_or": partial(_reduction, np.bitwise_or),
    "argmax": partial(_extreme, "argmax"),
    "argmin": partial(_extreme, "argmin"),
    "sort": lambda *_, dimension, is_stable, num_keys: partial(_sorted, dimension, num_keys),
    "iota": lambda dtype, shape, dimension: partial(_iota, dtype, shape, dimension),
    "empty2": lambda dtype, memory_space: partial(np.zeros, (), dtype),
    "platform_index": _platform_index,
    "reshape": lambda x, new_sizes: methodcaller("reshape", tuple(map(int, new_sizes))),
    "transpose": lambda x, permutation: methodcaller("transpose", tuple(permutation)),
    "rev": lambda x, dimensions: itemgetter(_reversing(x, dimensions)),
    "tile": lambda x, reps: partial(np.tile, reps=reps),
    "squeeze": _squeeze,
    "concatenate": lambda *_, dimension: partial(_joined, dimension),
    "stack": lambda *_, axis: partial(_stacked, axis),
    "split": _split,
    "unstack": _unstack,
    "slice": indexing.static_slice,
    "pad": indexing.pad,
    "dynamic_slice": lambda *_, slice_sizes: partial(indexing.dynamic_slice, slice_sizes),
    "dynamic_update_slice": lambda *_: indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": partial(indexing.scatter, None),
    "scatter-add": partial(indexing.scatter, np.add),
    "scatter-mul": partial(indexing.scatter, np.multiply),
    "scatter-min": partial(indexing.scatter, np.minimum),
    "scatter-max": partial(indexing.scatter, np.maximum),
    "dot_general": linear_algebra.dot_general,
    "cholesky": lambda x: linear_algebra.cholesky,
    "triangular_solve": linear_algebra.triangular_solve,
    "eigh": linear_algebra.eigh,
    "lu": linear_algebra.lu,
}
