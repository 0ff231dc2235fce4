"""A program as a list of calls on numbered slots, and the loops and branches among them."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.stopping import check_stopped

# A last axis of up to this many entries is too short for NumPy's inner loop to be efficient.
_TINY = 4


class Untranslatable(Exception):
    """The program has an operation, or an option of one, that only XLA can run.

    What `translate` raises names that part of the program, for the log.
    """


class Call(NamedTuple):
    function: Callable[..., Any]
    inputs: tuple[int, ...]
    output: int


class Routine:
    """A sequence of calls on slots. Arguments fill the first slots, and `constants` the rest."""

    def __init__(self, constants: list[Any], calls: list[Call], outputs: Sequence[int]) -> None:
        self._constants, self._results = constants, _reader(outputs)
        self._calls = [(call.function, _reader(call.inputs), call.output) for call in calls]

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        check_stopped()
        slots = [*arguments, *self._constants]
        for function, inputs, output in self._calls:
            slots[output] = function(*inputs(slots))
        return self._results(slots)


def _reader(slots: Sequence[int]) -> Callable[[list[Any]], Sequence[Any]]:
    if len(slots) > 1:
        return itemgetter(*slots)
    return itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))


def scan(
    body: Routine,
    counts: tuple[int, int],
    order: range,
    stacked: list[tuple[tuple[int, ...], np.dtype]],
    *arguments: Any,
) -> list[Any]:
    """Run a `lax.scan`. `counts` gives the numbers of constant and of carried arguments."""
    fixed, carried = counts
    laid_out = tuple(map(_long_axis_inside, arguments[: fixed + carried]))
    constants, carry = laid_out[:fixed], laid_out[fixed:]
    sequences = [each[:: order.step] for each in arguments[fixed + carried :]]
    outputs = [np.empty(shape, dtype) for shape, dtype in stacked]
    for index, *row in zip(order, *sequences, strict=False):
        results = body(*constants, *carry, *row)
        carry = results[:carried]  # type: ignore[assignment]
        for position, output in enumerate(outputs, carried):
            output[index] = results[position]
    return [*carry, *outputs]


def _long_axis_inside(array: Any) -> Any:
    """Lay out a batch of tiny matrices so that the batch axis is contiguous in memory.

    `vmap` puts the batch first, while NumPy's inner loops run along the contiguous axis.
    """
    tiny = array.ndim > 1 and array.shape[-1] <= _TINY < array.shape[0]
    return np.asfortranarray(array) if tiny else array


def while_loop(test: Routine, body: Routine, counts: tuple[int, int], *arguments: Any) -> Any:
    """Run a `lax.while_loop`. Under `vmap`, a member that has stopped keeps its state."""
    for_test, for_body = arguments[: counts[0]], arguments[counts[0] : sum(counts)]
    state: Sequence[Any] = arguments[sum(counts) :]
    while (going := test(*for_test, *state)[0]).any():
        following = body(*for_body, *state)
        if going.all():
            state = following
        else:
            state = [
                np.where(going[(..., *[None] * (new.ndim - going.ndim))], new, old)
                for new, old in zip(following, state, strict=True)
            ]
    return state


def branch(branches: list[Routine], index: Any, *arguments: Any) -> Sequence[Any]:
    return branches[index](*arguments)
