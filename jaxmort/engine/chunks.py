"""Cut a batch into chunks of one shape, so that it compiles once and needs bounded memory."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmort.engine.engine import Engine
from jaxmort.engine.jobs import current_job, within

# From so many on, fewer calls save more than the last one's padding wastes.
_MANY_CHUNKS = 16


def padded(array: Any, length: int) -> Any:
    """The last axis lengthened with NaN, or with zeros if it holds integers."""
    missing = length - array.shape[-1]
    if not missing:
        return array
    filler = np.full((*array.shape[:-1], missing), np.nan if array.dtype.kind == "f" else 0)
    return np.concatenate([array, filler.astype(array.dtype)], axis=-1)


def to_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def take(tree: Any, index: Any) -> Any:
    """Index the last axis of every array."""
    return jax.tree.map(lambda array: array[..., index], tree)


def concatenated(trees: Sequence[Any]) -> Any:
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *trees)


def map_chunks(
    function: Callable[..., Any],
    *arguments: Any,
    engine: Engine,
    size: int | None = None,
    label: str | None = None,
) -> Any:
    """Apply a compiled function to chunks of the last axis of its arguments, and join them."""
    size = size or engine.columns
    count = jax.tree.leaves(arguments)[0].shape[-1]

    chunks = [take(arguments, slice(start, start + size)) for start in range(0, count, size)]
    task = partial(_padded_call, function, size)
    return concatenated(engine.map(task, chunks, label, brief=True))


def _padded_call(function: Callable[..., Any], size: int, chunk: tuple[Any, ...]) -> Any:
    count = jax.tree.leaves(chunk)[0].shape[-1]
    with within(current_job(count / size)):
        results = function(*jax.tree.map(lambda array: padded(array, size), chunk))
    return take(to_host(results), slice(count))


def map_blocks(
    function: Callable[..., Any], blocks: Sequence[Any], engine: Engine, label: str | None = None
) -> list[Any]:
    """`map_chunks` over several tuples of arguments of unequal length, in shared chunks."""
    ends = np.cumsum([jax.tree.leaves(block)[0].shape[-1] for block in blocks])
    size = engine.columns
    if not engine.chunk_size and ends[-1] >= _MANY_CHUNKS * size:
        size *= 2
    joined = map_chunks(function, *concatenated(blocks), engine=engine, size=size, label=label)
    return [take(joined, slice(start, end)) for start, end in zip([0, *ends], ends, strict=False)]
