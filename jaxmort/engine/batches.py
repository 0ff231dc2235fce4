"""Map a function over a batch of years, series, refits or paths, in chunks that suit the device.

A CPU gets narrow chunks of one shape, which stay in its cache and are shared among threads. An
accelerator gets as much of the batch as its memory holds. Under `jit`, `vmap` or `grad` the batch
stays whole. Within a chunk, `numerics.mapping` makes the same choice.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.engine.engine import Engine
from jaxmort.engine.jobs import current_job, within
from jaxmort.engine.trees import concatenated, padded, take, to_host

# The number of schedules in a chunk on a CPU. It is not 512, because rows that lie a power of two
# apart evict each other from a cache.
_CPU_WIDTH = 528
# From this many chunks on, doubling their width saves more in calls than it wastes in padding.
_MANY_CHUNKS = 16
# A generous count of the working arrays that a solver holds for each array that it is given.
_WORKING_COPIES = 32


class Chunking(NamedTuple):
    """A caller's hints on how to cut its batch into chunks. None of them changes a result."""

    # This is the number of members in a chunk on a CPU. By default the members are schedules, and
    # the engine's `chunk_size` applies.
    cpu_width: int | None = None
    # This is the number of values that the function holds for one member. By default it is a
    # multiple of the size of the arguments.
    footprint: int | None = None
    # The batch lies along this axis, the first or the last, in the arguments and in the results.
    axis: int = -1
    # If true, padding costs the function nothing, so every core can get an equal share.
    skips_padding: bool = False
    # If true, an accelerator keeps the results, for another program to go on with.
    stays_on_device: bool = False


class Batch(NamedTuple):
    """A function, and its arguments as trees of arrays that share the axis of the batch."""

    function: Callable[..., Any]
    arguments: Any


def map_batch(
    function: Callable[..., Any],
    *arguments: Any,
    engine: Engine,
    chunking: Chunking = Chunking(),  # noqa: B008
    label: str | None = None,
) -> Any:
    """Call a function on chunks of its arguments, and join the results."""
    return map_batches([Batch(function, arguments)], engine, chunking, label)[0]


def map_batches(
    batches: Sequence[Batch], engine: Engine, chunking: Chunking, label: str | None = None
) -> list[Any]:
    """Map several batches of different shapes as one job, so that no core waits between them."""
    if engine.is_traced:
        return [function(*arguments) for function, arguments in batches]
    chunks = [_chunks(batch, engine, chunking) for batch in batches]
    task = partial(_run_chunk, chunking, engine.is_wide)
    brief = chunking.cpu_width is None
    results = iter(engine.map(task, list(itertools.chain(*chunks)), label, brief))
    return [concatenated([next(results) for _ in own], chunking.axis) for own in chunks]


def map_alike(
    function: Callable[..., Any],
    kinds: Sequence[Any],
    members: Sequence[Any],
    engine: Engine,
    chunking: Chunking = Chunking(),  # noqa: B008
    label: str | None = None,
) -> list[Any]:
    """Call `function(kind, *arguments)` for each member's arguments, such as a series' years.

    The members of one kind, such as one grid of ages, are joined into one batch.
    """
    groups: dict[Any, list[int]] = {}
    for index, kind in enumerate(kinds):
        groups.setdefault(kind, []).append(index)
    axis, results = chunking.axis, {}
    batches = [
        Batch(partial(function, kind), concatenated([members[index] for index in group], axis))
        for kind, group in groups.items()
    ]
    for group, joined in zip(
        groups.values(), map_batches(batches, engine, chunking, label), strict=True
    ):
        ends = np.cumsum([_length(members[index], axis) for index in group]).tolist()
        for index, start, end in zip(group, [0, *ends], ends, strict=False):
            results[index] = take(joined, slice(start, end), axis)
    return [results[index] for index in range(len(kinds))]


def spans(count: int, engine: Engine, cpu_width: int, footprint: int) -> list[slice]:
    """Cut a batch whose inputs or results are too large to hold whole into equal parts."""
    if engine.is_traced:
        return [slice(0, count)]
    width = max(engine.room // footprint if engine.is_wide else cpu_width, 1)
    step = math.ceil(count / math.ceil(count / width))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def _length(tree: Any, axis: int) -> int:
    return jax.tree.leaves(tree)[0].shape[axis]


def _width(arguments: Any, engine: Engine, chunking: Chunking) -> int:
    """Choose the number of members in a chunk."""
    count = _length(arguments, chunking.axis)
    if engine.chunk_size and chunking.cpu_width is None:
        return engine.chunk_size
    if not engine.is_wide:
        return chunking.cpu_width or _CPU_WIDTH * (2 if count >= _MANY_CHUNKS * _CPU_WIDTH else 1)
    given = sum(array.size for array in jax.tree.leaves(arguments)) // count
    fitting = max(engine.room // (chunking.footprint or _WORKING_COPIES * max(given, 1)), 1)
    # Widths are powers of two, so that few shapes are compiled.
    return min(1 << (count - 1).bit_length(), 1 << (fitting.bit_length() - 1))


def _chunks(batch: Batch, engine: Engine, chunking: Chunking) -> list[tuple[Batch, int]]:
    """Cut a batch into chunks, each paired with the width to which it will be padded."""
    count, axis = _length(batch.arguments, chunking.axis), chunking.axis
    step = width = _width(batch.arguments, engine, chunking)
    if chunking.skips_padding and not engine.is_wide:
        step = math.ceil(count / engine.free_cores / math.ceil(count / width / engine.free_cores))
    if count <= step:
        return [(batch, width)]
    parts = (take(batch.arguments, slice(at, at + step), axis) for at in range(0, count, step))
    return [(Batch(batch.function, part), width) for part in parts]


def _run_chunk(chunking: Chunking, is_wide: bool, chunk: tuple[Batch, int]) -> Any:
    """Run one padded chunk. If an accelerator runs out of memory, run its halves instead."""
    (function, arguments), width = chunk
    axis = chunking.axis
    count = _length(arguments, axis)
    if not is_wide:
        with within(current_job(count / width)):
            results = function(*jax.tree.map(lambda array: padded(array, width, axis), arguments))
        return take(to_host(results), slice(count), axis)
    # All lanes run until the slowest stops, and a copy of the last member is never slower.
    whole = take(arguments, np.minimum(np.arange(width), count - 1), axis)
    try:
        results = take(function(*whole), slice(count), axis)
    except jax.errors.JaxRuntimeError as error:
        if width == 1 or "RESOURCE_EXHAUSTED" not in str(error):
            raise
        half = width // 2
        parts = (take(arguments, slice(at, at + half), axis) for at in range(0, count, half))
        results = [_run_chunk(chunking, is_wide, (Batch(function, part), half)) for part in parts]
        return concatenated(results, axis)
    return results if chunking.stays_on_device else to_host(results)
