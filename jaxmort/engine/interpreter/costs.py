"""Seconds to interpret and to compile, estimated from a program's operations alone.

They choose a job's route. No clock is read, so a script takes the same route every time. Only
their ratio matters, and being wrong by some factor costs at most that factor in waiting.
"""

import math
from collections.abc import Sequence

from jaxmort.engine.interpreter.elementwise import TRANSCENDENTAL

# The rough overhead of one NumPy call, in seconds.
CALL = 1e-6
# The rough cost in seconds of one array element, and of one multiplication in a matrix product.
_ELEMENT, _MULTIPLICATION = 1e-9, 1e-10
_VIEWS = {"reshape", "transpose", "rev", "squeeze", "slice", "split", "unstack", "dynamic_slice"}
_SLOW = {*TRANSCENDENTAL, "gather", "scatter", "sort", "erf", "erfc", "logistic"}
# A solver is assumed to take this many steps, and a search within one step this many rounds.
LOOP_TRIPS, INNER_LOOP_TRIPS = 10, 2
# A branch is charged this share of its dearest case, since most skip padding or a solver's last
# phase.
BRANCH_SHARE = 0.5


def interpreting(name: str, inputs: Sequence[tuple[int, ...]], output: tuple[int, ...]) -> float:
    """Estimate the seconds that NumPy takes for one operation on arrays of these shapes."""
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
    """Estimate the seconds that XLA takes to compile a program with this many operations."""
    return 0.5 + 2e-3 * operations
