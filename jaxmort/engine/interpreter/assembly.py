"""Assemble steps into a `Routine` that does no more work, and holds no more, than it must."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.interpreter.elementwise import is_large, on_large_arrays
from jaxmort.engine.interpreter.routine import Call, Routine

_UFUNCS = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
}


class Translation(NamedTuple):
    routine: Routine
    # This is the estimated time of one call.
    seconds: float
    operations: int


@dataclass(eq=False, slots=True)
class Value:
    """A variable of the program, with its value if that is a known `constant`.

    The shape that is `held` may be smaller than `shape`, since broadcasting is put off.
    """

    shape: tuple[int, ...]
    dtype: Any
    held: tuple[int, ...]
    constant: Any = None


class Step(NamedTuple):
    function: Callable[..., Any]
    inputs: Sequence[Value]
    output: Value
    seconds: float
    operations: int


def assembled(steps: list[Step], arguments: list[Value], results: list[Value]) -> Translation:
    """Drop the steps that nothing needs, and reuse each slot and array once its value is spent."""
    last_use: dict[Value, Step | None] = dict.fromkeys(results)
    needed = []
    for step in reversed(steps):
        if step.output in last_use:
            needed.append(step)
            for value in step.inputs:
                last_use.setdefault(value, step)
    needed.reverse()
    constants = [value for value in last_use if value.constant is not None]
    slots = {value: slot for slot, value in enumerate([*arguments, *constants])}
    calls, free, count = [], list[int](), len(slots)
    unshared, heavy = _unshared(needed), _holding_much(needed)
    for step in needed:
        spent = [value for value in dict.fromkeys(step.inputs) if last_use[value] is step]
        free += [slots[value] for value in spent]
        slots[step.output] = free.pop() if free else count
        count = max(count, slots[step.output] + 1)
        function = _sparing(step, [value for value in spent if value in unshared])
        calls.append(Call(function, tuple(slots[each] for each in step.inputs), slots[step.output]))
        lingering = [each for each in spent if each in heavy and slots[each] != slots[step.output]]
        calls += [Call(_nothing, (), slots[each]) for each in lingering]
    initial = [value.constant for value in constants]
    initial += [None] * (count - len(arguments) - len(initial))
    return Translation(
        Routine(initial, calls, [slots[value] for value in results]),
        sum(step.seconds for step in needed),
        sum(step.operations for step in needed),
    )


def _ufunc(step: Step) -> np.ufunc | None:
    """Return the step's ufunc if it works element by element, unlike `matmul`, or else None."""
    function = _UFUNCS.get(step.function, step.function)
    return function if isinstance(function, np.ufunc) and not function.signature else None


def _unshared(steps: list[Step]) -> set[Value]:
    """Find the values that only ufuncs make and read, which are safe to overwrite.

    Any other step may keep a view of its input.
    """
    made = {step.output for step in steps if _ufunc(step)}
    return made - {value for step in steps if not _ufunc(step) for value in step.inputs}


def _holding_much(steps: list[Step]) -> set[Value]:
    """Find the large values, and the values that may be views of them."""
    heavy: set[Value] = set()
    for step in steps:
        if is_large(step.output.held) or not (_ufunc(step) or heavy.isdisjoint(step.inputs)):
            heavy.add(step.output)
    return heavy


def _sparing(step: Step, spare: list[Value]) -> Callable[..., Any]:
    """Return the step's function, in a form that may write over one of the `spare` inputs."""
    output, ufunc = step.output, _ufunc(step)
    if not (ufunc and is_large(output.held)):
        return step.function
    fitting = [each for each in spare if (each.held, each.dtype) == (output.held, output.dtype)]
    return partial(on_large_arrays, ufunc, step.inputs.index(fitting[0]) if fitting else None)


def _nothing() -> None:
    return None
