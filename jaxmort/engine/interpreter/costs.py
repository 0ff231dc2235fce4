"""Seconds to interpret and to compile, estimated from a program's operations alone.

They choose a job's route. No clock is read, so a script takes the same route every time. Only
their ratio matters, and being wrong by some factor costs at most that factor in waiting.
"""

import math
from collections.abc import Sequence

from jaxmort.engine.interpreter.elementwise import TRANSCENDENTAL

CALL = 1e-6
_ELEMENT, _MULTIPLICATION = 1e-9, 1e-10
_VIEWS = {"reshape", "transpose", "rev", "squeeze", "slice", "split", "unstack", "dynamic_slice"}
_SLOW = {*TRANSCENDENTAL, "gather", "scatter", "sort", "erf", "erfc", "logistic"}
# A solver's steps, and the rounds of a search within one step.
LOOP_TRIPS, INNER_LOOP_TRIPS = 10, 2
# Branches mostly skip padding, or a solver's last phase.
BRANCH_SHARE = 0.5


def interpreting(name: str, inputs: Sequence[tuple[int, ...]], output: tuple[int, ...]) -> float:
    if name in _VIEWS:
        return CALL
    sizes = [math.prod(shape) for shape in (*inputs, output)]
    if name == "dot_general":
        return 4 * CALL + _MULTIPLICATION * math.prod(sizes) ** 0.5 + _ELEMENT * max(sizes)
    if name in ("cholesky", "triangular_solve", "eigh", "lu"):
        return 10 * CALL * math.prod(inputs[0][:-2]) + _MULTIPLICATION * max(sizes) * inputs[0][-1]
    if name in _SLOW:
        return 3 * CALL + 4 * _ELEMENT * sizes[-1]
    return CALL + _ELEMENT * max(sizes)


def compiling(operations: int) -> float:
    return 0.5 + 2e-3 * operations
